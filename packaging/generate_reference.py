"""`make reference`: write docs/reference from the code.

To change what a page says of a route, field, setting or flag, change that thing's description in the code.
"""

import ast
import inspect
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import typer

from ingest import names
from ingest.layouts.system import System
from service.app import create_app
from service.http.public_keys import PUBLIC_ROUTES
from service.http.routing import DATASET
from solver.meanings import INTEREST, Meaning
from solver.models.params import JobParams
from solver.models.registry import PARAMS
from store.domain import event_types, limits
from store.domain.list_requests import ListRequest
from store.domain.settings import Settings
from whyrec import Client, cli

Schema: TypeAlias = Mapping[str, Any]
Blocks: TypeAlias = Iterator[str]
"""A page's headings, paragraphs and tables."""

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "docs/reference"
NOTICE = "<!-- Generated from the code by `make reference`. Do not edit. -->"
LIST_FIELDS = ListRequest.model_json_schema()
BOUNDS = {
    "minimum": "from {}",
    "exclusiveMinimum": "above {}",
    "maximum": "up to {}",
    "exclusiveMaximum": "below {}",
    "minLength": "at least {} characters",
    "maxLength": "up to {} characters",
    "maxItems": "up to {}",
    "maxProperties": "up to {} keys",
}
USUAL_BOUNDS = {
    "minimum": {-limits.MAX_MAGNITUDE},
    "maximum": {limits.MAX_MAGNITUDE},
    "minLength": {0, 1},
    "maxLength": {limits.MAX_ID_LENGTH, limits.MAX_TYPE_LENGTH},
}
"""So many fields have these that they are left to the page of limits."""
METRIC_CLASS = re.compile("(Counter|Gauge|Histogram)(MetricFamily)?")


def routes(api: Schema) -> Blocks:
    yield f"# Routes\n\nA path that begins with `…` is under `{DATASET}`. [The API](../api.md) has the general rules."
    by_tag = defaultdict(list)
    for path, operations in api["paths"].items():
        for method, operation in operations.items():
            by_tag[operation["tags"][0]].append((method.upper(), path, operation))
    yield " · ".join(f"[{tag}](#{tag.lower().replace(' ', '-')})" for tag in by_tag)
    for tag, operations in by_tag.items():
        yield f"## {tag}"
        for method, path, operation in operations:
            yield from _route(method, path, operation)


def _route(method: str, path: str, operation: Schema) -> Blocks:
    yield f"### `{method} {path.replace(DATASET, '…')}`"
    yield operation["description"]
    key = operation.get("x-key", "read" if method == "GET" else "write") if "security" in operation else "none"
    facts = [f"- Key: {key}" + (", or public" if (method, path.removeprefix(DATASET)) in PUBLIC_ROUTES else "")]
    if "requestBody" in operation:
        facts.append(f"- Body: {_content(operation['requestBody'])}")
    status = min(operation["responses"])
    facts.append(f"- Reply: {status}, {_content(operation['responses'][status])}")
    yield "\n".join(facts)
    query = [parameter for parameter in operation.get("parameters", ()) if parameter["in"] == "query"]
    described = {one["name"]: one["schema"] | {"description": one.get("description", "")} for one in query}
    yield from _fields(described, [one["name"] for one in query if one.get("required")], "Query parameter")


def _content(message: Schema) -> str:
    content = message.get("content", {})
    if "application/json" in content:
        return _type(content["application/json"]["schema"])
    return _code(content, " or ") or "empty"


def objects(api: Schema) -> Blocks:
    yield "# Fields\n\nThe objects that [the routes](routes.md) take and give."
    yield f"## The fields of a list\n\n{LIST_FIELDS['description']}"
    yield _field_table(LIST_FIELDS["properties"])
    # FastAPI has two schemas for a class that is both taken and given.
    schemas = {_object_name(name): schema for name, schema in sorted(api["components"]["schemas"].items())}
    for name, schema in sorted(schemas.items()):
        yield f"## {name}\n\n{schema['description']}"
        if name == "DatasetSettings":
            yield "[Settings](settings.md#a-datasets-settings) lists them."
        elif "properties" in schema:
            yield from _fields(schema["properties"], schema.get("required", ()), "Field")
        else:
            yield f"It is {_type(schema)}."


def settings(api: Schema) -> Blocks:
    yield f"# Settings\n\n## A dataset's settings\n\n`PATCH {DATASET}` changes those that it names."
    yield _field_table(api["components"]["schemas"]["DatasetSettings"]["properties"], heading="Setting")
    yield "## Environment variables\n\nA variable that holds a list has commas between its members."
    variables = {f"WHYREC_{name.upper()}": field for name, field in Settings.model_json_schema()["properties"].items()}
    yield _field_table(variables, heading="Variable")


