"""The options of an import, as the API spells them."""

from dataclasses import fields

from pydantic import Field

from ingest.options import DateOrder, DecimalMark, ReadOptions
from store.domain.records import Strict, Title


class ReadQuery(Strict):
    """The options that an upload and a feed share."""

    column: list[Title] = Field(
        [],
        description="FIELD=NAME: which column holds a field, by its name or its position from 1. With no NAME, the "
        "field is not read.",
    )
    constants: list[Title] = Field([], alias="set", description="FIELD=VALUE: one value for every row.")
    lists: list[Title] = Field([], alias="list", description="NAME or NAME=SEPARATOR: a column that holds lists.")
    ignore: list[Title] = Field([], description="Columns to leave out.")
    as_text: list[Title] = Field([], description="Features whose cells stay text.")
    as_date: list[Title] = Field([], description="Features whose numbers are dates.")
    lowercase: list[Title] = Field([], description="Columns to put in lower case.")
    fill_down: list[Title] = Field([], description="Columns in which an empty cell repeats the one above.")
    guests: bool | None = Field(None, description="Whether an order with no buyer is kept, as by default.")
    skip_bad_rows: bool = Field(False, description="Take the good rows and count the bad.")
    exact_ids: bool = Field(False, description="Take ids exactly as they are written.")
    header: bool | None = Field(None, description="Whether the first row names the columns.")
    separator: Title | None = Field(
        None, description="Up to three characters, or tab, space, comma, semicolon or pipe."
    )
    encoding: Title | None = Field(None, description="Such as cp1250.")
    date_order: DateOrder | None = Field(
        None, description="How to read 01/02/2024, where no other date in the column tells."
    )
    decimal: DecimalMark | None = Field(None, description="How to read 1,234 or 1.234, where no other number tells.")
    part: Title | None = Field(None, description="One sheet, one file in a zip, or one list in a JSON document.")
    replace: bool = Field(False, description="The file is the whole catalogue, so absent items become unavailable.")
    force: bool = Field(False, description="Replace even if that takes away over half of the catalogue.")

    def options(self) -> ReadOptions:
        shared = self.model_dump(include={field.name for field in fields(ReadOptions)})
        return ReadOptions(**shared, columns=self.column, in_query=True)
