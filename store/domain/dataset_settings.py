"""The settings of one dataset."""

import math
from datetime import UTC, datetime
from functools import lru_cache
from typing import Annotated, Any, Literal

from cronsim import CronSim, CronSimError
from pydantic import Field, StrictBool, field_validator, model_validator

from store.domain.records import EventType, FeatureName, Number, Strict, Title, read_stored

DAY = 86_400
_INTERVALS = {"hourly": 3600, "daily": DAY, "weekly": 7 * DAY}
SeenTypes = Annotated[list[EventType], Field(max_length=1000)]
Verb = Annotated[EventType, Field(min_length=1)]
MeaningName = Literal["look", "want", "have", "purchase", "undo", "refund", "dislike", "none"]
GoalName = Literal["engagement", "purchase", "revenue"]
Language = Literal[
    "arabic", "armenian", "basque", "catalan", "czech", "danish", "dutch", "english", "estonian", "finnish", "french",
    "german", "greek", "hindi", "hungarian", "indonesian", "irish", "italian", "lithuanian", "nepali", "norwegian",
    "persian", "polish", "portuguese", "romanian", "russian", "serbian", "spanish", "swedish", "tamil", "turkish",
]  # fmt: skip
_Days = Annotated[int, Field(strict=True, ge=1, le=36_500)]
EVERY_TYPE = "*"
"""Among `seen_types`, it stands for all types."""


class Timetable(Strict):
    """When something is done by the clock."""

    enabled: StrictBool = True
    cron: str | None = Field(None, max_length=200, description="Five fields, in UTC. Replaces `interval_seconds`.")
    interval_seconds: Annotated[Number, Field(ge=1)] | None = Field(
        DAY, description="The time from one run to the next."
    )

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if value is None or isinstance(value, bool):
            return {"enabled": bool(value)}
        fields = {"cron": value} if isinstance(value, str) else value
        if isinstance(fields, dict) and (interval := _INTERVALS.get(str(fields.get("cron")).strip().lower())):
            return fields | {"cron": None, "interval_seconds": interval}
        return fields

    @field_validator("cron")
    @classmethod
    def _fires(cls, cron: str | None) -> str | None:
        if cron is not None:
            try:
                next(CronSim(cron, datetime.now(UTC)))
            except (CronSimError, StopIteration, ValueError):
                raise ValueError(
                    f"give {', '.join(_INTERVALS)}, or a cron expression that fires: '0 3 * * *'"
                ) from None
        return cron

    def next_run(self, after: float) -> float | None:
        """Return the first time on the schedule past `after`, both in epoch seconds."""
        if self.cron is not None:
            return next(CronSim(self.cron, datetime.fromtimestamp(after, UTC))).timestamp()
        return None if self.interval_seconds is None else after + self.interval_seconds


class Schedule(Timetable):
    """When a dataset retrains by itself: by the clock, or after a number of new events.

    A run is skipped when nothing has changed. It repeats the model and the parameters that were asked for when the
    active version was made. A job that you ask for cancels a scheduled one.
    """

    after_events: int | None = Field(10_000, ge=1, le=10**15, description="Retrain early after this many new events.")


class DatasetSettings(Strict):
    """A dataset's settings: how events count, how results are explained, and when it retrains."""

    goal: GoalName = Field(
        "engagement", description="What personal lists aim at: the next event of any kind, purchases, or their prices."
    )
    event_meanings: dict[EventType, MeaningName] = Field(
        {},
        max_length=1000,
        description="What each event type means, where the built-in words do not tell. A plain `checkout` is a "
        "purchase only in a dataset that has no other. `return` is a refund, except in a dataset that "
        "sells nothing.",
    )
    event_weights: dict[EventType, Number] = Field(
        {},
        max_length=1000,
        description="By event type, in place of the learned weight. Negative is a dislike. An event's strength is "
        "this times its own `weight`. A user's strengths on one item sum to s, which counts as s up to "
        "1, and as 1 + ln s beyond.",
    )
    min_rating: Number | None = Field(
        None,
        description="An event rated lower counts as seen, not liked. If it is the user's latest rating of the item,"
        " so do all the events before it.",
    )
    seen_types: SeenTypes | None = Field(
        None,
        description="The event types that take an item out of a user's lists: `*` is all. Null follows the data.",
    )
    event_verbs: dict[EventType, Verb] = Field(
        {},
        max_length=1000,
        description="For summaries, the past tense of an event type, such as `bought`. A type whose verb is "
        '`bought` is a purchase. `""` stands for events with no type.',
    )
    language: Language | None = Field(None, description="That of the items, for search. Null goes by their text.")
    search_weights: dict[FeatureName, Annotated[Number, Field(ge=0, le=1)]] = Field(
        {},
        max_length=1000,
        description="How much a word counts in a feature, beside one in the title. 0 leaves the feature out of"
        " searches. Any more opens it to public keys' searches too.",
    )
    text_model: Annotated[Title, Field(min_length=1)] | None = Field(
        None,
        description="A sentence model in ONNX: its name on the Hugging Face hub, or a folder. Search and the signal "
        "`text` then know meaning too. It needs `whyrec[embed]`, and only the admin may name one.",
    )
    name_friends: StrictBool = Field(False, description="Whether explanations name friends. Never to a public key.")
    schedule: Schedule = Field(Schedule(), description="Or `hourly`, `daily`, `weekly`, cron, or null for off.")
    attribution_days: Annotated[Number, Field(gt=0, le=90)] = Field(
        7,
        description="For how long a user's later events on an item are credited to the list that led to it, and how "
        "long each user of an experiment gets to respond.",
    )
    public_event_types: SeenTypes = Field(["view", "click"], description="The event types that a public key may post.")
    keep_models: int = Field(10, ge=1, le=1000, description="Older versions are pruned, but never an active one.")
    keep_impressions_days: int = Field(
        90,
        ge=1,
        le=3650,
        description="Older lists leave the reports. Once there are placements, only the admin may lower it.",
    )
    keep_events_days: _Days | None = Field(
        None,
        description="A worker deletes older events, but none without a time. Null is for ever. Only the admin may "
        "lower it.",
    )
    keep_anonymous_days: _Days | None = Field(
        None,
        description="A worker deletes an `anon:` visitor whose last event and last list are older, unless they have "
        "an event without a time. Null is for ever. Only the admin may lower it.",
    )

    def shortened_from(self, before: "DatasetSettings") -> list[str]:
        """Return the names of the settings that keep data for less time than they did."""
        names = "keep_events_days", "keep_anonymous_days", "keep_impressions_days"
        return [name for name in names if (getattr(self, name) or math.inf) < (getattr(before, name) or math.inf)]

    def overlaid(self, changes: "DatasetSettings") -> "DatasetSettings":
        """Return these settings, with those that `changes` names in their place."""
        return self.model_copy(update={name: getattr(changes, name) for name in changes.model_fields_set})


@lru_cache(maxsize=1024)
def parse_settings(stored: str) -> DatasetSettings:
    return read_stored(DatasetSettings, stored)
