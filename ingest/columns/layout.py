"""A file's layout: the kind of record that it holds, and the columns that fill each field."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ingest import names
from ingest.cells.text import clean_ids, first_filled
from ingest.columns.matching import is_among, named
from ingest.columns.overrides import FEATURE_PREFIX, Overrides
from ingest.layouts.system import System
from ingest.report import FileError, quoted
from ingest.tables.cache import Column, Formula
from store.domain import limits
from store.domain.kinds import Kind
from store.domain.records import TYPED_HEADING

_ROW_INDEX = re.compile(r"Unnamed: \d+|__index_level_\d+__|")


@dataclass(frozen=True)
class RowRule:
    """Some rows of a file, and what the report says of them."""

    rows: Formula
    message: str


@dataclass
class Layout:
    """The kind of record in a file, and the columns that fill each field."""

    kind: Kind
    overrides: Overrides
    fields: dict[str, Column] = field(default_factory=dict)
    """By the field's name, or by `features.NAME`."""
    system: System = field(default_factory=System)
    fallbacks: dict[str, list[Column]] = field(default_factory=dict)
    """For an id, the columns that are tried in turn where its own is empty."""
    clock: Column | None = None
    """The time of day, where the timestamp's own column has only the date."""
    order: Column | None = None
    """The order that a row belongs to. `basket_id` may be a visit instead."""
    keeps_guests: bool = False
    without_user: RowRule | None = None
    """The rows that are sound even if they have no user."""
    holds_orders: bool = False
    """Whether the rows are the lines of orders, whatever their types are called."""
    assumed_type: str | None = None
    """That which every row was given, in a file with no types."""
    earlier_type: Column | None = None
    """The types under which an earlier import may have stored the rows, if they differ."""
    price: Column | None = None
    """The price of one unit, which gives the revenue where no column has that."""
    roles: dict[str, Column] = field(default_factory=dict)
    """The columns that bear on a time or a sale, by their role in `ROLES`."""
    main_currency: str | None = None
    """Where there are several currencies, that in which items get their prices."""
    charges: RowRule | None = None
    """The lines that are tips, fees and the like."""
    statuses: list[Column] = field(default_factory=list)
    """The columns that tell which lines are void or awaited."""
    void: RowRule | None = None
    """The lines that were given back, or will never be paid."""
    awaited: RowRule | None = None
    """The lines that are not paid yet."""
    order_refunds: RowRule | None = None
    """The refunds that name an order, and none of its items."""
    title_feature: str | None = None
    """In a catalogue with no titles, the feature that stands in for them."""
    parent_rows: Column | None = None
    """In a catalogue whose products have rows of their own, the id of each variant's."""
    stale_at: float | None = None
    """When a sale next begins or ends, in epoch seconds, so that the file would be read otherwise."""
    item_details: dict[str, Column] = field(default_factory=dict)
    """In a file of interactions, the columns that describe the item: `title`, `parent_id` and `features.NAME`."""
    passed_over: list[RowRule] = field(default_factory=list)
    """The rows that are sound but hold no record."""
    notes: list[RowRule] = field(default_factory=list)
    """The rows that are kept, and of which the report has something to say."""
    warnings: list[str] = field(default_factory=list)

    @property
    def quantity(self) -> Column | None:
        """The column for the weight, if that is a number of units."""
        weight = self.fields.get("weight")
        return weight if weight and is_among(weight, names.QUANTITIES) else None

    def id_columns(self, name: str) -> list[Column]:
        """An id's own column, and then its fallbacks."""
        return [self.fields[name], *self.fallbacks.get(name, [])]

    def item_ids(self) -> Formula:
        """The id under which each row's item is stored."""
        return first_filled(self.id_columns("item_id")).map(clean_ids)

    def find_all(self, role: str) -> list[Column]:
        """The columns that have this role in `ROLES`, or in the file's system, best first."""
        known = self.system.columns[role].split() if role in self.system.columns else names.ROLES[role]
        if self.kind is not Kind.INTERACTIONS:
            return named(self.overrides.free, known)
        # What was joined by the user or the item describes them, and not the event.
        ids = self.fields["user_id"], self.fields["item_id"]
        return named([column for column in self.overrides.free if column.joined_on not in ids], known, nested=True)

    def unmapped(self) -> list[Column]:
        """The columns that neither the caller nor detection has given a use."""
        used = [*self.fields.values(), *self.item_details.values()]
        taken = {source for column in used for source in (column, *column.sources)}
        return [column for column in self.overrides.free if column not in taken]

    def has_lines(self) -> bool:
        """Whether some rows may be the lines of an order, which add up. Other repeated rows are corrections."""
        if self.kind is not Kind.INTERACTIONS:
            return False
        adjusts = self.roles.keys() - {"zone"}
        return bool(self.order or self.quantity or self.void or self.awaited or self.charges or adjusts)

    def is_open(self, name: str) -> bool:
        """Whether a field is still to be found: it has no column, and neither caller nor system rules it out."""
        return name not in self.fields and name not in self.overrides.fields and self.system.columns.get(name) != ""


def is_row_index(column: Column) -> bool:
    """Whether this is the index that pandas and R write, under no name of its own."""
    return column.raw.has_header and bool(_ROW_INDEX.fullmatch(column.heading))


def add_features(fields: dict[str, Column], columns: Sequence[Column], most: int = limits.MAX_FEATURES) -> None:
    """Make a feature of each column, under its own name less a type such as `:token_seq`."""
    for column in columns:
        name = FEATURE_PREFIX + (TYPED_HEADING.sub("", column.name) or column.name)
        if name in fields:
            raise FileError(f"two columns are called {quoted(column.name)}. Rename or ignore one.", "ignore")
        fields[name] = column
    features = [name.removeprefix(FEATURE_PREFIX) for name in fields if name.startswith(FEATURE_PREFIX)]
    if len(features) > most:
        raise FileError(f"there are {len(features):,} columns of features, and the limit is {most:,}.")
    for name in features:
        if not 0 < len(name) <= limits.MAX_FEATURE_NAME_LENGTH or re.search("[\0\ud800-\udfff]", name):
            raise FileError(
                f"{quoted(name)} cannot name a feature. A name has 1 to {limits.MAX_FEATURE_NAME_LENGTH} characters, "
                "none of them NUL or a lone surrogate.",
                "ignore",
            )
