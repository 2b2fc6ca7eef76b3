"""Mapping the columns of a file of interactions: who, what, the type of event, how much, and when."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.dates import DAY
from ingest.cells.text import filled, is_empty, matches, nullify
from ingest.cells.times import SPREADSHEET_EPOCH
from ingest.columns.gaps import excuse_events_without_users, pass_over_events_without_items
from ingest.columns.layout import Layout
from ingest.columns.matching import (
    agree,
    id_candidates,
    in_order_of,
    is_among,
    is_in_product_list,
    leaf_name,
    merged,
    named,
    named_anywhere,
)
from ingest.columns.types import FileTypes, set_aside_line_kinds, translate_types
from ingest.options import ReadOptions
from ingest.report import FileError, listed
from ingest.tables.cache import Column

_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_EVENT_WORDS = re.compile(r"view|click|purchas|buy|cart|order|like|play|watch|rate|read|wish|checkout|visit", re.I)
_QUERY_STRING = re.compile(r"\??[\w.%\[\]-]+=\S*")
_MOST_SHARING = 1.01
_MOST_ROWS_TO_AN_ID = 10
_SAMPLE = 2_000


def map_ids(layout: Layout, options: ReadOptions) -> None:
    """Find the user and the item, and the columns that stand in for them where they are empty."""
    for field in filter(layout.is_open, layout.system.columns.keys() & {"item_id", "type", "timestamp"}):
        if found := named(layout.unmapped(), layout.system.columns[field].split()):
            layout.fields[field] = found[0]
    if layout.is_open("user_id"):
        _map_user(layout, options)
    if layout.is_open("item_id"):
        _map_item(layout, options)


def ambiguity_error(field: str, found: Sequence[Column], options: ReadOptions) -> FileError:
    choices = " or ".join(options.syntax("column", f"{field}={column.name}") for column in found[:3])
    among = listed(column.name for column in found)
    return FileError(
        f"more than one column could be the {field.removesuffix('_id')}: {among}. Give {choices}.", "column"
    )


def choice_warning(field: str, taken: Column, passed: Column, options: ReadOptions) -> str:
    other = options.syntax("column", f"{field}={passed.name}")
    return f"The {field.removesuffix('_id')} was taken from {taken.name}, not from {passed.name}. {other} takes that."


def _one(field: str, found: Sequence[Column], options: ReadOptions) -> Column:
    """Columns that are equally well named are one id if no row has two values in them, and otherwise a question."""
    if len(found) > 1 and not agree(found):
        raise ambiguity_error(field, found, options)
    return merged(found)


def _map_user(layout: Layout, options: ReadOptions) -> None:
    free = layout.unmapped()
    if layout.order and not named(free, ["event", "eventname", "eventtype"]):
        # In a shop's orders, the device is the till.
        free = [column for column in free if column.plain_name != "deviceid"]
    anonymous = [column for column in in_order_of(free, names.ANONYMOUS_IDS) if not is_empty(column)]
    found = id_candidates("user_id", free)
    if not found:
        return
    known = [column for column in found if column not in anonymous]
    if known and is_among(known[0], names.ID_TIERS["user_id"][-1]):
        known = in_order_of(known, names.ID_TIERS["user_id"][-1])[:1]
    if not known:
        # A visitor's id has a better name than a login, but the login is the known user.
        logins = id_candidates("user_id", [column for column in free if column not in anonymous], 2)
        known = [column for column in logins if not is_empty(column)]
    user = _one("user_id", known, options) if known else anonymous[0]
    layout.fields["user_id"] = user
    emails = in_order_of(free, names.EMAILS)[:1] if layout.order else []
    others = [column for column in dict.fromkeys([*anonymous, *emails]) if column not in (user, *user.sources)]
    if others:
        layout.fallbacks["user_id"] = others
    if known and (passed := [column for column in anonymous if column in others]):
        layout.warnings.append(choice_warning("user_id", user, passed[0], options))


def _map_item(layout: Layout, options: ReadOptions) -> None:
    free = layout.unmapped()
    if layout.system.is_tracker:
        free = [column for column in free if not is_among(column, names.PAGE_NAMES)]
    found = id_candidates("item_id", free)
    if not found:
        return
    ids, skus = _ids_and_skus(found, free)
    item = _one("item_id", ids or skus or found, options)
    layout.fields["item_id"] = item
    if ids and skus:
        layout.fallbacks["item_id"] = [merged(skus)]
        layout.warnings.append(choice_warning("item_id", item, skus[0], options))


def _ids_and_skus(found: list[Column], free: Sequence[Column]) -> tuple[list[Column], list[Column]]:
    """Sort the best named columns into the product's own ids, and the SKUs that stand in for them."""
    parents = named(free, names.PARENT_IDS)
    if parents and found[0].plain_name in names.CHILD_IDS and not is_empty(parents[0]):
        return parents[:1], found[:1]
    skus = [column for column in named_anywhere(free, names.SKUS) if not is_empty(column)]
    ids = [column for column in found if column not in skus]
    own_ids = [column for column in ids if is_among(column, names.ID_TIERS["item_id"][0])]
    if not own_ids:
        # Beside a SKU, a plain `Product` is a title.
        return ([], skus) if any(column in found for column in skus) else (ids, [])
    # A member of a list that has both an `id` and a `product_id` is a line of an order.
    explicit = [column for column in own_ids if not (column.within and leaf_name(column) == "id")]
    has_both = any(column.within for column in explicit)
    return explicit if has_both else own_ids, skus


