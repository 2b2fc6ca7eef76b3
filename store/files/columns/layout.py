"""A file's layout: the kind of record that it holds, and the columns that fill each field."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from store.domain import limits
from store.domain.kinds import Kind
from store.domain.records import TYPED_HEADING
from store.files.column_cache import Column
from store.files.columns.overrides import FEATURE_PREFIX, Overrides
from store.files.report import FileError, quoted

_ROW_INDEX = re.compile(r"Unnamed: \d+|__index_level_\d+__|")


@dataclass(frozen=True)
class RowRule:
    """Some rows of a file, and what the report says of them."""

    rows: Callable[[int], pa.Array]
    """Gives the mask of these rows in a chunk."""
    message: str


@dataclass
class Layout:
    """The kind of record in a file, and the columns that fill each field."""

    kind: Kind
    overrides: Overrides
    fields: dict[str, Column] = field(default_factory=dict)
    """By the field's name, or by `features.NAME`."""
    fallbacks: dict[str, list[Column]] = field(default_factory=dict)
    """For an id, the columns that are tried in turn where its own is empty."""
    clock: Column | None = None
    """The time of day, where the timestamp's own column has only the date."""
    order: Column | None = None
    """The order that a row belongs to. `basket_id` may be a visit instead."""
    keeps_guests: bool = False
    price: Column | None = None
    """The price of one unit, which gives the revenue where no column has that."""
    discount: Column | None = None
    unpaid: RowRule | None = None
    """The rows of orders that brought no money."""
    item_details: dict[str, Column] = field(default_factory=dict)
    """In a file of interactions, the columns that describe the item: `title` and `features.NAME`."""
    passed_over: list[RowRule] = field(default_factory=list)
    """The rows that are sound but hold no record."""
    warnings: list[str] = field(default_factory=list)

    def unmapped(self) -> list[Column]:
        """The columns that neither the caller nor detection has given a use."""
        used = [*self.fields.values(), *self.item_details.values()]
        taken = {source for column in used for source in (column, *column.sources)}
        return [column for column in self.overrides.free if column not in taken]

    def has_priced_lines(self) -> bool:
        """Whether the rows are the lines of orders, with money. Other repeated rows are corrections."""
        has_totals = "revenue" in self.fields and "weight" in self.fields
        return self.order is not None and (self.price is not None or has_totals)

    def is_open(self, name: str) -> bool:
        """Whether a field is still to be found: it has no column, and the caller has not left it unset."""
        return name not in self.fields and name not in self.overrides.fields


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
