"""The OpenAPI schema: what FastAPI derives, with keys and problem documents added."""

from typing import Any

from fastapi import FastAPI

from service.http.problems import Problem


def complete_schema(app: FastAPI) -> None:
    derive = app.openapi

    def openapi() -> dict[str, Any]:
        schema = derive()
        schema["components"]["schemas"]["Problem"] = Problem.model_json_schema()
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for path, operations in schema["paths"].items():
            for operation in operations.values():
                if path.startswith("/v1/"):
                    operation["security"] = [{"key": []}]
        return schema

    app.openapi = openapi  # type: ignore[method-assign]
