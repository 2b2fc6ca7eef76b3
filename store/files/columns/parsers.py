"""Choosing how each field's column is read."""

from store.domain import limits
from store.files.cells.features import feature_parser, object_parser
from store.files.cells.ids import id_parser
from store.files.cells.numbers import mark_finder, number_parser
from store.files.cells.text import ColumnParser, boolean_parser, text_parser
from store.files.cells.times import time_parser
from store.files.column_cache import Column
from store.files.columns.layout import ID_FIELDS, Layout
from store.files.columns.overrides import FEATURE_PREFIX
from store.files.names import is_export
from store.files.options import ReadOptions


def choose_parsers(layout: Layout, columns: list[Column], options: ReadOptions) -> dict[str, ColumnParser]:
    ids = [column for field, column in layout.fields.items() if field in ID_FIELDS]
    find_mark = mark_finder([column for column in columns if column not in ids], options)

    def plan(field: str, column: Column) -> ColumnParser:
        # JSON and Parquet exports do not escape cells, so their text is taken as it is.
        verbatim = column.raw.typed and is_export(column.raw.names)
        match field:
            case _ if field in ID_FIELDS:
                return id_parser(column, field, options, verbatim=verbatim)
            case "type":
                return text_parser(column, limits.MAX_TYPE_LENGTH, verbatim=verbatim)
            case "title":
                return text_parser(column, limits.MAX_TITLE_LENGTH, verbatim=verbatim)
            case "basket_id":
                return text_parser(column, limits.MAX_ID_LENGTH, verbatim=verbatim)
            case "weight" | "rating" | "revenue":
                return number_parser(column, find_mark(column))
            case "timestamp":
                return time_parser(column, options)
            case "hidden":
                return boolean_parser(column)
            case "features":
                return object_parser(column)
        name = field.removeprefix(FEATURE_PREFIX)
        return feature_parser(column, name, find_mark, options, only_text=column in layout.as_text)

    return {field: plan(field, column) for field, column in layout.fields.items()}
