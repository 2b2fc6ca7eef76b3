"""Mapping a file's columns to the fields of its kind of record."""

import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import blank, is_empty
from ingest.columns import events, sales
from ingest.columns.advice import missing_id_error
from ingest.columns.kinds import find_kind
from ingest.columns.layout import Layout, add_features, is_row_index
from ingest.columns.matching import id_candidates, is_among, named, named_anywhere, order_column, plain_name
from ingest.columns.overrides import FEATURE_PREFIX, Overrides
from ingest.columns.positions import fields_by_position
from ingest.layouts.system import System
from ingest.options import ReadOptions
from ingest.report import FileError
from ingest.tables.cache import Column, TextTable
from store.domain import limits
from store.domain.batches import OCCASIONAL, SCHEMAS, TIMES
from store.domain.kinds import Kind

_WIDEST_WITHOUT_HEADER = 20


def find_layout(table: TextTable, overrides: Overrides, system: System, options: ReadOptions) -> Layout:
    """Detect the kind, unless it is given, and find a column for each field that the caller has not mapped."""
    kind = options.kind or system.kind or find_kind(table, overrides, options)
    overrides.settle(kind, options)
    layout = Layout(kind, overrides, {name: column for name, column in overrides.fields.items() if column}, system)
    usable = [column for column in table.columns if column in overrides.free or column in layout.fields.values()]
    if kind is Kind.INTERACTIONS:
        details = [name for name in layout.fields if name in ("title", "parent_id") or name.startswith(FEATURE_PREFIX)]
        layout.item_details = {name: layout.fields.pop(name) for name in details}
        # In whyrec's own export every row is complete, and an empty cell is meant.
        if not table.raw.is_export:
            layout.order = overrides.fields["basket_id"] if "basket_id" in overrides.fields else order_column(usable)
    if table.raw.is_export:
        own = [column for column in layout.unmapped() if column.name in OCCASIONAL.intersection(SCHEMAS[kind].names)]
        layout.fields |= {column.name: column for column in own if layout.is_open(column.name)}
    if not table.raw.has_header:
        _map_by_position(layout, options)
    elif kind is Kind.INTERACTIONS:
        events.map_ids(layout, options)
        if system.is_tracker and "user_id" in layout.fields and layout.is_open("item_id"):
            _do_without_items(table, layout, usable, options)
    elif kind in (Kind.USERS, Kind.ITEMS):
        _map_entity_id(layout, options)
    else:
        _map_endpoints(layout)
    for name in SCHEMAS[kind].names:
        if name in names.ID_FIELDS and name not in layout.fields:
            raise missing_id_error(name, usable, layout.fields, kind, options)

    if kind is Kind.INTERACTIONS:
        events.map_other_fields(layout, options)
        sales.map_sales(layout, table, options)
        add_features(layout.item_details, [])
        return layout
    for name in filter(layout.is_open, SCHEMAS[kind].names):
        own_names = system.columns.get(name, "").split() if name in TIMES else []
        found = named(layout.unmapped(), [*names.FIELD_NAMES[name], *own_names])
        if column := next((column for column in found if events.values_fit(name, column)), None):
            layout.fields[name] = column
    if "features" in SCHEMAS[kind].names:
        # In a log of properties, no one record has every column.
        most = limits.MAX_FILE_COLUMNS if table.row_sizes else limits.MAX_FEATURES
        add_features(layout.fields, [column for column in layout.unmapped() if not is_row_index(column)], most)
    return layout


def _do_without_items(table: TextTable, layout: Layout, usable: list[Column], options: ReadOptions) -> None:
    """A tracker's export is sound even if it has only searches and page views."""
    own = [column for column in usable if not column.name.startswith("context")]
    advice = missing_id_error("item_id", own, layout.fields, layout.kind, options)
    layout.warnings.append(f"No event names an item, since there is {advice}")
    layout.fields["item_id"] = table.new_column("any column")


def _map_by_position(layout: Layout, options: ReadOptions) -> None:
    """Map the columns with no name by position. A folder of parts can add some that have one."""
    fields = [name for name in SCHEMAS[layout.kind].names if name not in OCCASIONAL]
    titled = [column for column in layout.unmapped() if column.heading]
    for name in filter(layout.is_open, fields):
        found = (
            id_candidates(name, titled) if name in names.ID_TIERS else named(titled, names.FIELD_NAMES.get(name, []))
        )
        if found and name != "timestamp":
            layout.fields[name] = found[0]
    wanted = list(filter(layout.is_open, fields))
    ids = [name for name in fields if name in names.ID_FIELDS]
    untitled = [column for column in layout.unmapped() if not column.heading]
    if layout.kind is Kind.INTERACTIONS and len(untitled) > _WIDEST_WITHOUT_HEADER:
        if missing := [options.syntax("column", f"{name}=POSITION") for name in ids if name in wanted]:
            raise FileError(
                f"there is no header, and in {len(untitled)} columns the ids need not come first. "
                f"Give {' and '.join(missing)}, and other fields likewise.",
                "column",
            )
        return
    layout.fields |= fields_by_position(layout.kind, wanted, ids, untitled)


def _map_entity_id(layout: Layout, options: ReadOptions) -> None:
    name = SCHEMAS[layout.kind].names[0]
    if not layout.is_open(name):
        return
    free = layout.unmapped()
    # Among features, other ids are common and the record's own is the plainest.
    found = named(free, [plain_name(name), "id"])[:1] or id_candidates(name, free, names.RELIABLE_TIERS)
    skus = [column for column in named_anywhere(free, names.SKUS) if name == "item_id" and not is_empty(column)]
    if handles := named(free, names.HANDLES if name == "item_id" else []):
        own = [column for column in found if is_among(column, ["id", "itemid", "productid"])]
        found = (own or named_anywhere(free, names.SKUS) or handles)[:1]
    ids = [column for column in found if column not in skus]
    if ids and skus and is_among(ids[0], ["id", *names.ID_TIERS["item_id"][0]]) and ids[0].plain_name != "itemid":
        # Where variants have a row each and only the first has the product's id, their SKUs name them.
        fills_gaps = blank(ids[0]).map(pc.and_not, blank(skus[0])).any()
        found, passed = (skus[:1], ids[0]) if fills_gaps else (ids, skus[0])
        layout.warnings.append(events.choice_warning(name, found[0], passed, options))
    elif any(column in found for column in skus):
        # Beside a SKU, a plain `Product` is a name.
        found = [column for column in found if column in skus]
    if len(found) > 1:
        raise events.ambiguity_error(name, found, options)
    if found:
        layout.fields[name] = found[0]


def _map_endpoints(layout: Layout) -> None:
    free = layout.unmapped()
    missing = list(filter(layout.is_open, ("source", "target")))
    if len(missing) == 2 and (ends := names.edge_endpoints([column.name for column in free])):
        layout.fields |= {"source": free[ends.source], "target": free[ends.target]}
        return
    # Edges have no direction, so two columns that can be nothing else may be taken in either order.
    others = {*names.FIELD_NAMES["weight"], *names.FIELD_NAMES["timestamp"]}
    rest = [column for column in free if column.plain_name not in others and not is_row_index(column)]
    wrong_side = id_candidates("item_id" if layout.kind is Kind.USER_EDGES else "user_id", rest, 1)
    if len(rest) == len(missing) and not wrong_side:
        layout.fields |= zip(missing, rest, strict=True)
