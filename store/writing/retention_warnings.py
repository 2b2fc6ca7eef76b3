"""Telling whoever changes a dataset's retention what it will delete, and what it will not."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import CompoundSelect, Select, exists, func, select

from store.domain.dataset_settings import DatasetSettings
from store.domain.records import NO_TIMESTAMP
from store.sql.database import Database
from store.sql.datasets import Dataset, find_dataset
from store.sql.tables import event_time, impressions, interactions, is_anonymous
from store.writing.retention import days_ago, is_before

_EVENTS = interactions.c
_LISTS = impressions.c


def describe_losses(db: Database, dataset_name: str, changes: DatasetSettings) -> list[str]:
    """Say what is stored now, and would be deleted because of the settings that `changes` names."""
    losses = []
    with db.read(slow=True) as connection:
        if not (dataset := find_dataset(connection, dataset_name)):
            return []
        for name in dataset.settings.overlaid(changes).shortened_from(dataset.settings):
            noun, older = _older(dataset, name, days_ago(connection, getattr(changes, name)))
            if count := connection.scalar(select(func.count()).select_from(older.subquery())):
                losses.append(f"{name}: this deletes older {noun}: {count:,} now.")
    return losses


def describe_limits(db: Database, dataset: Dataset, changed: Collection[str]) -> list[str]:
    """Say what the settings of these names leave out, or cut short."""
    settings = dataset.settings
    warnings = [
        f"{name}: reports go back {settings.keep_impressions_days} days, and will lose what this deletes."
        " Keep it longer than an experiment runs."
        for name in ("keep_events_days", "keep_anonymous_days")
        if name in changed and dataset.placements_revision
        if (days := getattr(settings, name)) and days < settings.keep_impressions_days
    ]
    if "keep_events_days" in changed and settings.keep_events_days:
        with db.read(slow=True) as connection:
            if connection.scalar(select(exists().where(_EVENTS.dataset_id == dataset.id, event_time == NO_TIMESTAMP))):
                warnings.append("keep_events_days: some events have no time, and those never expire.")
    return warnings


def _older(dataset: Dataset, setting: str, cutoff: int) -> tuple[str, Select[Any] | CompoundSelect[Any]]:
    events = select(_EVENTS.user_id).where(_EVENTS.dataset_id == dataset.id)
    lists = select(_LISTS.user_id).where(_LISTS.dataset_id == dataset.id)
    if setting == "keep_events_days":
        return "events", events.where(is_before(cutoff))
    if setting == "keep_impressions_days":
        return "lists", lists.where(_LISTS.shown_at < cutoff)
    events = events.where(is_anonymous(_EVENTS.user_id))
    lists = lists.where(is_anonymous(_LISTS.user_id))
    everyone = events.union(lists).subquery().select()
    return "visitors", everyone.except_(events.where(~is_before(cutoff)), lists.where(_LISTS.shown_at >= cutoff))
