"""The schema is fit to generate clients from, and its examples are true to it."""

import re

import jsonschema_rs
import pytest

from service.app import create_app
from service.schemas.examples import EXAMPLES
from tests.support.api import assert_adds_up

SCHEMA = create_app().openapi()
OPERATIONS = [operation for path in SCHEMA["paths"].values() for operation in path.values()]


def closed(schema):
    """Forbid fields that the schema does not name, which would otherwise let a stale example pass."""
    if not isinstance(schema, dict):
        return schema
    inner = {name: closed(part) for name, part in schema.items()}
    return {"additionalProperties": False} | inner if "properties" in schema else inner


def validate(example, schema):
    jsonschema_rs.validate(schema | {"components": closed(SCHEMA["components"])}, example, validate_formats=True)


def test_operation_ids_are_short_distinct_names_and_no_example_is_left_over():
    names = [operation["operationId"] for operation in OPERATIONS]
    assert len(set(names)) == len(names)
    assert [name for name in names if not re.fullmatch(r"[a-z]+(_[a-z]+){0,2}", name)] == []
    assert set(EXAMPLES) <= set(names)


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation["operationId"])
def test_every_request_and_reply_has_an_example_that_fits_its_schema(operation):
    assert operation["description"]
    successes = [reply for status, reply in operation["responses"].items() if status.startswith("2")]
    for message in (operation.get("requestBody", {}), *successes):
        if "content" in message:
            default = next(iter(message["content"].values()))
            validate(default["example"], default.get("schema", {"type": "string"}))
    for parameter in operation.get("parameters", ()):
        examples = [parameter["example"]] if "example" in parameter else parameter["schema"].get("examples", [])
        assert examples or not parameter["required"], parameter["name"]
        for example in examples:
            validate(example, parameter["schema"])


def test_the_explanation_shown_adds_up():
    assert_adds_up(EXAMPLES["explain"].reply)
