"""The options of an import, as the API spells them."""

from dataclasses import fields

from pydantic import Field

from ingest.options import DateOrder, DecimalMark, ReadOptions
from store.domain.records import Strict, Title


class ReadQuery(Strict):
    """The options that an upload and a feed share."""

    column: list[Title] = Field([], description="FIELD=NAME: which column holds a field.")
    constants: list[Title] = Field([], alias="set", description="FIELD=VALUE: one value for every row.")
    lists: list[Title] = Field([], alias="list", description="NAME or NAME=SEPARATOR: a column that holds lists.")
    ignore: list[Title] = Field([], description="Columns to leave out.")
    as_text: list[Title] = Field([], description="Features whose cells stay text.")
    as_date: list[Title] = Field([], description="Features whose numbers are dates.")
    lowercase: list[Title] = Field([], description="Columns to put in lower case.")
    fill_down: list[Title] = Field([], description="Columns in which an empty cell repeats the one above.")
    guests: bool | None = Field(None, description="Whether an order with no buyer is kept, as by default.")
    skip_bad_rows: bool = False
    exact_ids: bool = False
    header: bool | None = None
    separator: Title | None = None
    encoding: Title | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    part: Title | None = Field(None, description="One sheet, one file in a zip, or one list in a JSON document.")
    replace: bool = Field(False, description="The file is the whole catalogue, so absent items become unavailable.")
    force: bool = Field(False, description="Replace even if that takes away over half of the catalogue.")

    def options(self) -> ReadOptions:
        shared = self.model_dump(include={field.name for field in fields(ReadOptions)})
        return ReadOptions(**shared, columns=self.column, in_query=True)
