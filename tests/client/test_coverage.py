"""The client keeps up with the API, and asks little of the program that imports it."""

import inspect
import json
import runpy
import subprocess
import sys

import pytest

from service.app import create_app
from store.domain import limits
from whyrec import AsyncClient, Client
from whyrec.client import _batches, _session, results
from whyrec.client._calls import recommendations
from whyrec.client._encoding import decode

SCHEMA = create_app().openapi()
SHAPES = SCHEMA["components"]["schemas"]
OPERATIONS = {operation["operationId"]: operation for path in SCHEMA["paths"].values() for operation in path.values()}
# A shop calls that, with a signature in place of a key.
del OPERATIONS["receive_webhook"]
METHODS = {"recommend_with_context": "recommend", "export_recommendations_for": "export_recommendations"}
SUPPLIED_BY_THE_CLIENT = {"dataset", "cursor", "limit"}


def inputs_of(operation):
    body = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
    shape = body.get("anyOf", [body])[0].get("$ref", "").rpartition("/")[2]
    in_body = SHAPES[shape]["properties"] if shape else ()
    named = (parameter["name"].lower().replace("-", "_") for parameter in operation.get("parameters", ()))
    return {*named, *in_body}


def typed_keywords(parameter):
    return parameter.annotation.__args__[0].__annotations__


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_has_a_method_that_takes_all_its_inputs(name):
    for kind in (Client, AsyncClient):
        method = getattr(kind, METHODS.get(name, name))
        assert method.__doc__
        taken = inspect.signature(method).parameters
        if "options" in taken:
            assert inputs_of(OPERATIONS[name]) - SUPPLIED_BY_THE_CLIENT <= {*taken, *typed_keywords(taken["options"])}
        elif not any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values()):
            assert inputs_of(OPERATIONS[name]) - SUPPLIED_BY_THE_CLIENT <= {name.removesuffix("_") for name in taken}


def test_the_generated_types_are_those_of_todays_schema(pytestconfig):
    generated = runpy.run_path(pytestconfig.rootpath / "packaging/generate_client.py")["generate"](SCHEMA)
    assert len(generated) == 2
    for path, text in generated.items():
        assert path.read_text() == text, "Run `make client`."


def test_fields_and_values_of_a_later_server_are_tolerated():
    item = {"item_id": "a", "title": None, "score": 1.0, "badge": "new"}
    reply = {"user_id": "u", "model_version": 1, "source": "editors", "items": [item], "trace": {"id": 1}}
    decoded = decode(results.Recommendations, reply)
    assert (decoded.source, decoded.items) == ("editors", [results.ScoredItem(item_id="a", title=None, score=1.0)])


def test_batches_are_within_the_servers_limits():
    assert _batches.MAX_RECORDS <= limits.MAX_BATCH_RECORDS
    assert _session.PAGE <= limits.MAX_PAGE
    assert recommendations.MAX_USERS <= limits.MAX_BATCH_USERS
    assert recommendations.MAX_ITEMS <= limits.MAX_EXPLAINED_ITEMS


def test_the_client_loads_nothing_but_httpx_and_the_standard_library():
    script = (
        "import httpx, json, sys; httpx.Client(); before = set(sys.modules)\n"
        "from whyrec import Client; Client('http://127.0.0.1')\n"
        "print(json.dumps([name.partition('.')[0] for name in set(sys.modules) - before]))"
    )
    loaded = json.loads(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout)
    assert set(loaded) - sys.stdlib_module_names == {"whyrec"}


def test_a_type_checker_sees_each_clients_own_results(tmp_path, pytestconfig):
    program = tmp_path / "program.py"
    program.write_text(
        "from collections.abc import AsyncIterator, Iterator\n"
        "from typing import assert_type\n"
        "from whyrec import AsyncClient, Client\n"
        "from whyrec.client.results import User\n"
        "async def use(plain: Client, awaited: AsyncClient) -> None:\n"
        "    assert_type(plain.recommend('2', k=7).items[0].score, float)\n"
        "    assert_type((await awaited.recommend('2', k=7)).items[0].score, float)\n"
        "    assert_type(plain.list_users(), Iterator[User])\n"
        "    assert_type(awaited.list_users(), AsyncIterator[User])\n"
        "    plain.recommend('2', k='seven')  # type: ignore[arg-type]\n"
        "    plain.recommend('2', boost=[])  # type: ignore[call-arg]\n"
    )
    command = ["mypy", "--config-file=", "--warn-unused-ignores", "--no-site-packages", "--follow-imports=silent"]
    checked = subprocess.run(
        [sys.executable, "-m", *command, f"--cache-dir={tmp_path}", program],
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
    )
    assert checked.returncode == 0, checked.stdout + checked.stderr
