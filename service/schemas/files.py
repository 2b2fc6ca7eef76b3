"""What an upload may say about its file. docs/data.md explains each option."""

from dataclasses import fields

from pydantic import Field

from store.domain.kinds import Kind
from store.domain.records import Strict, Title
from store.files.options import DateOrder, DecimalMark, ReadOptions


class ImportQuery(Strict):
    kind: Kind | None = Field(None, description="Told from the columns, if left out.")
    column: list[Title] = Field([], description="FIELD=NAME: which column holds a field.")
    ignore: list[Title] = Field([], description="Columns to leave out.")
    as_text: list[Title] = Field([], description="Features whose cells stay text.")
    skip_bad_rows: bool = False
    dry_run: bool = Field(False, description="Check and report, but store nothing.")
    exact_ids: bool = False
    header: bool | None = None
    separator: Title | None = None
    encoding: Title | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    part: Title | None = Field(None, description="One sheet, one file in a zip, or one list in a JSON document.")

    def options(self) -> ReadOptions:
        shared = self.model_dump(include={field.name for field in fields(ReadOptions)})
        return ReadOptions(**shared, columns=self.column, in_query=True)
