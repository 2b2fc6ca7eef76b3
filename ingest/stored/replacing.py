"""What an import with `replace` clears, and when it takes away too much."""

from collections.abc import Sequence

import orjson

from ingest.columns.overrides import FEATURE_PREFIX
from ingest.formats.raw_table import check_width
from ingest.reader import Table
from ingest.report import FileError, counted
from store.domain.batches import CLEARING
from store.domain.kinds import Kind
from store.writing.replacing import Absence, Replacement


class WholeCatalogue:
    """The files of items of one import, which replace the stored catalogue."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self.tables = [table for table in tables if table.kind is Kind.ITEMS]
        self._options = options = tables[0].options
        self.absence = Absence()
        if not self.tables:
            raise FileError(
                f"{options.syntax('replace')} is for items, and this import has {tables[0].kind}.", "replace"
            )
        for table in self.tables:
            refuse_cut_row(table)

    def replacement(self) -> Replacement:
        fields = frozenset(name for table in self.tables for name in _spoken_for(table))
        features = frozenset(name.removeprefix(FEATURE_PREFIX) for name in fields if name.startswith(FEATURE_PREFIX))
        return Replacement(fields.intersection(CLEARING), None if "features" in fields else features, self._approve)

    def _approve(self, absence: Absence) -> None:
        self.absence = absence
        if absence.absent > absence.available / 2 and not self._options.force:
            raise FileError(
                f"The file lacks {absence.absent:,} of the catalogue's {counted(absence.available, 'available item')}, "
                f"so nothing was changed. If they are really gone, give {self._options.syntax('force')}.",
                "force",
            )


def refuse_cut_row(table: Table) -> None:
    if table.raw.cut_line and not table.options.force:
        advice = f"If it is whole, give {table.options.syntax('force')}."
        raise FileError(f"The file is cut short in line {table.raw.cut_line}. {advice}", "force")


def _spoken_for(table: Table) -> set[str]:
    """The fields and features of which an empty cell means that there is none. A column may be left out if empty."""
    layout = table.layout
    found = {*layout.fields, *layout.system.optional_fields, *(FEATURE_PREFIX + name for name in table.options.clear)}
    if table.raw.is_export:
        found |= CLEARING.keys()
    if layout.title_feature:
        found.remove("title")
    if "features" in found and "features" not in table.raw.names:
        # It holds the variants' options, and not all their features.
        found.remove("features")
        for cells in layout.fields["features"].values():
            objects = (cell for cell in cells.unique().to_pylist() if cell.startswith("{"))
            found.update(FEATURE_PREFIX + name for cell in objects for name in orjson.loads(cell))
            check_width(len(found))
    return found - {name for name, column in layout.overrides.fields.items() if column is None}
