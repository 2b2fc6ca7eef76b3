"""The options that name columns, resolved against the columns that the file has."""

from collections.abc import Sequence
from dataclasses import dataclass

from store.domain.batches import SCHEMAS
from store.domain.kinds import Kind
from store.files.column_cache import Column
from store.files.names import normalize_name
from store.files.options import ReadOptions
from store.files.report import FileError, listed, quoted

FEATURE_PREFIX = "features."

_FIELDS = list(dict.fromkeys(name for schema in SCHEMAS.values() for name in schema.names))


@dataclass(frozen=True)
class Overrides:
    """The columns that the caller mapped to fields or marked as text, and those left for detection."""

    fields: dict[str, Column | None]
    free: list[Column]
    """The columns that are neither named nor ignored."""
    as_text: list[Column]

    def check(self, kind: Kind) -> None:
        known = SCHEMAS[kind].names
        for field in self.fields:
            if ("features" if field.startswith(FEATURE_PREFIX) else field) not in known:
                raise FileError(f"{kind} have no field {quoted(field)}. Theirs are {listed(known)}.", "column")


def read_overrides(columns: Sequence[Column], options: ReadOptions) -> Overrides:
    fields: dict[str, Column | None] = {}
    for choice in options.columns:
        field, equals, name = choice.partition("=")
        if not equals or not (field in _FIELDS or field.startswith(FEATURE_PREFIX)):
            raise FileError(
                f"{quoted(choice)} is not FIELD=NAME, where FIELD is one of {listed(_FIELDS)} or features.NAME.",
                "column",
            )
        if field in fields:
            raise FileError(f"the field {quoted(field)} is given two columns.", "column")
        fields[field] = _find(name, columns, "column") if name else None
    taken = [*fields.values(), *(_find(name, columns, "ignore") for name in options.ignore)]
    as_text = [_find(name, columns, "as_text") for name in options.as_text]
    return Overrides(fields, [column for column in columns if column not in taken], as_text)


def _find(name: str, columns: Sequence[Column], option: str) -> Column:
    found = (
        [column for column in columns if column.name == name]
        or [column for column in columns if normalize_name(column.name) == normalize_name(name) != ""]
        or [column for column in columns if str(column.index + 1) == name]
    )
    if not found:
        raise FileError(f"no column {quoted(name)} among {listed(column.name for column in columns)}.", option)
    if len(found) > 1:
        indices = " and ".join(str(column.index + 1) for column in found)
        raise FileError(f"columns {indices} are both called {quoted(name)}. Give the position instead.", option)
    return found[0]
