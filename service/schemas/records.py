"""Request and reply schemas for datasets, records, keys and imports."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field

from ingest.options import ExportFormat
from ingest.query import ReadQuery
from store.domain import limits
from store.domain.dataset_settings import DatasetSettings, MeaningName
from store.domain.event_types import unmatched_types
from store.domain.kinds import Kind
from store.domain.records import EventType, Id, IdText, Strict, Title, WhichInteractions
from store.journal.records import ID_PATTERN, ImportRecord
from store.reading.listings import StoredEdge, StoredInteraction, StoredItem, StoredUser
from store.reading.record_filters import RecordFilter
from store.sql.audit import CURSOR_PATTERN, AuditEntry
from store.sql.datasets import Dataset
from store.sql.keys import Key, Role
from store.sql.stored_types import MAX_TYPES


class Counts(BaseModel):
    """The number of records of each kind in a dataset."""

    users: int
    items: int
    interactions: int
    user_edges: int
    item_edges: int


class DatasetSummary(BaseModel):
    """A dataset's name and active model versions."""

    name: str
    instance: str = Field(
        description="Send it as the header `Dataset-Instance`, and a write gets 404 once this dataset has been deleted."
    )
    active_model: int | None = Field(description="The version that recommends.")
    active_completion: int | None = Field(description="The version that completes features.")
    rolled_back_from: int | None = Field(description="While a rollback holds, the version that it left.")


class EventTypeSummary(BaseModel):
    """One type of a dataset's events, as it was written."""

    type: str = Field(description="Empty for the events that have none.")
    count: int
    meaning: MeaningName


class DatasetDetails(DatasetSummary):
    """A dataset with its record counts, event types and settings."""

    counts: Counts
    event_types: list[EventTypeSummary] = Field(description=f"The commonest first, and at most {MAX_TYPES}.")
    guessed_types: list[str] = Field(description="Those whose meaning neither their name nor a setting gives.")
    settings: DatasetSettings
    warnings: list[str] = Field(
        [], description="The settings that name a type which no event has, and on saving, those that delete data."
    )

    @classmethod
    def of(cls, dataset: Dataset, counts: Mapping[str, int], type_counts: Mapping[str, int]) -> Self:
        meanings = dataset.meanings
        event_types = [
            {"type": name, "count": count, "meaning": str(meanings.of(name))} for name, count in type_counts.items()
        ]
        return cls(
            name=dataset.name,
            instance=dataset.instance,
            active_model=dataset.active_model,
            active_completion=dataset.active_completion,
            rolled_back_from=dataset.rolled_back_from,
            counts=Counts(**counts),
            event_types=list(map(EventTypeSummary.model_validate, event_types)),
            guessed_types=list(filter(meanings.is_guessed, type_counts)),
            settings=dataset.settings,
            warnings=list(unmatched_types(dataset.settings, type_counts.keys())),
        )


class DatasetList(BaseModel):
    """The datasets that the key may read."""

    datasets: list[DatasetSummary]
    role: Literal["admin", "write", "read"] = Field(description="What the caller may do with them.")
    load_errors: dict[str, str] = Field({}, description="By dataset, why this server cannot load its active model.")


class Accepted(BaseModel):
    """The number of records that a write accepted."""

    accepted: int


class Paged(BaseModel):
    """The field that every page of a listing has."""

    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last.")


class UserPage(Paged):
    """One page of users."""

    users: list[StoredUser]


class ItemPage(Paged):
    """One page of items."""

    items: list[StoredItem]


class InteractionPage(Paged):
    """One page of interactions."""

    interactions: list[StoredInteraction]


class EdgePage(Paged):
    """One page of edges."""

    edges: list[StoredEdge]


class Paging(Strict):
    """The query parameters that select a page."""

    limit: int = Field(100, ge=1, le=limits.MAX_PAGE, description="The most records on the page.")
    cursor: Annotated[str, Field(max_length=8192)] | None = Field(
        None, description="The `next_cursor` of the page before."
    )


class Search(Paging):
    """The query parameters that list or search users or items."""

    search: Title | None = Field(None, description="Text that the id, or an item's title, holds.")


class ItemSearch(Search):
    """The query parameters that list or search items."""

    search: Title | None = Field(None, description="Words to search for, or else text that the id or the title holds.")
    parent_id: IdText | None = Field(None, description="Only the sizes and colours of this product.")


class WhichEdges(Strict):
    """A filter on edges, by one end or both."""

    source: IdText | None = Field(None, description="Edges have no direction, so this matches either end.")
    target: IdText | None = None


class InteractionQuery(WhichInteractions, Paging):
    """The query parameters that list interactions."""


class EdgeQuery(WhichEdges, Paging):
    """The query parameters that list edges."""


class ExportQuery(RecordFilter):
    """The query parameters of an export of records."""

    format: ExportFormat = ExportFormat.CSV


class Merge(Strict):
    """A request to merge one user into another."""

    source: Id = Field(
        description="It is not checked, so never take it from a cookie. Its later writes go to the target."
    )
    target: Id = Field(description="The user who stays.")


class Merged(BaseModel):
    """The result of merging two users."""

    moved: int = Field(description="Interactions.")


class KeyRequest(Strict):
    """A request for a new key."""

    role: Role
    name: EventType = Field("", description="A note of what the key is for.")


class KeyList(BaseModel):
    """A dataset's keys, without their secrets."""

    keys: list[Key]


class AuditQuery(Paging):
    """The query parameters that select a page of the audit log."""

    cursor: str | None = Field(None, pattern=CURSOR_PATTERN, description="The `next_cursor` of the page before.")


class AuditPage(Paged):
    """One page of the audit log, the newest first."""

    entries: list[AuditEntry]


class ImportQuery(ReadQuery):
    """The query parameters of an import, which say how to read the file."""

    kind: Kind | None = Field(None, description="Told from the contents, if left out.")
    filename: Title | None = Field(None, description="The file's name, as a hint at the kind of record.")
    dry_run: bool = Field(False, description="Check and report, but store nothing.")
    import_id: str | None = Field(
        None,
        pattern=ID_PATTERN,
        description="Your own id, by which to look up the outcome if no reply comes. A retry stores nothing twice.",
    )


class ImportList(BaseModel):
    """A dataset's recent imports, the latest first."""

    imports: list[ImportRecord]
