"""Choosing the parser for each column of a layout."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.currencies import currency_parser
from ingest.cells.features import FeatureFormat, feature_parser, object_parser
from ingest.cells.ids import id_parser
from ingest.cells.numbers import mark_finder, money_parser, number_parser
from ingest.cells.text import ColumnParser, boolean_parser, lenient, query_parser, text_parser
from ingest.cells.times import time_parser
from ingest.columns.layout import Layout
from ingest.columns.overrides import FEATURE_PREFIX
from ingest.names import ID_FIELDS
from ingest.options import DecimalMark, ReadOptions
from ingest.report import FileError, RowTracker
from ingest.tables.cache import Column
from store.domain import limits
from store.domain.records import TYPED_HEADING

PRICE_MEMBER = ',"price":'
"""What stands before an item's price among its features."""


class ParserFactory:
    """Makes the parser that reads a column as a field."""

    def __init__(self, layout: Layout, columns: list[Column], options: ReadOptions) -> None:
        ids = [column for field, column in layout.fields.items() if field in ID_FIELDS]
        self._find_mark = mark_finder([column for column in columns if column not in ids], options)
        self._layout = layout
        self._options = options

    def required(self, field: str, column: Column) -> ColumnParser:
        """A parser for which a bad cell makes a bad row."""
        options = self._options
        # JSON and Parquet exports do not escape cells, so their text is taken as it is.
        verbatim = column.raw.typed and column.raw.is_export
        match field:
            case _ if field in ID_FIELDS:
                has_guests = field == "user_id" and self._layout.keeps_guests
                optional = bool(self._layout.fallbacks.get(field)) or has_guests
                return id_parser(column, options, verbatim=verbatim, optional=optional)
            case "basket_id" | "recommendation_id" | "event_id" | "parent_id":
                return replace(id_parser(column, options, verbatim=verbatim, optional=True), warnings=())
            case "type":
                return text_parser(column, limits.MAX_TYPE_LENGTH, verbatim=verbatim)
            case "title":
                return text_parser(column, limits.MAX_TITLE_LENGTH, verbatim=verbatim)
            case "query":
                return query_parser(column, verbatim=verbatim)
            case "rating":
                return number_parser(column, options.decimal or _mark_of_ratings(column))
            case "weight":
                return number_parser(column, self._find_mark(column))
            case "revenue":
                return money_parser(column, self._find_mark(column))
            case "timestamp" | "available_from" | "available_until":
                return time_parser(column, options)
            case "currency":
                return currency_parser(column)
            case "hidden" | "available" | "described" | "ignored" | "own_only":
                return boolean_parser(column)
            case "features":
                return object_parser(column)
        name = field.removeprefix(FEATURE_PREFIX)
        return feature_parser(column, name, self._format(column), self._find_mark, options)

    def optional(self, field: str, column: Column) -> ColumnParser:
        """A parser for a column that an interaction can do without. Unless it was asked for, it refuses nothing."""
        if field in self._layout.overrides.fields:
            return self.required(field, column)
        try:
            if column is self._layout.price and field != "revenue":
                return self._price_feature(column)
            parser = self.required(field, column)
        except FileError as error:
            if error.option == "decimal":
                raise
            nothing = pa.float64() if field == "revenue" else pa.string()
            warning = f"{column.name} was left out: {error}"
            return ColumnParser("ignored", lambda cells, _: pa.nulls(len(cells), nothing), warnings=[warning])
        return lenient(
            parser, f"The cell was left out. Mend it, or give {self._options.syntax('ignore', column.name)}."
        )

    def _price_feature(self, column: Column) -> ColumnParser:
        """The price as the item's feature. Its bad cells are reported where it gives the revenue."""
        amounts = lenient(self.required("revenue", column), "")

        def parse(cells: pa.Array, _: RowTracker) -> pa.Array:
            prices = amounts.parse(cells, RowTracker.trial(len(cells)))
            # A gift's line has a price of 0, which is not the item's.
            prices = pc.if_else(pc.greater(prices, 0), prices, None)
            return pc.binary_join_element_wise(PRICE_MEMBER, prices.cast(pa.string()), "")

        return replace(amounts, parse=parse)

    def _format(self, column: Column) -> FeatureFormat:
        overrides = self._layout.overrides
        column = next(iter(column.sources), column)
        typed = TYPED_HEADING.search(column.name)
        declared = typed[0] if typed else ""
        system = self._layout.system
        is_marked = bool(system.list_mark and column.plain_name.endswith(system.list_mark))
        is_marked |= column.plain_name in system.lists.split()
        usual_separator = "," if is_marked else " " if declared.endswith("_seq") else None
        return FeatureFormat(
            as_text=column in overrides.as_text,
            as_date=column in overrides.as_date,
            as_code=is_marked or declared == ":token_seq",
            separator=overrides.separators.get(column, usual_separator),
        )


def _mark_of_ratings(column: Column) -> DecimalMark:
    """No rating runs into thousands, so whichever mark it has is the decimal one."""
    has_commas = column.map(lambda cells: pc.match_substring(cells, ",")).any()
    return DecimalMark.COMMA if has_commas else DecimalMark.POINT
