"""schemathesis over the whole OpenAPI schema: no request gets a 500, or a reply that the schema does not describe."""

from collections import Counter
from contextlib import ExitStack
from functools import partial
from threading import Event

import pytest
import requests
import schemathesis
from fastapi.testclient import TestClient
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from service.app import create_app
from store.domain.settings import Settings
from tests.support.api import Api
from worker.loop import work_once

EXAMPLES = 10
LONGEST_URL = 65_536
"""That httpx will send."""
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
SCHEMA = schemathesis.openapi.from_dict(create_app(Settings()).openapi())
# Deletions come last, and that of the dataset last of all.
OPERATIONS = sorted(
    (result.ok() for result in SCHEMA.get_all_operations()),
    key=lambda operation: (operation.method.upper() == "DELETE", -len(operation.path)),
)
REAL = {"user_id": "u1", "item_id": "i1", "version": 1, "job_id": 1}


@pytest.fixture(scope="module")
def targets(tmp_path_factory, postgres, redis_server):
    """A dataset on each database. Generating a request costs more than answering it, so each goes to both."""
    with ExitStack() as stack:
        # A random `text_model` must not be looked for on the hub.
        stack.enter_context(pytest.MonkeyPatch.context()).setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
        apis = []
        for servers in {}, {"database_url": postgres.new_database(), "redis_url": redis_server.url}:
            own = Settings(data_dir=tmp_path_factory.mktemp("data"), log_level="warning", **servers)
            http = stack.enter_context(TestClient(create_app(own), base_url="http://127.0.0.1"))
            api = Api(http, partial(work_once, http.app.state.backend.models.snapshots, own, Event()), "fuzzed")
            assert api.add_shop().train()["job_id"] == REAL["job_id"]
            apis.append(api)
        yield apis


def aim(case, real):
    """Random names find nothing, so the dataset is always a real one, and every other time so are the ids."""
    if "dataset" in case.path_parameters:
        case.path_parameters["dataset"] = "fuzzed"
    for given_values in (case.path_parameters, case.query) if real else ():
        given_values.update({name: value for name, value in REAL.items() if name in given_values})


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.label.replace("/v1/datasets", ""))
def test_replies_keep_to_the_schema(targets, operation):
    statuses = Counter()

    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.one_of(operation.as_strategy(generation_mode=mode) for mode in GenerationMode))
    def check(case):
        aim(case, real=statuses.total() // len(targets) % 2 == 0)
        request = requests.Request(**case.as_transport_kwargs(base_url="http://127.0.0.1")).prepare()
        assume(len(request.url) <= LONGEST_URL)
        for api in targets:
            headers = {name: value.encode("latin-1") for name, value in request.headers.items()}
            reply = api.http.request(request.method, request.url, content=request.body, headers=headers)
            statuses[reply.status_code] += 1
            case.validate_response(reply, checks=CHECKS)

    check()
    assert statuses
