"""A health check of a dataset: common faults in its data, each with what to do about it."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple, get_args

import numpy as np
from sqlalchemy import Connection, Row, Select, Table, func, select, text

from store.domain.dataset_settings import DAY, MeaningName
from store.domain.products import is_nearly_whole
from store.domain.records import NO_TIMESTAMP
from store.reading.families import read_families
from store.sql.database import Database, now
from store.sql.datasets import Dataset
from store.sql.tables import in_slices, interactions, is_anonymous, is_described, items, key_columns, models

SAMPLE_ROWS = 20_000
"""The most rows that are read of one table, so that the answer is quick on any dataset."""
FEW_EVENTS = 3
"""A user with fewer events than this tells little about which items go together."""
MAX_SPARSE_SHARE = 0.5
MAX_FAULTY_SHARE = 0.1
MAX_MODEL_DAYS = 7
EXAMPLES = 3
NAMED_STRAYS = 10
NAMED_TYPES = 20
VISITOR_DAYS = 7
FEW_OWN_ONLY = 20
"""So many events of a shared address may be a developer's own tries."""
SHARED_ADDRESS_ADVICE = (
    "The anonymous visitors of one address count as one in trends and training, though their own lists are right."
    " If a proxy or a CDN hides their addresses, have it add to X-Forwarded-For, and name it in WHYREC_TRUSTED_PROXIES."
)


@dataclass(frozen=True)
class DataCheck:
    """One check: what was found, and what to do if it did not pass."""

    name: str
    passed: bool
    finding: str
    advice: str | None


@dataclass(frozen=True)
class DataChecks:
    """The checks of one dataset. If `sampled`, their figures are of a part of its events or items."""

    checks: list[DataCheck]
    sampled: bool


class _Coverage(NamedTuple):
    """The ids that have a title, that have features, that the shop's catalogue has, and that are on sale."""

    titled: set[str]
    featured: set[str]
    described: set[str]
    on_sale: set[str]


def check_data(db: Database, dataset: Dataset) -> DataChecks:
    """Run every check. A dataset with no events gets only the one that says so."""
    with db.read() as connection:
        events = _sample(connection, interactions, _events_query(dataset))
        if not events:
            advice = "Import a file of who did what with which item, or post events as they happen."
            return DataChecks([_check("events_per_user", False, "There are no events.", advice)], sampled=False)
        catalogue = [item.item_id for item in _sample(connection, items, _items_query(dataset))]
        coverage = _coverage(connection, dataset, {*catalogue, *(event.item_id for event in events)})
        checks = [
            _events_per_user(events),
            _event_times(events),
            _event_types(dataset),
            _item_titles(catalogue, coverage),
            _known_items(events, catalogue, coverage),
            _fresh_model(connection, dataset, events),
            *_visitor_addresses(connection, dataset),
        ]
    return DataChecks(checks, sampled=SAMPLE_ROWS in (len(events), len(catalogue)))


def share_an_address(anonymous: int, own_only: int) -> bool:
    """Say whether so many `own_only` events among those of anonymous visitors point to one address for them all."""
    return own_only > max(FEW_OWN_ONLY, anonymous / 2)


def _events_query(dataset: Dataset) -> Select[Any]:
    event = interactions.c
    return select(
        *(event[name] for name in key_columns(interactions)),
        event.revision,
        (func.coalesce(event.arrived_at, event.timestamp) != NO_TIMESTAMP).label("has_time"),
    ).where(event.dataset_id == dataset.id, text(dataset.not_ignored("interactions.user_id")))


def _items_query(dataset: Dataset) -> Select[Any]:
    return select(items.c.item_id).where(items.c.dataset_id == dataset.id, ~items.c.deleted)


def _coverage(connection: Connection, dataset: Dataset, item_ids: set[str]) -> _Coverage:
    """A child takes what it lacks from its parent, and a parent from its children."""
    families = read_families(connection, dataset.id, item_ids)
    columns = items.c.item_id, items.c.parent_id, items.c.title.is_not(None), items.c.features != "{}", is_described
    query = select(*columns, items.c.available & ~items.c.hidden).where(items.c.dataset_id == dataset.id)
    coverage = _Coverage(set(), set(), set(), set())
    for part in in_slices(list(item_ids | families.products.keys())):
        for item_id, parent_id, *marks in connection.execute(query.where(items.c.item_id.in_(part))):
            relatives = families.of(item_id) if parent_id is None else [item_id, parent_id]
            for ids in compress(coverage, marks):
                ids.update(relatives)
    return coverage


