"""Datasets, and their records as they are read back."""

from dataclasses import fields
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from store.domain import limits
from store.domain.dataset_settings import DatasetSettings
from store.domain.kinds import Kind
from store.domain.records import EventType, Features, Id, IdText, Strict, Timestamp, Title
from store.files.options import DateOrder, DecimalMark, ReadOptions
from store.sql.keys import Key, Role

Batch = Field(max_length=limits.MAX_BATCH_RECORDS)


class Counts(BaseModel):
    users: int
    items: int
    interactions: int
    user_edges: int
    item_edges: int


class DatasetSummary(BaseModel):
    name: str
    active_model: int | None = Field(description="The version that recommends.")
    active_completion: int | None = Field(description="The version that completes features.")


class DatasetDetails(DatasetSummary):
    counts: Counts
    settings: DatasetSettings


class DatasetList(BaseModel):
    datasets: list[DatasetSummary]
    role: Literal["admin", "write", "read"] = Field(description="What the caller may do with them.")


class Accepted(BaseModel):
    accepted: int


class StoredUser(BaseModel):
    user_id: str
    features: Features


class StoredItem(BaseModel):
    item_id: str
    title: str | None
    hidden: bool
    features: Features


class StoredInteraction(BaseModel):
    user_id: str
    item_id: str
    title: str | None = Field(description="The item's.")
    type: str | None
    weight: float | None
    rating: float | None
    timestamp: datetime | None


class StoredEdge(BaseModel):
    source: str
    target: str
    weight: float | None


class Paged(BaseModel):
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last.")


class UserPage(Paged):
    users: list[StoredUser]


class ItemPage(Paged):
    items: list[StoredItem]


class InteractionPage(Paged):
    interactions: list[StoredInteraction]


class EdgePage(Paged):
    edges: list[StoredEdge]


class Paging(Strict):
    limit: int = Field(100, ge=1, le=limits.MAX_PAGE)
    cursor: Annotated[str, Field(max_length=8192)] | None = None


class Search(Paging):
    search: Title | None = Field(None, description="Text that the id, or an item's title, holds.")


class WhichInteractions(Strict):
    user_id: IdText | None = None
    item_id: IdText | None = None
    type: EventType | None = None
    timestamp: Timestamp | None = None


class WhichEdges(Strict):
    source: IdText | None = Field(None, description="Edges have no direction, so this matches either end.")
    target: IdText | None = None


class InteractionQuery(WhichInteractions, Paging):
    pass


class EdgeQuery(WhichEdges, Paging):
    pass


class Merge(Strict):
    source: Id = Field(description="The anonymous user, who is gone afterwards.")
    target: Id = Field(description="The known user.")


class Merged(BaseModel):
    moved: int = Field(description="Interactions.")


class KeyRequest(Strict):
    role: Role
    name: EventType = Field("", description="A note of what the key is for.")


class KeyList(BaseModel):
    keys: list[Key]


class CompletedValue(BaseModel):
    value: Any
    inferred: bool
    confidence: float | None = None


class Completions(BaseModel):
    model_version: int | None
    features: dict[str, CompletedValue]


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
