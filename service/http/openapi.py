"""The OpenAPI schema: what FastAPI derives, with keys, problem documents and examples added."""

from typing import Any

from fastapi import FastAPI

from service.http.access import Access
from service.http.replies import Problem
from service.schemas.examples import EXAMPLES, PARAMETERS, Example


def complete_schema(app: FastAPI) -> None:
    derive = app.openapi

    def openapi() -> dict[str, Any]:
        schema = derive()
        schema["components"]["schemas"]["Problem"] = Problem.model_json_schema()
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for path, operations in schema["paths"].items():
            for operation in operations.values():
                _illustrate(operation, EXAMPLES.get(operation["operationId"], Example()))
                if path.startswith("/v1/") and operation.get("x-key") != Access.SIGNED:
                    operation["security"] = [{"key": []}]
        return schema

    app.openapi = openapi  # type: ignore[method-assign]


def _illustrate(operation: dict[str, Any], example: Example) -> None:
    for parameter in operation.get("parameters", ()):
        if (shown := (PARAMETERS | example.parameters).get(parameter["name"])) is not None:
            parameter["example"] = shown
    success = next(reply for status, reply in operation["responses"].items() if status.startswith("2"))
    for message, value in ((operation.get("requestBody", {}), example.request), (success, example.reply)):
        if value is not None:
            # Of several media types, the first is the default.
            next(iter(message["content"].values()))["example"] = value
