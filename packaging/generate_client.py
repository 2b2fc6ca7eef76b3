"""`make client`: write the Python client's types from the API's OpenAPI schema.

datamodel-code-generator gives three times the lines. It also makes a class of every part of a reply, where the manual
shows some as dicts, and a list of every keyword that takes any iterable.
"""

import textwrap
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from service.app import create_app
from store.domain.limits import MAX_ID_LENGTH

Schema: TypeAlias = Mapping[str, Any]

FOLDER = Path(__file__).parents[1] / "whyrec/client"
NAMES = {
    "DatasetDetails": "Dataset",
    "EvidenceLine": "Term",
    "ModelRecord": "Model",
    "RecommendedItem": "ScoredItem",
    "StoredEdge": "Edge",
    "StoredInteraction": "Interaction",
    "StoredItem": "Item",
    "StoredPlacement": "Placement",
    "StoredUser": "User",
    "Variant-Output": "Variant",
}
"""The client's name for a schema, where it has another. A schema that has that name itself is a part of this one."""
BASES = {"DatasetDetails": "DatasetSummary", "NewKey": "Key", "VariantTotals": "VariantDay"}
AS_DICTS = {
    "DatasetSettings": "dict[str, Any]",
    "GroupNames": "dict[str, str]",
    "PlacementRequest-Output": "dict[str, Any]",
    "Predictions": "dict[str, Any]",
    "Readiness": "dict[str, Any]",
    "Seconds": "dict[str, float]",
    "VariantRequest-Output": "dict[str, Any]",
    "Verdict": "dict[str, Any]",
}
DEFAULTS = {("NewKey", "key"): "field(repr=False)", ("Job", "warnings"): "field(default_factory=list, compare=False)"}
"""A secret stays out of logs, and a job equals itself when it is read again."""
SCALARS = {"string": "str", "integer": "int", "number": "float", "boolean": "bool", "null": "None"}
TIMES = {"date-time": "datetime", "date": "date"}

RESULTS = '''"""What the client returns. `make client` writes this file from the API's schema."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any'''
RULES = '''"""The keywords that the client's methods take. `make client` writes this file from the API's schema."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

from whyrec.client._encoding import Id

Strategy: TypeAlias = Literal[
    {strategies}
]'''