def _sample(connection: Connection, table: Table, query: Select[*tuple[Any, ...]]) -> list[Row[Any]]:
    """Return the first and the last rows by key. One end alone could hold only ids of one sort, such as visitors'."""
    keys = [table.c[name] for name in key_columns(table)]
    half = query.limit(SAMPLE_ROWS // 2)
    first = connection.execute(half.order_by(*keys)).all()
    last = connection.execute(half.order_by(*(key.desc() for key in keys))).all()
    return list(dict.fromkeys([*first, *last]))


def _events_per_user(events: Sequence[Row[Any]]) -> DataCheck:
    counts = Counter(event.user_id for event in events)
    sparse = sum(count < FEW_EVENTS for count in counts.values())
    return _check(
        "events_per_user",
        sparse <= MAX_SPARSE_SHARE * len(counts),
        f"Users with fewer than {FEW_EVENTS} events: {_part(sparse, len(counts))}.",
        "Their lists will lean on what is popular. Send views and cart additions as well as purchases, import a longer"
        " history, and merge a visitor into their account when they sign in.",
    )


def _event_times(events: Sequence[Row[Any]]) -> DataCheck:
    timeless = sum(not event.has_time for event in events)
    return _check(
        "event_times",
        timeless <= MAX_FAULTY_SHARE * len(events),
        f"Events with no time: {_part(timeless, len(events))}.",
        "They tell nothing of trends or of what comes next. Import all of them again with their times, in one"
        " import, and they replace these.",
    )


def _event_types(dataset: Dataset) -> DataCheck:
    meanings = dataset.meanings
    guessed = [name for name in dataset.event_types if meanings.is_guessed(name)]
    named = ", ".join(f"“{name}”" for name in guessed[:NAMED_TYPES]) + (" and more" if guessed[NAMED_TYPES:] else "")
    example = json.dumps({"event_meanings": dict.fromkeys(guessed[:1], "look")}, ensure_ascii=False)
    return _check(
        "event_types",
        not guessed,
        f"Event types whose meaning had to be guessed: {named or 'none'}.",
        f"Each counts as “have”, like a play or a like. Say what it means in the settings, such as {example}."
        f" The meanings are {', '.join(get_args(MeaningName))}. Nothing needs importing again.",
    )


def _item_titles(catalogue: Sequence[str], coverage: _Coverage) -> DataCheck:
    untitled = [item_id for item_id in catalogue if item_id not in coverage.titled]
    return _check(
        "item_titles",
        len(untitled) <= MAX_FAULTY_SHARE * len(catalogue),
        f"Items with no title: {_part(len(untitled), len(catalogue))}{_such_as(untitled)}.",
        "Reasons name them by id, and they cannot be matched by their wording. Import a file of items with titles.",
    )


def _known_items(events: Sequence[Row[Any]], catalogue: Sequence[str], coverage: _Coverage) -> DataCheck:
    users = Counter(item_id for _, item_id in {(event.user_id, event.item_id) for event in events})
    unknown = Counter(event.item_id for event in events if event.item_id not in coverage.described)
    strays = [item_id for item_id, _ in unknown.most_common()]
    worded = coverage.described & (coverage.titled | coverage.featured)
    is_worded, is_on_sale = (np.array([item_id in ids for item_id in users]) for ids in (worded, coverage.on_sale))
    if is_nearly_whole(is_worded, is_on_sale, np.array(list(users.values()))):
        strays += [item_id for item_id in catalogue if item_id not in coverage.described and item_id not in unknown]
        return _check(
            "known_items",
            not strays,
            f"Ids that only events know, and that no list holds: {len(strays):,}{_such_as(strays, NAMED_STRAYS)}.",
            "Add to the catalogue those that are for sale. Charges, mistyped ids and past products can be left.",
        )
    # Orders name their items too, which is all the catalogue that some shops need.
    nameless = [item_id for item_id in strays if item_id not in coverage.titled and item_id not in coverage.featured]
    count = sum(unknown[item_id] for item_id in nameless)
    return _check(
        "known_items",
        count <= MAX_FAULTY_SHARE * len(events),
        f"Events for items with neither title nor features: {_part(count, len(events))}{_such_as(nameless)}.",
        "Such items can still be recommended. Import your catalogue, check that its ids are spelt as in the events,"
        " and mark the items that you no longer offer as not available.",
    )


def _fresh_model(connection: Connection, dataset: Dataset, events: Sequence[Row[Any]]) -> DataCheck:
    active = select(models.c.revision, (now(connection) - models.c.created_at).label("age")).where(
        models.c.dataset_id == dataset.id, models.c.version == dataset.active_model
    )
    model = connection.execute(active).first()
    if model is None:
        return _check("fresh_model", False, "There is no model yet.", "Train one. Until then, no list is personal.")
    unseen = sum(event.revision > model.revision for event in events)
    days = int(model.age // DAY)
    age = {0: "less than a day", 1: "a day"}.get(days, f"{days:,} days")
    remedy = "see whether the scheduled jobs fail" if dataset.settings.schedule.enabled else "turn the schedule on"
    return _check(
        "fresh_model",
        unseen <= (MAX_FAULTY_SHARE * len(events) if days < MAX_MODEL_DAYS else 0),
        f"Version {dataset.active_model} is {age} old. Events that came after it: {_part(unseen, len(events))}.",
        f"It has not learned from them who likes which items. Train again, and {remedy}.",
    )


def _visitor_addresses(connection: Connection, dataset: Dataset) -> list[DataCheck]:
    """Only a dataset whose anonymous visitors have lately sent events has this check."""
    event = interactions.c
    # Anonymous ids are random, so the first of them are a fair sample.
    query = select(event.arrived_at, event.own_only).where(event.dataset_id == dataset.id, is_anonymous(event.user_id))
    sample = query.order_by(event.user_id).limit(SAMPLE_ROWS).subquery().c
    is_recent = sample.arrived_at > (now(connection) - VISITOR_DAYS * DAY) * 10**6
    counts = select(func.count(), func.count().filter(sample.own_only)).where(is_recent)
    anonymous, own_only = connection.execute(counts).one()
    if not anonymous:
        return []
    finding = f"Last week's anonymous events that count for their own visitor only: {_part(own_only, anonymous)}."
    return [_check("visitor_addresses", not share_an_address(anonymous, own_only), finding, SHARED_ADDRESS_ADVICE)]


def _check(name: str, passed: bool, finding: str, advice: str) -> DataCheck:
    return DataCheck(name, passed, finding, None if passed else advice)


def _part(count: int, total: int) -> str:
    return f"{count:,} of {total:,}"


def _such_as(ids: Sequence[str], most: int = EXAMPLES) -> str:
    return ", such as " + ", ".join(f"“{item_id}”" for item_id in ids[:most]) if ids else ""
