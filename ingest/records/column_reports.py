"""Saying, for an import's report, what each column was read as."""

from collections import Counter

from ingest.cells.text import ColumnParser
from ingest.columns.layout import Layout
from ingest.records.converter import Converter
from ingest.report import ColumnReport
from ingest.tables.cache import Column, TextTable
from store.domain.kinds import Kind


def describe_columns(text: TextTable, layout: Layout | None, converter: Converter | None) -> list[ColumnReport]:
    """Say what each column was read as. A column with several uses is listed under the first."""
    uses: list[tuple[Column | None, str, ColumnParser | None]] = []
    if layout:
        parsers = converter.parsers | converter.detail_parsers if converter else {}
        uses += [(column, field, parsers.get(field)) for field, column in (layout.fields | layout.item_details).items()]
        uses += [
            (column, field, parsers.get(field)) for field, columns in layout.fallbacks.items() for column in columns
        ]
        uses += [(layout.clock, "timestamp", parsers.get("timestamp"))]
        uses += [(layout.roles.get("zone"), "timestamp", None)]
        uses += [(column, "revenue", None) for column in layout.statuses]
        amounts = converter.money_parsers if converter else {}
        uses += [(column, "revenue", parser) for column, parser in amounts.items()]
    uses_of_each = [
        [(field, parser) for used, field, parser in uses if used and column in (used, *used.sources)]
        for column in text.columns
    ]
    columns_of = Counter(field for found in uses_of_each for field in dict(found))
    reports = []
    for column, found in zip(text.columns, uses_of_each, strict=True):
        field, parser = found[0] if found else (None, None)
        notes = [parser.note if parser else None, *(f"also {other}" for other in dict(found) if other != field)]
        notes += _roles_of(column, layout) if layout else []
        if layout and layout.kind is Kind.INTERACTIONS and field in layout.item_details:
            notes.insert(0, "of the item")
        reports.append(
            ColumnReport(
                position=column.index + 1,
                name=column.name,
                field=field,
                is_part=field is not None and columns_of[field] > 1,
                type=parser.type if parser else "text" if field else "ignored",
                note=", ".join(filter(None, notes)) or None,
                samples=[cell[:100].replace("\0", "") for cell in column.head(3)],
            )
        )
    return reports


def _roles_of(column: Column, layout: Layout) -> list[str]:
    """What a column says beyond its field."""
    roles = [role.replace("_", " ") for role, used in layout.roles.items() if column in (used, *used.sources)]
    roles += ["whether it was paid"] if column in layout.statuses else []
    shows_type = layout.order or layout.quantity or layout.fields.get("item_id")
    if layout.assumed_type and shows_type and column in (shows_type, *shows_type.sources):
        return [*roles, f"the type is {layout.assumed_type}"]
    return roles