def parameters() -> Blocks:
    yield "# Training parameters\n\nGive them as a job's `params`, or with `whyrec train --set NAME=VALUE`."
    shared = JobParams.model_json_schema()["properties"]
    yield f"## Every model\n\n{inspect.getdoc(JobParams)}"
    yield _field_table(shared, heading="Parameter")
    for model, params in PARAMS.items():
        own = {name: field for name, field in params.model_json_schema()["properties"].items() if name not in shared}
        yield f"## {model}\n\n{inspect.getdoc(params)}"
        yield _field_table(own, heading="Parameter")


def fixed_limits() -> Blocks:
    yield "# Fixed limits\n\nOther limits are [settings](settings.md), or stand beside [their fields](fields.md)."
    rows = []
    for statement, following in pairwise([*ast.parse(inspect.getsource(limits)).body, None]):
        if isinstance(statement, ast.Assign):
            name = ast.unparse(statement.targets[0])
            docstring = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
            rows.append([f"`{name}`", _number(getattr(limits, name)), docstring])
    yield _table(["Limit", "Value", "Of"], rows)


def commands() -> Blocks:
    yield "# Commands"
    yield from _command(typer.main.get_command(cli.app), "whyrec")


def _command(command: Any, name: str) -> Blocks:
    context = typer.Context(command, info_name=name)
    yield f"## {name}\n\n{inspect.cleandoc(command.help)}"
    if examples := cli.EXAMPLES.get(name.removeprefix("whyrec ")):
        yield "\n".join(f"    whyrec {example}" for example in examples)
    if records := list(filter(None, (parameter.get_help_record(context) for parameter in command.params))):
        yield _table(["Argument or option", "Meaning"], [[f"`{usage}`", meaning] for usage, meaning in records])
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _command(subcommand, f"{name} {word}")


def client() -> Blocks:
    yield "# The Python client's methods\n\n[`Client` and `AsyncClient`](../client.md) both have these."
    yield "\n".join(f"    {line}".rstrip() for line in inspect.cleandoc(Client.__doc__ or "").splitlines())
    yield "`options` are the other fields of [the method's route](routes.md)."
    methods = [(name, method) for name, method in inspect.getmembers(Client, callable) if not name.startswith("_")]
    yield _table(["Method", "Does"], [[f"`{_call(name, one)}`", inspect.getdoc(one) or ""] for name, one in methods])


def _call(name: str, method: Any) -> str:
    signature = inspect.signature(method)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def metrics() -> Blocks:
    """Some metrics exist only while a server has something to count, so they are read from their definitions."""
    yield "# Metrics\n\n`GET /metrics` gives these in Prometheus's format, for all the processes behind one port."
    rows = [
        _metric(found[1].lower(), call, vars(module))
        for module in _modules("service.monitoring")
        for call in ast.walk(ast.parse(inspect.getsource(module)))
        if isinstance(call, ast.Call) and (found := METRIC_CLASS.fullmatch(ast.unparse(call.func)))
    ]
    yield _table(["Metric", "Type", "Labels", "Meaning"], sorted(rows))


def _metric(kind: str, call: ast.Call, scope: dict[str, Any]) -> list[str]:
    name, meaning = (eval(ast.unparse(node), scope) for node in call.args[:2])
    label_lists = [node for node in call.args[2:] if isinstance(node, ast.List)]
    label_lists += [keyword.value for keyword in call.keywords if keyword.arg == "labels"]
    labels = [label for node in label_lists for label in eval(ast.unparse(node), scope)]
    return [f"`{name}_total`" if kind == "counter" else f"`{name}`", kind, _code(labels), meaning]


def columns() -> Blocks:
    yield "# Known exports and column names\n\n[An import](../data.md) recognises these without any option."
    yield "## Exports"
    layouts = [one for one in _modules("ingest.layouts") if any(isinstance(it, System) for it in vars(one).values())]
    yield "\n".join(f"- {module.__doc__.splitlines()[0]}" for module in layouts)
    yield "## Columns that hold a field\n\nCase, spaces and punctuation do not matter. Earlier names are preferred."
    ids = {field: [name for tier in tiers for name in tier] for field, tiers in names.ID_TIERS.items()}
    orders = {"basket_id": [*names.ORDER_IDS, *names.VISIT_IDS], "revenue": names.LINE_TOTALS}
    yield _word_table("Field", ids | names.FIELD_NAMES | orders)
    yield "## Other columns that are read\n\nThey say what was paid, whether an item is on sale, and the like."
    yield _word_table("Role", {"unit_price": names.UNIT_PRICES} | names.ROLES)