def map_other_fields(layout: Layout, options: ReadOptions) -> None:
    """Find the event's type, weight, rating, time, query and own id, once its user and item are known."""
    ids = (layout.fields["user_id"], layout.fields["item_id"])
    # What was joined by the user or the item describes them, and not the event.
    own = [column for column in layout.unmapped() if column.joined_on not in ids]
    outside_products = [column for column in own if not is_in_product_list(column)]
    for field in ("type", "weight", "rating", "timestamp", "own_only", "query"):
        columns = outside_products if field == "type" else own
        if not layout.is_open(field):
            continue
        found = [
            column for column in named(columns, names.FIELD_NAMES[field], nested=True) if values_fit(field, column)
        ]
        if field == "weight" and (layout.order or layout.find_all("currency")):
            # Beside an order or a currency, a `value` is money.
            found = [column for column in found if leaf_name(column) != "value"]
            # Beside the quantity of an order's line, a weight is the parcel's.
            found.sort(key=lambda column: not is_among(column, names.QUANTITIES))
        if found:
            layout.fields[field] = _type_column(found) if field == "type" else _best(found)
    if (rating := layout.fields.get("rating")) and is_among(rating, names.OWN_RATINGS):
        layout.fields["rating"] = rating.map(lambda cells: nullify(filled(cells), ["0", "0.0"])).stored()
    if timestamp := layout.fields.get("timestamp"):
        clock = next((column for column in layout.unmapped() if _is_clock(column)), None)
        if clock and timestamp.map(lambda cells: matches(filled(cells), r"[2-6]\d{4}")).all():
            timestamp = layout.fields["timestamp"] = timestamp.map(_day_numbers_as_dates).stored()
        if clock and not any(":" in value or value.isdecimal() for value in timestamp.head(20)):
            layout.clock = clock
    if ids[1].raw.is_export:
        return
    if zones := [column for column in layout.find_all("zone") if _is_zone_of_times(column, layout)]:
        layout.roles["zone"] = zones[0]
    own_ids = [column for column in layout.find_all("event_id") if _names_events(column, layout)]
    if layout.is_open("event_id") and own_ids:
        layout.fields["event_id"] = own_ids[0]
    set_aside_line_kinds(layout)
    translate_types(layout)
    excuse_events_without_users(layout)
    pass_over_events_without_items(layout)


