"""Choosing how each field's column is read."""

from store.domain import limits
from store.files.cells.attributes import attribute_reading, object_reading
from store.files.cells.ids import id_reading
from store.files.cells.numbers import mark_finder, number_reading
from store.files.cells.text import Reading, boolean_reading, text_reading
from store.files.cells.times import time_reading
from store.files.columns.choices import FEATURE_PREFIX
from store.files.columns.layout import ID_FIELDS, Layout
from store.files.columns.names import is_export
from store.files.options import ReadOptions
from store.files.spool import Column


def plan_readings(layout: Layout, columns: list[Column], options: ReadOptions) -> dict[str, Reading]:
    ids = [column for field, column in layout.fields.items() if field in ID_FIELDS]
    find_mark = mark_finder([column for column in columns if column not in ids], options)

    def plan(field: str, column: Column) -> Reading:
        # JSON and Parquet exports have no apostrophes to mark what must not be tidied.
        verbatim = column.source.typed and is_export(column.source.names)
        match field:
            case _ if field in ID_FIELDS:
                return id_reading(column, field, options, verbatim=verbatim)
            case "type":
                return text_reading(column, limits.MAX_TYPE_LENGTH, verbatim=verbatim)
            case "title":
                return text_reading(column, limits.MAX_TITLE_LENGTH, verbatim=verbatim)
            case "weight" | "rating":
                return number_reading(column, find_mark(column))
            case "timestamp":
                return time_reading(column, options)
            case "hidden":
                return boolean_reading(column)
            case "features":
                return object_reading(column)
        name = field.removeprefix(FEATURE_PREFIX)
        return attribute_reading(column, name, find_mark, options, only_text=column in layout.as_text)

    return {field: plan(field, column) for field, column in layout.fields.items()}
