"""Which kind of record a file holds, and which of its columns fills each field."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from store.domain import limits
from store.domain.batches import SCHEMAS
from store.domain.kinds import Kind
from store.files import names
from store.files.column_cache import Column
from store.files.columns.overrides import FEATURE_PREFIX, Overrides, read_overrides
from store.files.columns.positions import fields_by_position
from store.files.options import ReadOptions
from store.files.report import FileError, listed, quoted

ID_FIELDS = ("user_id", "item_id", "source", "target")

_ROW_NUMBERS = re.compile(r"Unnamed: \d+|__index_level_\d+__|")
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The kind of record in a file, and the column that fills each field."""

    kind: Kind
    fields: dict[str, Column]
    """By the field's name, or by `features.NAME`."""
    as_text: Sequence[Column] = ()
    clock: Column | None = None
    """The time of day, where the timestamp's own column has only the date."""


def find_layout(columns: Sequence[Column], file_name: str, options: ReadOptions) -> Layout:
    overrides = read_overrides(columns, options)
    has_header = columns[0].raw.has_header
    kind = options.kind or _find_kind(overrides, file_name, has_header, options)
    overrides.check(kind)
    wanted = [field for field in SCHEMAS[kind].names if field not in overrides.fields]
    ids = [field for field in SCHEMAS[kind].names if field in ID_FIELDS]
    fields = {field: column for field, column in overrides.fields.items() if column}
    if has_header:
        fields |= _fields_by_name(kind, wanted, overrides.free, options)
    else:
        fields |= fields_by_position(kind, wanted, ids, overrides.free)
    rest = [column for column in overrides.free if column not in fields.values()]
    for field in ids:
        if field not in fields:
            raise _no_column(field, columns, rest, kind, options)
    if "features" in SCHEMAS[kind].names:
        fields = _features([column for column in rest if not _is_row_index(column)], fields)
    clock = next((column for column in rest if "timestamp" in fields and _is_clock(column)), None)
    dated = clock and not any(":" in value or value.isdecimal() for value in fields["timestamp"].head(20))
    return Layout(kind, fields, overrides.as_text, clock if dated else None)


def _find_kind(overrides: Overrides, file_name: str, has_header: bool, options: ReadOptions) -> Kind:
    hinted = names.kind_in_file_name(file_name)
    free = overrides.free
    plain = {names.normalize_name(column.name) for column in free}
    user, item = (
        overrides.fields.get(field) or next(iter(_candidates(field, free, names.RELIABLE_TIERS)), None)
        for field in ("user_id", "item_id")
    )
    ends = names.edge_endpoints([column.name for column in free])
    if user and item:
        # An item may have an owner, but only a file named outright as items is taken to mean that.
        outright = {"users": Kind.USERS, "items": Kind.ITEMS}
        return outright.get(names.normalize_name(file_name.partition(".")[0]), Kind.INTERACTIONS)
    if ends and ends.kind:
        return ends.kind
    if "source" in overrides.fields or (ends and not user and not item):
        if hinted in (Kind.USER_EDGES, Kind.ITEM_EDGES):
            return hinted
        either = f"{options.syntax('kind', Kind.USER_EDGES)} or {options.syntax('kind', Kind.ITEM_EDGES)}"
        raise FileError(f"the columns are those of edges, which may join users or items. Give {either}.", "kind")
    if only := user or item:
        entities = Kind.USERS if user else Kind.ITEMS
        return (
            entities
            if hinted is entities or not _looks_like_interactions(only, entities, plain, hinted)
            else Kind.INTERACTIONS
        )
    if hinted:
        return hinted
    if "id" in plain and "title" in plain:
        return Kind.ITEMS
    cause = f"no user or item column among {listed(column.name for column in free)}" if has_header else "no header"
    raise FileError(
        f"{cause}, so the kind of record cannot be told. Give {options.syntax('kind', 'KIND')}, one of {listed(Kind)}"
        + (f", and name the columns as in {options.syntax('column', 'user_id=NAME')}." if has_header else "."),
        "kind",
    )


def _looks_like_interactions(ids: Column, entities: Kind, plain: set[str], hinted: Kind | None) -> bool:
    """Whether a file with one known id column is more likely interactions whose other id has an unknown name."""
    values = ids.head(5_000)
    repeats = len(values) >= 10 and len(set(values)) < 0.8 * len(values)
    is_catalogue = entities is Kind.ITEMS and plain & set(names.FIELD_NAMES["title"])
    bare_ratings = "rating" in plain and (len(plain) <= 4 or "timestamp" in plain) and not is_catalogue
    return hinted is Kind.INTERACTIONS or repeats or bare_ratings or bool(plain & names.EVENT_COLUMNS)


def _columns_named(columns: Sequence[Column], known: Sequence[str]) -> list[Column]:
    """The columns with one of these names, or else with one as the last part of a name such as `data.sku`."""
    return [column for column in columns if names.normalize_name(column.name) in known] or [
        column
        for column in columns
        if "." in column.name and names.normalize_name(column.name.rpartition(".")[2]) in known
    ]


