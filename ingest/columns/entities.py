"""Finding what the features of a user or an item also say: a title, the price, or that a user is a robot."""

import re
from statistics import fmean

import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.currencies import split_prices
from ingest.cells.numbers import is_number
from ingest.cells.text import NO_TEXT, count, filled
from ingest.columns.availability import flags_of, holds_flags, map_availability
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import is_among
from ingest.columns.overrides import FEATURE_PREFIX
from ingest.columns.sale_dates import end_sales
from ingest.options import ReadOptions
from ingest.tables.cache import Column, Formula
from store.domain import limits

_SAMPLE = 200
_LONGEST_USUAL_TITLE = 200
_PRICE = FEATURE_PREFIX + "price"


def complete_items(layout: Layout, options: ReadOptions) -> None:
    """Call this once variants have taken their products' values."""
    features = {column: name for name, column in layout.fields.items() if name.startswith(FEATURE_PREFIX)}
    titles = (column for column in layout.find_all("other_title") if column in features and _may_be_title(column))
    if layout.is_open("title") and (title := next(titles, None)):
        layout.fields = {"title": title.map(_fitting_titles).stored()} | layout.fields
        layout.title_feature = features[title].removeprefix(FEATURE_PREFIX)
    # Orders give an item a `price` where it has none, so the catalogue's has to have that name too.
    prices = (column for column in layout.find_all("item_price") if column in features and _holds_amounts(column))
    if layout.is_open(_PRICE) and (price := next(prices, None)):
        layout.fields[_PRICE] = price
    map_availability(layout, options)
    end_sales(layout)


def complete_users(layout: Layout, options: ReadOptions) -> None:
    """Staff and robots are ignored. Only a column called `ignored` says that someone no longer is."""
    columns = list(filter(holds_flags, layout.find_all("ignored"))) if layout.is_open("ignored") else []
    if not columns:
        return
    first, *others = map(_is_ignored, columns)
    ignored = layout.fields["ignored"] = first.map(pc.max_element_wise, *others).stored(*columns[1:])
    note = f"the user is ignored, and teaches nothing. {options.syntax('column', 'ignored=')} leaves that unread."
    layout.notes.append(RowRule(ignored.map(lambda cells: pc.equal(cells, "1")), note))


def _is_ignored(column: Column) -> Formula:
    flags = column.map(lambda cells: flags_of(cells).cast(pa.int8()))
    if is_among(column, ["ignored", "isignored"]):
        return flags
    return flags.map(lambda said: pc.if_else(pc.equal(said, 1), said, None))


def _may_be_title(column: Column) -> bool:
    """Not numbers, markup or whole paragraphs."""
    values = column.head(_SAMPLE)
    if all(map(str.isdecimal, values)) or any(re.match(r"<\w|[\[{]", value) for value in values):
        return False
    return fmean(map(len, values)) <= _LONGEST_USUAL_TITLE


def _fitting_titles(cells: pa.Array) -> pa.Array:
    return pc.if_else(pc.less_equal(pc.utf8_length(cells), limits.MAX_TITLE_LENGTH), cells, NO_TEXT)


def _holds_amounts(column: Column) -> bool:
    sample = filled(pa.array(column.head(_SAMPLE), pa.string()))
    return count(is_number(split_prices(sample).amounts)) > len(sample) / 2
