"""schemathesis over the whole OpenAPI schema: no request gets a 500, or a reply that the schema does not describe."""

from collections import Counter

import pytest
import requests
import schemathesis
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

EXAMPLES = 16
LONGEST_URL = 65_536
"""That httpx will send."""
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
SCHEMA = schemathesis.openapi.from_dict(create_app(Settings()).openapi())
# Deletions come last, and that of the dataset last of all.
OPERATIONS = sorted(
    (result.ok() for result in SCHEMA.get_all_operations()),
    key=lambda operation: (operation.method.upper() == "DELETE", -len(operation.path)),
)
REAL = {"user_id": "u1", "item_id": "i1", "version": 1}


@pytest.fixture(scope="module")
def target(new_api):
    api = new_api().add_shop()
    api.real = REAL | {"job_id": api.train()["job_id"]}
    yield api
    api.http.delete(api.root)


def aim(case, target, real):
    """Random names find nothing, so the dataset is always a real one, and every other time so are the ids."""
    if "dataset" in case.path_parameters:
        case.path_parameters["dataset"] = target.name
    for given_values in (case.path_parameters, case.query) if real else ():
        given_values.update({name: value for name, value in target.real.items() if name in given_values})


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.label.replace("/v1/datasets", ""))
def test_replies_keep_to_the_schema(target, operation):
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
        aim(case, target, real=statuses.total() % 2 == 0)
        request = requests.Request(**case.as_transport_kwargs(base_url="http://127.0.0.1")).prepare()
        assume(len(request.url) <= LONGEST_URL)
        reply = target.http.request(request.method, request.url, content=request.body, headers=dict(request.headers))
        statuses[reply.status_code] += 1
        case.validate_response(reply, checks=CHECKS)

    check()
    assert statuses