def _candidates(field: str, columns: Sequence[Column], tiers: int | None) -> list[Column]:
    return next(filter(None, (_columns_named(columns, tier) for tier in names.ID_TIERS[field][:tiers])), [])


def _fields_by_name(kind: Kind, wanted: list[str], free: list[Column], options: ReadOptions) -> dict[str, Column]:
    fields = {}
    if "source" in SCHEMAS[kind].names:
        fields = _endpoints(kind, wanted, free)
    for field in wanted:
        rest = [column for column in free if column not in fields.values()]
        if field in names.ID_TIERS:
            found = _id_columns(field, kind, rest)
            if len(found) > 1:
                raise FileError(
                    f"more than one column could be the {field.removesuffix('_id')}: "
                    f"{listed(column.name for column in found)}. "
                    f"Choose one, as in {options.syntax('column', f'{field}={found[0].name}')}.",
                    "column",
                )
        else:
            by_name = {names.normalize_name(column.name): column for column in reversed(rest)}
            known = names.FIELD_NAMES.get(field, ())
            found = [by_name[name] for name in known if name in by_name and _values_match(field, by_name[name])]
        if found:
            fields[field] = found[0]
    return fields


def _id_columns(field: str, kind: Kind, columns: list[Column]) -> list[Column]:
    if kind is Kind.INTERACTIONS:
        return _candidates(field, columns, None)
    # Among features, other ids are common and the record's own is the plainest.
    own = [column for column in columns if names.normalize_name(column.name) in (names.normalize_name(field), "id")]
    return sorted(own, key=lambda column: names.normalize_name(column.name) == "id")[:1] or _candidates(
        field, columns, names.RELIABLE_TIERS
    )


def _endpoints(kind: Kind, wanted: list[str], free: list[Column]) -> dict[str, Column]:
    missing = [field for field in ("source", "target") if field in wanted]
    if len(missing) == 2 and (ends := names.edge_endpoints([column.name for column in free])):
        return {"source": free[ends.source], "target": free[ends.target]}
    # Edges have no direction, so two columns that can be nothing else may be taken in either order.
    others = {*names.FIELD_NAMES["weight"], *names.FIELD_NAMES["timestamp"]}
    rest = [column for column in free if names.normalize_name(column.name) not in others and not _is_row_index(column)]
    wrong_side = _candidates("item_id" if kind is Kind.USER_EDGES else "user_id", rest, 1)
    return dict(zip(missing, rest, strict=True)) if len(rest) == len(missing) and not wrong_side else {}


def _values_match(field: str, column: Column) -> bool:
    """Whether a column's values fit the field, for names that may mean something else."""
    name = names.normalize_name(column.name)
    values = column.head(200)
    if field == "features":
        return all(value.startswith("{") for value in values[:1])
    if field == "weight" and name in ("value", "eventvalue"):
        # Gorse writes 0 for feedback that has no value.
        return any(re.fullmatch(r"[\d.,]*[1-9][\d.,]*", value) for value in values)
    if field == "timestamp" and name == "time":
        return not _is_clock(column)
    return True


def _is_clock(column: Column) -> bool:
    values = column.head(20)
    return (
        bool(values)
        and all(map(_CLOCK.fullmatch, values))
        and names.normalize_name(column.name).endswith(("time", "zeit"))
    )


def _is_row_index(column: Column) -> bool:
    """Whether this is the index that pandas and R write, under no name of its own."""
    return column.raw.has_header and bool(_ROW_NUMBERS.fullmatch(column.raw.names[column.index]))


def _features(columns: list[Column], fields: dict[str, Column]) -> dict[str, Column]:
    for column in columns:
        field = FEATURE_PREFIX + column.name
        if field in fields:
            raise FileError(f"two columns are called {quoted(column.name)}. Rename or ignore one.", "ignore")
        fields = fields | {field: column}
    features = [field.removeprefix(FEATURE_PREFIX) for field in fields if field.startswith(FEATURE_PREFIX)]
    if len(features) > limits.MAX_FEATURES:
        raise FileError(f"there are {len(features):,} columns of features, and the limit is {limits.MAX_FEATURES:,}.")
    for name in features:
        if not 0 < len(name) <= limits.MAX_FEATURE_NAME_LENGTH or re.search("[\0\ud800-\udfff]", name):
            raise FileError(
                f"{quoted(name)} cannot name a feature. A name has 1 to {limits.MAX_FEATURE_NAME_LENGTH} characters, "
                "none of them NUL or a lone surrogate.",
                "ignore",
            )
    return fields


def _no_column(
    field: str, columns: Sequence[Column], rest: list[Column], kind: Kind, options: ReadOptions
) -> FileError:
    unknown = [column for column in rest if names.normalize_name(column.name) not in names.EVENT_COLUMNS] or rest
    choice = options.syntax("column", f"{field}={listed([unknown[0].name]) if unknown else 'NAME'}")
    among = listed(column.name for column in columns)
    message = f"no {field.removesuffix('_id')} column among {among}. Name it with {choice}"
    if options.kind is None and kind is Kind.INTERACTIONS:
        other = Kind.ITEMS if field == "user_id" else Kind.USERS
        message += f", or give {options.syntax('kind', other)} if the file describes {other}"
    return FileError(message + ".", "column")