def _is_zone_of_times(column: Column, layout: Layout) -> bool:
    """A tracker's zone is the visitor's, and so is one within another object. Its times are in UTC all the same."""
    times = layout.fields.get("timestamp")
    if not times or layout.system.is_tracker or "." in column.name or is_empty(column):
        return False
    return not re.search("utc|gmt", times.plain_name)


def _names_events(column: Column, layout: Layout) -> bool:
    """Whether each value is one event's. That of a type, of a concert or of a counter is shared among users."""
    if is_empty(column) or is_in_product_list(column):
        return False
    rows = pa.table({"id": filled(column.cells(0)), "user": filled(layout.fields["user_id"].cells(0))}).drop_null()
    ids = len(rows["id"].unique())
    is_shared = len(rows.group_by(["id", "user"]).aggregate([])) > _MOST_SHARING * ids
    return not is_shared and (bool(layout.fields["item_id"].within) or len(rows) <= _MOST_ROWS_TO_AN_ID * ids)


def values_fit(field: str, column: Column) -> bool:
    """Whether a column's values fit the field, for names that may mean something else."""
    name = column.plain_name
    if field == "features":
        return all(value.startswith("{") for value in column.head(1))
    if field in ("available_from", "available_until"):
        # An item may be available from a seller, or to members.
        values = column.head(20)
        return not values or any(re.search(r"\d", value) for value in values)
    if field == "weight" and name not in names.FIELD_NAMES["weight"]:
        # Within an event, `value` is money and `weight` is the parcel's.
        return is_among(column, names.QUANTITIES) or (bool(column.within) and not is_in_product_list(column))
    if field == "weight" and name == "value":
        # Gorse writes 0 for feedback that has no value.
        return any(re.fullmatch(r"[\d.,]*[1-9][\d.,]*", value) for value in column.head(200))
    if field == "type" and name in ("transactiontype", "ordertype", "documenttype"):
        # Such a column may as well say "cash" or "online".
        return bool(FileTypes(column).known())
    if field == "query":
        # In a web server's log, it is the part of an address after the question mark.
        values = column.head(200)
        return 2 * sum(bool(_QUERY_STRING.fullmatch(value)) for value in values) <= len(values)
    if field == "timestamp" and name == "time":
        return not _is_clock(column)
    return True


def _best(found: list[Column]) -> Column:
    """The best named column. Where lists were expanded, a member's value comes before that of the whole event."""
    if listed_ones := [column for column in found if column.within]:
        same = [column for column in found if leaf_name(column) == leaf_name(listed_ones[0]) and not column.within]
        return merged([listed_ones[0], *same])
    if found[0].plain_name in names.END_TIMES:
        return merged(found)
    return found[0]


def _type_column(found: list[Column]) -> Column:
    """The column that really holds the type: Segment's `type` is `track`, and a shop's may be the product's."""
    first, *others = [column for column in found if not is_empty(column)] or found
    if not others:
        return first
    values = set(first.head(_SAMPLE))
    if {value.lower() for value in values}.intersection(names.GENERIC_TYPES):
        specific = [column.map(lambda cells: nullify(filled(cells), names.GENERIC_TYPES)) for column in others]
        return first.map(lambda own, *rest: pc.coalesce(*rest, own), *specific).stored(*others)
    if leaf_name(first) == "type" and not any(map(_EVENT_WORDS.search, values)):
        return next((column for column in others if any(map(_EVENT_WORDS.search, column.head(_SAMPLE)))), first)
    return first


def _day_numbers_as_dates(cells: pa.Array) -> pa.Array:
    days = pc.add(filled(cells).cast(pa.int32()), pa.scalar(SPREADSHEET_EPOCH // DAY, pa.int32()))
    return days.cast(pa.date32())


def _is_clock(column: Column) -> bool:
    if not column.plain_name.endswith(("time", "zeit")):
        return False
    values = column.head(20)
    return bool(values) and all(map(_CLOCK.fullmatch, values))
