"""The options that name columns, resolved against the columns that the file has."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ingest.columns.matching import plain_name
from ingest.formats.delimited import SEPARATORS
from ingest.formats.raw_table import without_surrogates
from ingest.options import ReadOptions
from ingest.report import FileError, listed, quoted
from ingest.tables.cache import Column, TextTable
from store.domain.batches import SCHEMAS
from store.domain.kinds import Kind

FEATURE_PREFIX = "features."

_FIELDS = list(dict.fromkeys(name for schema in SCHEMAS.values() for name in schema.names))


@dataclass
class Overrides:
    """The columns that the caller mapped to fields or gave a format, and those left for detection."""

    fields: dict[str, Column | None] = field(default_factory=dict)
    constants: dict[str, Column] = field(default_factory=dict)
    free: list[Column] = field(default_factory=list)
    """The columns that are neither mapped nor ignored."""
    as_text: list[Column] = field(default_factory=list)
    as_date: list[Column] = field(default_factory=list)
    lowercase: list[Column] = field(default_factory=list)
    fill_down: list[Column] = field(default_factory=list)
    separators: dict[Column, str] = field(default_factory=dict)
    """The columns that hold lists."""
    unused: set[str] = field(default_factory=set)
    """Among several files: the options that do not apply to this one, as they were typed."""

    def settle(self, kind: Kind, options: ReadOptions) -> None:
        """Check the fields against the kind, and move the constants among them."""
        known = SCHEMAS[kind].names
        # Beside its interactions, a file can give the items' titles, parents and features.
        allowed = [*known, "title", "parent_id", FEATURE_PREFIX] if kind is Kind.INTERACTIONS else known
        for option, given, typed in (
            ("column", self.fields, options.columns),
            ("set", self.constants, options.constants),
        ):
            for name in list(given):
                if name in allowed or (name.startswith(FEATURE_PREFIX) and {"features", FEATURE_PREFIX} & {*allowed}):
                    continue
                if not options.among_several:
                    raise FileError(f"{kind} have no field {quoted(name)}. Theirs are {listed(known)}.", option)
                if (column := given.pop(name)) and option == "column":
                    self.free.append(column)
                self.unused |= {options.syntax(option, choice) for choice in typed if choice.startswith(f"{name}=")}
        self.fields |= self.constants


def read_overrides(table: TextTable, options: ReadOptions) -> Overrides:
    columns = table.columns
    overrides = Overrides()

    def find(name: str, option: str, typed: str | None = None) -> list[Column]:
        if column := find_column(name, columns, option):
            return [column]
        if option == "ignore" and (inner := [column for column in columns if column.name.startswith(f"{name}.")]):
            return inner
        if not options.among_several:
            raise FileError(f"no column {quoted(name)} among {listed(column.name for column in columns)}.", option)
        overrides.unused.add(options.syntax(option, typed or name))
        return []

    for choice in options.columns:
        name, heading = _split_field(choice, "column", "NAME")
        found = find(heading, "column", choice) if heading else []
        if found and name in overrides.fields:
            raise FileError(f"the field {quoted(name)} is given two columns.", "column")
        if found or not heading:
            overrides.fields[name] = next(iter(found), None)
    for choice in options.constants:
        name, value = _split_field(choice, "set", "VALUE")
        if not value.strip() or name in overrides.constants or overrides.fields.get(name):
            raise FileError(f"{quoted(name)} needs one value, and no column as well.", "set")
        overrides.constants[name] = table.constant(options.syntax("set", name), without_surrogates(value))
    for choice in options.lists:
        heading, separator = split_list_option(choice, columns)
        overrides.separators |= dict.fromkeys(find(heading, "list", choice), separator)
    for option in ("as_text", "as_date", "lowercase", "fill_down"):
        setattr(overrides, option, [column for name in getattr(options, option) for column in find(name, option)])
    taken = {*overrides.fields.values(), *(column for name in options.ignore for column in find(name, "ignore"))}
    overrides.free = [column for column in columns if column not in taken]
    return overrides


def split_list_option(choice: str, columns: Sequence[Column]) -> tuple[str, str]:
    """Split `NAME[=SEPARATOR]` into the column's name and the separator."""
    if any(column.name == choice for column in columns):
        return choice, ","
    heading, _, separator = choice.partition("=")
    return heading, SEPARATORS.get(separator, separator.replace("\\t", "\t")) or ","


def list_option(column: Column, separator: str, options: ReadOptions) -> str:
    """The option that splits a column's cells at this separator, as the caller would type it."""
    return options.syntax("list", column.name if separator == "," else f"{column.name}={separator}")


def find_column(name: str, columns: Sequence[Column], option: str) -> Column | None:
    """The column with this name, or with it but for case and punctuation, or at this position."""
    found = (
        [column for column in columns if column.name == name]
        or [column for column in columns if column.plain_name == plain_name(name) != ""]
        or [column for column in columns if str(column.index + 1) == name]
    )
    if len(found) > 1:
        positions = " and ".join(str(column.index + 1) for column in found)
        raise FileError(f"columns {positions} are both called {quoted(name)}. Give the position instead.", option)
    return next(iter(found), None)


def _split_field(choice: str, option: str, right_side: str) -> tuple[str, str]:
    name, equals, value = choice.partition("=")
    if not equals or not (name in _FIELDS or name.startswith(FEATURE_PREFIX)):
        raise FileError(
            f"{quoted(choice)} is not FIELD={right_side}, where FIELD is one of {listed(_FIELDS)} or features.NAME.",
            option,
        )
    return name, value
