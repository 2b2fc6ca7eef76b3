"""Settling the type of each row of a file of interactions, and finding the rows whose types have some meaning."""

import re
from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import filled, has_blanks, is_in
from ingest.columns.charges import CHARGE_KINDS, LINE_KINDS, is_one_of
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import is_among
from ingest.tables.cache import Column, Formula, TextTable
from solver.meanings import HAVING, Meaning
from store.domain.dataset_settings import DatasetSettings
from store.domain.event_types import Meanings, type_key

PURCHASE = "purchase"
REFUND = "refund"
MOST_TYPES = 1_000

_SALES_FILES = re.compile(r"(?:^|[^a-z])(?:orders?|purchases|sales)(?:[^a-z]|$)", re.IGNORECASE)


class FileTypes:
    """The types that a column has, and what they mean in each other's company."""

    def __init__(self, column: Column | None) -> None:
        self.column = column
        self.names = distinct_types(column) if column else set()
        self._meanings = Meanings(DatasetSettings(), self.names)

    def meaning(self, *meanings: Meaning) -> set[str]:
        """The types that are known to have one of these meanings."""
        return {name for name in self.known() if self._meanings.of(name) in meanings}

    def known(self) -> set[str]:
        return self.names - self.unknown()

    def unknown(self) -> set[str]:
        return set(filter(self._meanings.is_guessed, self.names))


def distinct_types(column: Column | Formula) -> set[str]:
    """All of a column's types, or else more than `MOST_TYPES` of them."""
    types: set[str] = set()
    for cells in column.chunks():
        types.update(filled(cells.unique()).drop_null().to_pylist())
        if len(types) > MOST_TYPES:
            break
    return types


def has_type(column: Column, types: Collection[str]) -> Formula:
    return column.map(lambda cells: is_in(filled(cells), types))


def translate_types(layout: Layout) -> None:
    """Put the usual words for those of the system, and leave out its rows that are no events on an item."""
    own = layout.fields.get("type")
    if not own or not layout.system.types or "type" in layout.overrides.constants:
        return
    known = layout.system.types
    words = {name: known[type_key(name)] for name in FileTypes(own).names if type_key(name) in known}
    if others := [name for name, word in words.items() if word is None]:
        layout.passed_over.append(RowRule(has_type(own, others), "no use of an item"))
    if len(others) < len(words):
        usual = pa.array(words.values(), pa.string())
        translated = own.map(lambda cells: usual.take(pc.index_in(filled(cells), pa.array(list(words)))))
        layout.fields["type"] = translated.map(pc.coalesce, own).stored()
        layout.earlier_type = own


def set_aside_line_kinds(layout: Layout) -> None:
    """In an order, a `type` such as "product", "shipping" or "Bowl" is the line's or the item's, and no event's."""
    column = layout.fields.get("type")
    if not column or not layout.order or "type" in layout.overrides.fields:
        return
    types = FileTypes(column)
    are_kinds = not is_one_of(pa.array(list(types.names), pa.string()), f"{LINE_KINDS}|{CHARGE_KINDS}").false_count
    are_all_ordered = not is_among(layout.order, names.VISIT_IDS) and not has_blanks(layout.order)
    if is_among(column, ["type"]) and (are_kinds or (are_all_ordered and not types.known())):
        layout.roles["line_kind"] = layout.earlier_type = layout.fields.pop("type")


def assume_type(layout: Layout, table: TextTable, *, has_money: bool) -> None:
    """Give a file with no types the one that its system or its columns speak for."""
    if table.raw.is_export:
        return
    is_plain = not (has_money or layout.quantity or "rating" in layout.fields)
    usual = layout.system.usual_type if is_plain else None
    layout.holds_orders = not usual and _holds_orders(layout, table.file_name, has_money)
    word = usual or (PURCHASE if layout.holds_orders else None)
    if word and layout.is_open("type"):
        layout.fields["type"] = table.constant("type", word)
        layout.assumed_type = word
    elif word and _renames(layout, word):
        layout.earlier_type = table.constant("type", word)


def _renames(layout: Layout, word: str) -> bool:
    """Whether the caller gives the rows no type, or another word for having the item."""
    if "type" not in layout.overrides.constants:
        return "type" not in layout.fields
    given = FileTypes(layout.fields["type"])
    return bool((given.unknown() | given.meaning(*HAVING)) - {word})


def _holds_orders(layout: Layout, file_name: str, has_money: bool) -> bool:
    """Whether the rows are the lines of orders, rather than events of which some may be purchases."""
    fields = layout.fields
    given = fields.get("type") if "type" not in layout.overrides.constants else None
    if layout.system.is_tracker or FileTypes(given).meaning(Meaning.LOOK, Meaning.WANT, Meaning.HAVE):
        return False
    order = layout.order
    if layout.quantity and (has_money or order):
        return True
    if "rating" in fields:
        # A review may name its order.
        return False
    if order and (has_money or (order.heading and not is_among(order, names.VISIT_IDS))):
        return True
    is_dated_so = "timestamp" in fields and is_among(fields["timestamp"], names.SALE_TIMES)
    return is_dated_so or bool(_SALES_FILES.search(file_name))
