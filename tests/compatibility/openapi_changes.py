"""The differences between two OpenAPI documents that could break a caller. Additions that are optional are none."""

from dataclasses import dataclass

UPPER_LIMITS = ["maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"]
LOWER_LIMITS = ["minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"]


def breaking_changes(old, new):
    """Yield a sentence for each route, name, field, type or value that is gone, and for each stricter input."""
    requests = SchemaComparison(old, new, is_request=True)
    replies = SchemaComparison(old, new, is_request=False)
    for name in old["components"]["schemas"].keys() - new["components"]["schemas"].keys():
        yield f"the schema {name} is gone"
    for path, operations in old["paths"].items():
        for method, before in operations.items():
            place = f"{method.upper()} {path}"
            after = new["paths"].get(path, {}).get(method)
            if after is None:
                yield f"{place} is gone"
                continue
            if after["operationId"] != before["operationId"]:
                yield f"{place} is no longer named {before['operationId']}"
            yield from requests.changes(_inputs(before), _inputs(after), f"{place} request")
            yield from replies.changes(_outputs(before), _outputs(after), f"{place} reply")


def _inputs(operation):
    """Describe an operation's parameters and body as the fields of one object."""
    fields = {f"{entry['in']}:{entry['name']}": entry for entry in operation.get("parameters", [])}
    if body := operation.get("requestBody"):
        fields["body"] = {"schema": _contents(body), "required": body.get("required")}
    return {
        "properties": {name: field.get("schema", {}) for name, field in fields.items()},
        "required": [name for name, field in fields.items() if field.get("required")],
    }


def _outputs(operation):
    return {"properties": {status: _contents(reply) for status, reply in operation["responses"].items()}}


def _contents(message):
    return {"properties": {media: entry.get("schema", {}) for media, entry in message.get("content", {}).items()}}


@dataclass(frozen=True)
class SchemaComparison:
    """Compares the JSON schemas of requests, or of replies, in two documents."""

    old: dict
    new: dict
    is_request: bool

    def changes(self, before, after, place):
        default = before.get("default")
        # A default that is an object may gain fields, and those that it had are compared one by one.
        if self.is_request and not isinstance(default, dict | None) and after.get("default") != default:
            yield f"{place} no longer defaults to {default}"
        choices = _alternatives(after, self.new)
        for wanted in _alternatives(before, self.old):
            alike = [choice for choice in choices if choice.get("type") in (wanted.get("type"), None)]
            outcomes = [list(self._changes_within(wanted, choice, place)) for choice in alike]
            yield from min(outcomes, key=len, default=[f"{place} is no longer of type {wanted.get('type')}"])

    def _changes_within(self, before, after, place):
        if "enum" in after:
            yield from (f"{place} has lost {value!r}" for value in before.get("enum", []) if value not in after["enum"])
        for name, field in before.get("properties", {}).items():
            if name in after.get("properties", {}):
                yield from self.changes(field, after["properties"][name], f"{place}.{name}")
            else:
                yield f"{place}.{name} is gone"
        for members in ("items", "additionalProperties"):
            if isinstance(before.get(members), dict) and isinstance(after.get(members), dict):
                yield from self.changes(before[members], after[members], f"{place}[]")

        was_required = set(before.get("required", []))
        is_required = set(after.get("required", []))
        if not self.is_request:
            yield from (f"{place}.{name} may now be missing" for name in was_required - is_required)
            return
        yield from (f"{place}.{name} is now required" for name in is_required - was_required)
        for limits, stricter in ((UPPER_LIMITS, min), (LOWER_LIMITS, max)):
            for limit in after.keys() & limits:
                if limit not in before or stricter(before[limit], after[limit]) != before[limit]:
                    yield f"{place} has a stricter {limit}"


def _alternatives(schema, document):
    """Follow references and flatten unions."""
    if "$ref" in schema:
        return _alternatives(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
    if members := schema.get("anyOf") or schema.get("oneOf"):
        return [choice for member in members for choice in _alternatives(member, document)]
    return [schema]
