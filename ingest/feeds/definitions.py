"""What the admin says of a feed, what its runs leave behind, and the two together as the API shows them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field, StrictBool, ValidationError, field_validator

from ingest.feeds.addresses import parse_url
from ingest.imports import ImportReport
from ingest.query import ReadQuery
from store.domain.dataset_settings import Timetable
from store.domain.records import Strict

Outcome = Literal["succeeded", "unchanged", "failed"]


class FeedOptions(ReadQuery):
    """How to read a feed: the query parameters of an import."""

    kind: Literal["items"] = "items"
    replace: bool = Field(True, description="False for a feed that only adds to the catalogue, or updates it.")


class FeedDefinition(Strict):
    """A catalogue that a worker fetches, and imports as the whole of it."""

    url: str = Field(
        max_length=4096,
        repr=False,
        description="It may hold a user and a password, or a token. The database holds it as it is, while logs and"
        " errors show only its host. Every redirect must lead to an allowed host too. Proxy variables are ignored.",
    )
    schedule: str | StrictBool | Timetable | None = Field(
        "daily",
        description="`hourly`, `daily`, `weekly`, cron, `{interval_seconds}`, or null for only on request."
        " A scheduled feed also runs when a sale in it begins or ends. After a failure it is tried again in five"
        " minutes, and then less often.",
    )
    options: FeedOptions = Field(FeedOptions(), description='Such as `{"skip_bad_rows": true}`.')

    @field_validator("url")
    @classmethod
    def _can_be_fetched(cls, url: str) -> str:
        parse_url(url.strip())
        return url.strip()

    @field_validator("schedule", mode="before")
    @classmethod
    def _is_a_timetable(cls, schedule: object) -> object:
        try:
            Timetable.model_validate(schedule)
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ")
            raise ValueError(f"{first['loc'][0]}: {cause}" if isinstance(schedule, dict) else cause) from None
        return schedule

    @property
    def timetable(self) -> Timetable:
        return Timetable.model_validate(self.schedule)


class Version(BaseModel):
    """What is remembered of the file that was last imported."""

    conditions: dict[str, str] = {}
    """The headers with which a request asks for it only if it has changed."""
    stale_at: float | None = None
    """When a sale in it next begins or ends, so that the same file gives other items."""
    features: list[str] = []
    ends_line: bool = False
    last_ids: list[str] = []
    """A sample of the items at its end."""


class FeedState(BaseModel):
    """How a feed's runs went. Times are epoch seconds."""

    outcome: Outcome | None = None
    error: str | None = None
    failures: int = 0
    """In a row."""
    lapses: int = 0
    """How many workers in a row were lost with it."""
    ran_at: float | None = None
    succeeded_at: float | None = None
    report: ImportReport | None = None
    version: Version = Version()
    is_forced: bool = False
    """Whether the next run was asked for with `force`."""


class Feed(BaseModel):
    """A feed, and how its last run went."""

    name: str
    url: str = Field(description="With *** for its password, which a PUT of this address keeps.")
    schedule: str | bool | dict[str, object] | None = Field(description="As it was given.")
    options: dict[str, object] = Field(description="Those that were given.")
    status: Literal["new", "queued", "running"] | Outcome = Field(
        description="`unchanged` if the host answered 304. `new` has never run, and runs only on request."
    )
    error: str | None = Field(description="Why the last run failed, and so changed nothing.")
    last_run_at: datetime | None
    last_success_at: datetime | None = Field(description="When the catalogue was last known to match the feed.")
    next_run_at: datetime | None
    report: ImportReport | None = Field(description="That of the last import that was stored.")
    warnings: list[str]


class FeedList(BaseModel):
    """A dataset's feeds."""

    feeds: list[Feed]