def _word_table(heading: str, words: Mapping[str, Sequence[str]]) -> str:
    rows = [[f"`{name}`", ", ".join(dict.fromkeys(known))] for name, known in words.items() if known]
    return _table([heading, "Names"], rows)


def event_words() -> Blocks:
    yield "# Known event types\n\nThese have [a meaning](../events.md) without any setting."
    yield "Case, spaces and punctuation do not matter, nor does a noun at either end, as in `Product Viewed`."
    rows = [
        [f"`{meaning}`", sense.verb.of("it") if meaning in INTEREST else "", ", ".join(words.split())]
        for meaning in Meaning
        for sense, words in event_types.WORDS.items()
        if sense.meaning is meaning
    ]
    yield _table(["Meaning", "A summary says", "Types"], rows)


def _fields(fields: Schema, required: Sequence[str], heading: str) -> Blocks:
    """Describe some fields. Those of a list are in many requests, so they get a link to their one table."""
    shared = [name for name in fields if name in LIST_FIELDS["properties"]]
    if len(shared) > len(LIST_FIELDS["properties"]) / 2:
        lacking = [name for name in LIST_FIELDS["properties"] if name not in shared]
        exception = f", except {_code(lacking)}" if lacking else ""
        yield f"It takes [the fields of a list](fields.md#the-fields-of-a-list){exception}."
        fields = {name: field for name, field in fields.items() if name not in shared}
    if fields:
        yield _field_table(fields, required, heading)


def _field_table(fields: Schema, required: Sequence[str] = (), heading: str = "Field") -> str:
    rows = []
    for name, field in fields.items():
        default = "" if field.get("default") is None else f"`{json.dumps(field['default'])}`"
        rows.append(
            [f"`{name}`", _type(field), "required" if name in required else default, field.get("description", "")]
        )
    return _table([heading, "Type", "Default", "Meaning"], rows)


def _type(schema: Schema) -> str:
    if "$ref" in schema:
        name = _object_name(schema["$ref"].rpartition("/")[2])
        return f"[{name}](fields.md#{name.lower()})"
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(_type(one) for one in schema["anyOf"] if one.get("type") != "null"))
    if "enum" in schema or "const" in schema:
        return _code(schema.get("enum") or [schema["const"]])
    name = "time" if schema.get("format") == "date-time" else schema.get("type", "any JSON").replace("array", "list")
    if bounds := [key for key in BOUNDS if key in schema and schema[key] not in USUAL_BOUNDS.get(key, ())]:
        name += f" ({', '.join(BOUNDS[key].format(_number(schema[key])) for key in bounds)})"
    values = schema.get("additionalProperties")
    members = values if isinstance(values, dict) and "anyOf" not in values else schema.get("items")
    return f"{name} of {_type(members)}" if members else name


def _object_name(name: str) -> str:
    return re.sub("-(Input|Output)$", "", name)


def _modules(package: str) -> list[ModuleType]:
    files = sorted((ROOT / package.replace(".", "/")).glob("[a-z]*.py"))
    return [import_module(f"{package}.{file.stem}") for file in files]


def _number(value: float) -> str:
    return f"{int(value):,}" if value == int(value) and value < 1e12 else f"{value:g}"


def _code(words: Iterable[object], between: str = ", ") -> str:
    return between.join(f"`{word}`" for word in words)


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a Markdown table, without the columns that are empty."""
    kept = [position for position in range(len(headings)) if any(row[position] for row in rows)]
    lines = [[" ".join(row[position].split()).replace("|", r"\|") for position in kept] for row in [headings, *rows]]
    lines.insert(1, ["---"] * len(kept))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def generate() -> dict[Path, str]:
    """Return the text of each page, by its path."""
    api = create_app(Settings.model_construct()).openapi()
    pages = {
        "routes.md": routes(api),
        "fields.md": objects(api),
        "settings.md": settings(api),
        "parameters.md": parameters(),
        "limits.md": fixed_limits(),
        "commands.md": commands(),
        "client.md": client(),
        "metrics.md": metrics(),
        "columns.md": columns(),
        "event-types.md": event_words(),
    }
    texts = {name: "\n\n".join(blocks) for name, blocks in pages.items()}
    contents = [f"- [{text.splitlines()[0].removeprefix('# ')}]({name})" for name, text in texts.items()]
    texts["README.md"] = "\n".join(["# Reference", "", *contents])
    return {FOLDER / name: f"{NOTICE}\n\n{text}\n" for name, text in texts.items()}


if __name__ == "__main__":
    generated = generate()
    for path in FOLDER.glob("*.md"):
        path.unlink()
    for path, text in generated.items():
        path.write_text(text)
