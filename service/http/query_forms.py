"""A request model read from the query string: lists by repeating the parameter, and objects as JSON text.

FastAPI's own query models take no JSON text, and need its dependency solver, which a busy route does without.
"""

from collections.abc import Collection
from typing import Any, Generic, TypeVar

import orjson
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.datastructures import QueryParams

from store.domain.errors import InvalidError

Model = TypeVar("Model", bound=BaseModel)


class QueryForm(Generic[Model]):
    """The fields of a model that a GET takes."""

    def __init__(self, model: type[Model], *, without: Collection[str] = ()) -> None:
        self._model = model
        schema = model.model_json_schema()
        self._required = schema.get("required", ())
        self._schemas = {name: field for name, field in schema["properties"].items() if name not in without}
        self._json = {name for name, field in self._schemas.items() if _holds_objects(field)}
        self._lists = {name for name, field in self._schemas.items() if is_array(field)}

    @property
    def openapi(self) -> dict[str, Any]:
        """The route's `openapi_extra`."""
        return {"parameters": [self._parameter(name, field) for name, field in self._schemas.items()]}

    def read(self, query: QueryParams) -> Model:
        given: dict[str, Any] = {}
        for name, text in query.multi_items():
            if name in self._json:
                given[name] = _parsed(name, text)
            elif name in self._lists:
                given.setdefault(name, []).append(text)
            elif name in self._schemas:
                given[name] = text
        try:
            return self._model.model_validate(given, strict=False)
        except ValidationError as error:
            found = error.errors(include_url=False, include_input=False)
            raise RequestValidationError([each | {"loc": ("query", *each["loc"])} for each in found]) from None

    def _parameter(self, name: str, field: dict[str, Any]) -> dict[str, Any]:
        description = field.get("description", "")
        if name in self._json:
            field = {"type": "string", "contentMediaType": "application/json"}
            description = f"As JSON text. {description}".strip()
        elif "$ref" in _main_type(field):
            raise TypeError(f"{name} needs a schema that refers to no other.")
        parameter = {"name": name, "in": "query", "required": name in self._required, "schema": field}
        return parameter | {"description": description} if description else parameter


def is_array(field: dict[str, Any]) -> bool:
    """Whether a JSON schema is that of a list, which may be optional."""
    return _main_type(field).get("type") == "array"


def _main_type(field: dict[str, Any]) -> dict[str, Any]:
    return field.get("anyOf", [field])[0]


def _holds_objects(field: dict[str, Any]) -> bool:
    own = _main_type(field)
    return own.get("type") == "object" or "$ref" in own.get("items", ())


def _parsed(name: str, text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InvalidError(f"{name}: this parameter is JSON text, and {error.msg} at character {error.pos}.") from None
