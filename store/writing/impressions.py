"""Writing the lists that a process has buffered, and deleting those that have expired."""

import time
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import Connection, delete, exists, select

from store.domain.errors import NotFoundError
from store.impressions.attribution import credit_named
from store.impressions.departures import Departures
from store.impressions.lists import (
    MICROS_PER_DAY,
    Impression,
    find_impressions,
    insert_impressions,
    uncount_impressions,
)
from store.impressions.tallies import keep_final_tallies
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.locks import Intent, lock_links
from store.sql.merged_ids import forwards
from store.sql.tables import credits, experiments, impressions, searches
from store.writing.steps import Step, in_steps


class Buffered(NamedTuple):
    """A list that is yet to be written, with the dataset as its request read it."""

    dataset: Dataset
    impression: Impression


def write_impressions(db: Database, lists: Sequence[Buffered], *, is_retry: bool = False) -> None:
    """Store the lists of one dataset, all or nothing. Raise NotFoundError if the dataset is gone.

    A list follows its user through a merge, or through an erasure that came after it was shown. `is_retry` passes
    over those that are stored already, as they are when only the answer to a commit was lost.
    """
    known = lists[0].dataset
    with db.write() as connection:
        lock_links(connection, known.name, Intent.ADD_IMPRESSIONS)
        dataset = dataset_by_id(connection, known.id)
        if dataset.uid != known.uid:
            raise NotFoundError("The dataset was replaced meanwhile.")
        due = _follow_departures(connection, dataset, lists)
        if is_retry:
            stored = find_impressions(connection, dataset.id, {shown.recommendation_id for shown in due})
            due = [shown for shown in due if shown.recommendation_id not in stored]
        insert_impressions(connection, dataset.id, due)
        credit_named(connection, dataset_by_id(connection, dataset.id, lock=True), due)


def _follow_departures(connection: Connection, dataset: Dataset, lists: Sequence[Buffered]) -> list[Impression]:
    departures = Departures(connection, dataset, min(buffered.dataset.departures for buffered in lists))
    followed = []
    for known, shown in lists:
        if shown.user_id is None or known.departures == dataset.departures:
            followed.append(shown)
        elif user_id := departures.present_id(shown.user_id, known.departures):
            followed.append(shown._replace(user_id=user_id))
    merged = forwards(connection, dataset.id, {shown.user_id for shown in followed if shown.user_id})
    return [shown._replace(user_id=merged.get(shown.user_id or "", shown.user_id)) for shown in followed]


def expire_impressions(db: Database, dataset: Dataset) -> None:
    """Delete the lists that are older than `keep_impressions_days`, with their queries, credits and experiments.

    An adopted experiment is counted first, since its tally is all that stays of it.
    """
    cutoff = time.time_ns() // 1000 - dataset.settings.keep_impressions_days * MICROS_PER_DAY
    keep_final_tallies(db, dataset, cutoff)
    is_old = impressions.c.shown_at < cutoff
    has_ended = (
        experiments.c.dataset_id == dataset.id,
        experiments.c.ended_at < cutoff / 1e6,
        experiments.c.adopted.is_(None),
    )
    with db.read() as connection:
        old_lists = exists().where(impressions.c.dataset_id == dataset.id, is_old)
        old_searches = exists().where(searches.c.dataset_id == dataset.id, searches.c.shown_at < cutoff)
        if not connection.scalar(select(old_lists | old_searches | exists().where(*has_ended))):
            return

    def run(step: Step) -> None:
        lock_links(step.connection, dataset.name, Intent.EXPIRE_IMPRESSIONS)
        taken = [Impression.of(row) for row in step.take(impressions, is_old)]
        uncount_impressions(step.connection, dataset.id, taken)
        step.take(searches, searches.c.shown_at < cutoff)
        dataset_by_id(step.connection, dataset.id, lock=True)
        _delete_credits(step.connection, dataset, taken)
        step.connection.execute(delete(experiments).where(*has_ended))

    in_steps(db, dataset.id, run)


def _delete_credits(connection: Connection, dataset: Dataset, expired: Sequence[Impression]) -> None:
    variant_of = attrgetter("experiment", "variant")
    for (experiment, variant), lists in groupby(sorted(expired, key=variant_of), variant_of):
        own = (credits.c.dataset_id == dataset.id, credits.c.experiment == experiment, credits.c.variant == variant)
        connection.execute(delete(credits).where(*own, credits.c.shown_at <= max(shown.shown_at for shown in lists)))