class Generator:
    """The text of each generated file."""

    def __init__(self, document: Schema) -> None:
        self._shapes = document["components"]["schemas"]
        self._operations = {each["operationId"]: each for path in document["paths"].values() for each in path.values()}

    def results(self) -> str:
        replies = [operation["responses"] for operation in self._operations.values()]
        successes = [reply for each in replies for status, reply in each.items() if status.startswith("2")]
        names = dict.fromkeys(self._reached_from(successes))
        return _module(RESULTS, [self._result(name) for name in names if self._is_result(name)])

    def rules(self) -> str:
        single = self._shapes["RecommendationRequest"]["properties"]
        shared = {name: single[name] for name in self._shapes["BatchRequest"]["properties"] if name in single}
        strategies = ", ".join(f'"{name}"' for name in shared["strategy"]["anyOf"][0]["enum"])
        similar = {name: shared[name] for name in self._query_of("similar_items") if name in shared}
        page = self._shapes["PageRequest"]["properties"]
        events = self._query_of("delete_interactions")
        classes = [
            self._part("Boost"),
            self._part("Pin"),
            self._part("Promotion"),
            self._keywords("ListOptions", "Of every method for lists. Each overrides the placement's.", shared, ["k"]),
            self._keywords("RecommendOptions", "Of `recommend`.", single, [*shared, "user_id"], base="ListOptions"),
            self._keywords("PageOptions", "Of `recommend_page`.", page, ["user_id", "shelves"]),
            self._keywords("Shelf", "One list of a page.", self._shapes["PlacedRequest"]["properties"]),
            self._keywords("SimilarOptions", "Of `similar_items`.", similar, ["k"]),
            self._keywords("InteractionFilter", "Which interactions to list or delete.", events),
            self._keywords(
                "RecordFilter",
                "Which records to export.",
                self._query_of("export_file"),
                [*events, "format"],
                base="InteractionFilter",
            ),
            self._keywords(
                "ImportOptions", "How to read a file.", self._query_of("import_file"), ["kind", "column", "set", "list"]
            ),
        ]
        return _module(RULES.format(strategies=strategies), classes)

    def _reached_from(self, node: Any) -> Iterator[str]:
        """Yield the names of the schemas that a part of the document uses, each after those that it uses itself."""
        if isinstance(node, dict) and "$ref" in node:
            if (name := _target(node)) not in AS_DICTS:
                name = next((whole for whole, shown in NAMES.items() if shown == name and whole in self._shapes), name)
                yield from self._reached_from(self._shapes[name])
                yield from [BASES[name]] if name in BASES else ()
                yield name
        elif isinstance(node, dict | list):
            for part in node.values() if isinstance(node, dict) else node:
                yield from self._reached_from(part)

    def _is_result(self, name: str) -> bool:
        """A method returns what a page holds, or a reply of one field, and not the reply."""
        return len(self._shapes[name].get("properties", {}).keys() - {"next_cursor"}) > 1

    def _result(self, name: str) -> list[str]:
        shape = self._shapes[name]
        inherited = self._shapes[BASES[name]]["properties"] if name in BASES else ()
        heading = f"class {NAMES.get(name, name)}{f'({BASES[name]})' if inherited else ''}:"
        lines = ["@dataclass(frozen=True, kw_only=True)", heading, *_docstring(shape), ""]
        for field, schema in shape["properties"].items():
            if field not in inherited:
                hint = self._reply_type(schema)
                default = None
                if field not in shape["required"]:
                    hint, default = _when_absent(hint, schema)
                default = DEFAULTS.get((name, field), default)
                lines.append(f"    {field}: {hint} = {default}" if default else f"    {field}: {hint}")
        return lines

    def _reply_type(self, schema: Any) -> str:
        """An enumeration is any text, since a later server may add to it."""
        match schema:
            case {"$ref": _} if "enum" in self._shapes[_target(schema)]:
                return "str"
            case {"$ref": _}:
                return (NAMES | AS_DICTS).get(_target(schema), _target(schema))
            case {"anyOf": [present, {"type": "null"}]}:
                return f"{self._reply_type(present)} | None"
            case {"type": "array", "items": member}:
                return f"list[{self._reply_type(member)}]"
            case {"type": "object"}:
                return f"dict[str, {self._reply_type(schema.get('additionalProperties'))}]"
            case {"type": scalar}:
                return TIMES.get(schema.get("format"), SCALARS[scalar])
        return "Any"

    def _query_of(self, operation: str) -> dict[str, Schema]:
        """A list in a query is sent as it is given, so it must be a sequence."""
        given = (each for each in self._operations[operation]["parameters"] if each["in"] == "query")
        return {each["name"]: each["schema"] | {"in": "query"} for each in given}

    def _part(self, name: str) -> list[str]:
        shape = self._shapes[f"{name}-Input"]
        lines = [f"class {name}(TypedDict):", *_docstring(shape), ""]
        for field, schema in shape["properties"].items():
            hint = self._keyword_type(field, schema)
            is_required = field in shape.get("required", ())
            lines.append(f"    {field}: {hint if is_required else f'NotRequired[{hint}]'}")
        return lines

    def _keywords(
        self, name: str, summary: str, fields: Schema, but: Collection[str] = (), base: str = "TypedDict"
    ) -> list[str]:
        hints = {field: self._keyword_type(field, schema) for field, schema in fields.items() if field not in but}
        lines = [f"    {field}: {hint} | None" for field, hint in hints.items()]
        return [f"class {name}({base}, total=False):", *_docstring({"description": summary}), "", *lines]

    def _keyword_type(self, field: str, schema: Any) -> str:
        match schema:
            case _ if field == "strategy":
                return "Strategy"
            case _ if field == "candidates":
                return "Iterable[Id] | Mapping[Any, float]"
            case {"anyOf": [first, *_]}:
                return self._keyword_type(field, first)
            case {"$ref": _}:
                return "str" if "enum" in self._shapes[_target(schema)] else _target(schema).removesuffix("-Input")
            case {"type": "array", "items": member}:
                return f"{'Sequence' if 'in' in schema else 'Iterable'}[{self._keyword_type(field, member)}]"
            case {"type": "object"}:
                return f"Mapping[str, {self._reply_type(schema.get('additionalProperties'))}]"
            case {"format": "date-time"}:
                return "datetime | str | float"
            case {"maxLength": longest} if longest == MAX_ID_LENGTH and field not in ("placement", "fields"):
                return "Id"
        return SCALARS[schema["type"]]


def _when_absent(hint: str, schema: Schema) -> tuple[str, str]:
    """Return the type and the default of a field that a reply may leave out."""
    if hint == "bool":
        return hint, "False"
    if schema.get("type") == "array" or schema.get("default") == {}:
        return hint, f"field(default_factory={hint.partition('[')[0]})"
    return f"{hint.removesuffix(' | None')} | None", "None"


def _target(reference: Schema) -> str:
    return reference["$ref"].rpartition("/")[2]


def _docstring(schema: Schema) -> list[str]:
    summary = schema["description"].partition("\n\n")[0]
    return textwrap.wrap(f'"""{summary}"""', 120, initial_indent="    ", subsequent_indent="    ")


def _module(head: str, classes: list[list[str]]) -> str:
    return "\n\n\n".join([head, *map("\n".join, classes)]) + "\n"


def generate(document: Schema) -> dict[Path, str]:
    generator = Generator(document)
    return {FOLDER / "results.py": generator.results(), FOLDER / "rules.py": generator.rules()}


if __name__ == "__main__":
    for path, text in generate(create_app().openapi()).items():
        path.write_text(text)
