"""Reading an experiment's facts from the rows of its lists, credits and events. Ignored users are left out."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import orjson
from sqlalchemy import Connection, Result, Text, bindparam, func, select, text

from solver.meanings import HAVING, Meaning
from solver.numerics.arrays import Indices
from store.domain.limits import MAX_VARIANTS
from store.impressions.counts import IN_PERIOD, Period
from store.impressions.currencies import UNNAMED
from store.impressions.departures import user_keys
from store.impressions.facts import CREDIT, EARLIER, EARNING, PURCHASE, USER, VARIANT_BITS, Facts
from store.impressions.lists import MICROS_PER_DAY, earliest_written
from store.impressions.pair_events import read_pair_events
from store.impressions.placements import Experiment
from store.impressions.revenue import net_revenues, standing_purchases
from store.reading.joined import join_sql, numbered_texts, split_integers
from store.sql.datasets import Dataset
from store.sql.json_rows import select_rows
from store.sql.tables import EVENT_TIME, daily_lists, exposures, in_slices

PRIOR_DAYS = 90
"""How far before an experiment its cap and its covariate look."""

# Naming every variant lets the primary key find the user.
_EXPOSED = f"""
    FROM exposures t WHERE dataset_id = :dataset AND experiment = :experiment
    AND variant IN {tuple(range(MAX_VARIANTS))} AND {{users}}
"""
_EVERY_LIST = f"""
    SELECT user_id, shown_at * {2**VARIANT_BITS} + variant AS list
    FROM impressions t WHERE dataset_id = :dataset AND experiment = :experiment AND {{users}}
"""
_FIRST_LISTS = f"SELECT user_id, first_at * {2**VARIANT_BITS} + variant AS list {_EXPOSED} AND first_at < :end"
_FIRST_IN_PERIOD = f"""
    SELECT user_id, coalesce((
        SELECT min(shown_at) FROM impressions WHERE dataset_id = :dataset AND experiment = :experiment
        AND variant = t.variant AND user_id = t.user_id AND {IN_PERIOD}
    ), first_at) * {2**VARIANT_BITS} + variant {_EXPOSED} AND first_at < :start AND last_at >= :start
"""
_FIRST_IN_PERIOD_BY_SCAN = f"""
    SELECT user_id, min(shown_at) * {2**VARIANT_BITS} + variant FROM impressions t
    WHERE dataset_id = :dataset AND experiment = :experiment AND {IN_PERIOD} AND {{users}} GROUP BY user_id, variant
"""
_SCANNED_SHARE = 0.2
"""For an experiment with this share of a dataset's lists, a scan of them all is quicker than a search for each user."""
_CREDITED = "FROM credits t WHERE dataset_id = :dataset AND {of_experiment} AND shown_at >= :start AND {users}"
# A key that is not an event's time is negative.
_CREDITS = f"""
    SELECT user_id, type, shown_at * {2**VARIANT_BITS} + variant AS list, delay,
    CASE WHEN "timestamp" > 0 THEN "timestamp" ELSE coalesce((
        SELECT {EVENT_TIME} FROM interactions i
        WHERE i.dataset_id = :dataset AND i.user_id = t.user_id AND i.item_id = t.item_id
        AND i.type = t.type AND i."timestamp" = t."timestamp"
    ), shown_at) END AS time {_CREDITED}
"""
_WITH_REVENUE = (
    f'SELECT user_id, item_id, type, "timestamp", variant, shown_at, delay {_CREDITED} AND revenue IS NOT NULL'
)
_BOUGHT = f"""
    SELECT DISTINCT user_id, item_id FROM interactions t
    WHERE dataset_id = :dataset AND (revenue IS NOT NULL OR type NOT IN :other_types) AND {EVENT_TIME} >= :began
    AND {{users}} AND user_id IN (SELECT user_id {_EXPOSED})
"""
# Refunds are left out: one that came after the start would let the experiment move its own cap.
_SPENT_BEFORE = f"""
    SELECT user_id, {EVENT_TIME}, revenue, coalesce(currency, '{UNNAMED}'), coalesce((
        SELECT max(merged_at) FROM merged_users WHERE dataset_id = :dataset AND merged_into = t.user_id
    ), 0) FROM interactions t
    WHERE dataset_id = :dataset AND revenue > 0 AND coalesce(weight, 1) > 0 AND type NOT IN :other_types AND {{users}}
    AND {EVENT_TIME} >= CAST(:began AS BIGINT) - {PRIOR_DAYS * MICROS_PER_DAY} AND {EVENT_TIME} < :began
"""

_Tuples = list[tuple[Any, ...]]
"""Rows that begin with a user's id."""


class Users(NamedTuple):
    """Those of one part: a condition on `t.user_id` with its parameters, and any ids that it names."""

    condition: str = "t.user_id IS NOT NULL"
    params: Mapping[str, str] = {}
    named: Sequence[str] = ()

    @classmethod
    def between(cls, low: str | None, high: str | None) -> Self:
        bounds = {"low": ("t.user_id >= :low", low), "high": ("t.user_id < :high", high)}
        given = {name: bound for name, (_, bound) in bounds.items() if bound is not None}
        return cls(" AND ".join(bounds[name][0] for name in given), given) if given else cls()

    @classmethod
    def with_ids(cls, connection: Connection, user_ids: Sequence[str]) -> Self:
        rows = orjson.dumps([(user_id,) for user_id in user_ids]).decode()
        return cls(f"t.user_id IN ({select_rows(connection, exposures, ['user_id'])})", {"rows": rows}, user_ids)


class FactReader(NamedTuple):
    """Reads one experiment's facts, within one transaction."""

    connection: Connection
    dataset: Dataset
    experiment: Experiment
    began: int
    """Payments from this time on are the experiment's, and those before it are earlier ones."""
    only_for: Period | None = None
    """If given, only what one report on this period needs is read, which is far less."""

    def everyone(self, lists_at_once: int) -> Iterator[Facts]:
        """Yield all the facts, in parts whose users have about so many lists."""
        for low, high in pairwise([None, *self._boundaries(lists_at_once), None]):
            yield self.read(Users.between(low, high))

    def read(self, users: Users) -> Facts:
        list_users, lists = self._columns(self._lists_query(), users, ["user_id"], ["list"])
        credit_users, type_cells, *credited = self._columns(
            _CREDITS, users, ["user_id", "type"], ["list", "delay", "time"]
        )
        earnings, purchases = self._money(users)
        needs_earlier = self.only_for is None or self.experiment.metric == "revenue"
        earlier = list(map(tuple, self._execute(_SPENT_BEFORE, users, meant=HAVING).all())) if needs_earlier else []
        money = {EARNING: earnings, PURCHASE: purchases, EARLIER: earlier}
        named = [[row[0] for row in rows] for rows in money.values()]
        user_ids, places = numbered_texts(list_users, credit_users, *named, users.named)

        people = np.zeros(len(user_ids), USER)
        if self.only_for is None:
            # Sorted keys are much quicker to look up.
            keys = user_keys(self.dataset, user_ids.to_pylist())
            people["key"] = np.sort(keys)
            places = [people["key"].searchsorted(keys)[each] for each in places]
        people["lists"] = np.bincount(places[0], minlength=len(people))
        types, [type_places] = numbered_texts(type_cells)
        credits = _credits(places[1], type_places, *credited)
        tables = [np.array([(0, *row[1:]) for row in rows], dtype) for dtype, rows in money.items()]
        for table, own in zip(tables, places[2:], strict=False):
            table["user"] = own
        by_user = lists[np.argsort(places[0], kind="stable")]
        return Facts(people, by_user, credits, tables[0], tables[1], tables[2], types.to_pylist())

    def _lists_query(self) -> str:
        """A report needs a user's first list in each variant, and their first in its period."""
        if self.only_for is None:
            return _EVERY_LIST
        if self.only_for.start <= 0:
            return _FIRST_LISTS
        days = daily_lists.c
        sums = select(func.sum(days.lists).filter(days.experiment == self.experiment.id), func.sum(days.lists))
        own, everyones = self.connection.execute(sums.where(days.dataset_id == self.dataset.id)).one()
        is_scanned = (own or 0) > _SCANNED_SHARE * int(everyones or 0)
        return f"{_FIRST_LISTS} UNION ALL {_FIRST_IN_PERIOD_BY_SCAN if is_scanned else _FIRST_IN_PERIOD}"

    def _money(self, users: Users) -> tuple[_Tuples, _Tuples]:
        """Return the rows of `Facts.earnings` and of `Facts.purchases`."""
        credited: dict[Any, Any] = {row[:4]: row[4:] for row in self._execute(_WITH_REVENUE, users).all()}
        bought = map(tuple, self._execute(_BOUGHT, users, meant=[Meaning.PURCHASE]).all())
        earnings: _Tuples = []
        purchases: _Tuples = []
        # No refund is set against a look.
        looks = [name for name in self.dataset.event_types if self.dataset.meanings.of(name) is Meaning.LOOK]
        for pairs in in_slices(list(dict.fromkeys(chain(bought, (key[:2] for key in credited))))):
            events = read_pair_events(self.connection, self.dataset, pairs, looks)
            left = net_revenues(events, self.dataset.meanings)
            for event, amount in left.items():
                if credit := credited.get(event.key):
                    earnings.append((event.user_id, *credit, amount, event.currency or UNNAMED))
            for event in standing_purchases(events, self.dataset.meanings, left):
                if event.time >= self.began:
                    purchases.append((event.user_id, event.time, left.get(event, np.nan), event.currency or UNNAMED))
        return earnings, purchases

    def _columns(self, query: str, users: Users, texts: Sequence[str], integers: Sequence[str]) -> list[Any]:
        """Return each column of texts as `numbered_texts` takes it, and then each of integers as an array."""
        joins = [join_sql(self.connection, name, is_text=name in texts) for name in (*texts, *integers)]
        row = self._execute(f"SELECT count(*), {', '.join(joins)} FROM ({query}) AS found", users).one()
        count, *joined = list(row)
        return [
            *(cells or b"" for cells in joined[: len(texts)]),
            *(split_integers(cells, count) for cells in joined[len(texts) :]),
        ]

    def _execute(self, query: str, users: Users, meant: Sequence[Meaning] = ()) -> Result[Any]:
        dataset = self.dataset
        # For some of the users, the sum keeps a planner from the index of the whole experiment's credits.
        of_experiment = "experiment + 0 = :experiment" if users.params else "experiment = :experiment"
        condition = f"{users.condition} AND {dataset.not_ignored('t.user_id')}"
        statement = text(query.format(users=condition, of_experiment=of_experiment))
        if meant:
            # A dataset of very many types does not list them all, so those that mean something else are named.
            others = [name for name in dataset.event_types if dataset.meanings.of(name) not in meant]
            statement = statement.bindparams(bindparam("other_types", others, Text, expanding=True))
        params = {"dataset": dataset.id, "experiment": self.experiment.id, "began": self.began}
        return self.connection.execute(statement, {**params, **(self.only_for or Period())._asdict(), **users.params})

    def _boundaries(self, lists_at_once: int) -> Iterator[str]:
        """Yield ids that cut the users of the busiest variant, and so all users, into equal parts."""
        days = daily_lists.c
        sums = select(days.variant, func.sum(days.lists)).group_by(days.variant)
        own = sums.where(days.dataset_id == self.dataset.id, days.experiment == self.experiment.id)
        lists = {variant: int(count) for variant, count in self.connection.execute(own)}
        if (parts := -(-sum(lists.values()) // lists_at_once)) < 2:
            return
        ids = select(exposures.c.user_id).where(
            *_of_experiment(self.dataset, self.experiment), exposures.c.variant == max(lists, key=lists.__getitem__)
        )
        size = (self.connection.scalar(select(func.count()).select_from(ids.subquery())) or 0) // parts + 1
        after = ids.order_by(exposures.c.user_id).offset(size).limit(1)
        boundary: str | None = ""
        while boundary := self.connection.scalar(after.where(exposures.c.user_id >= boundary)):
            yield boundary


def beginning_of(connection: Connection, dataset: Dataset, experiment: Experiment) -> int:
    """Return a `FactReader.began`. A list may seem older than its experiment, since the two go by different clocks."""
    first = connection.scalar(select(func.min(exposures.c.first_at)).where(*_of_experiment(dataset, experiment)))
    return earliest_written(min(experiment.started_at, first or experiment.started_at))


def _of_experiment(dataset: Dataset, experiment: Experiment) -> tuple[Any, ...]:
    return exposures.c.dataset_id == dataset.id, exposures.c.experiment == experiment.id


def _credits(users: Indices, types: Indices, lists: Indices, delays: Indices, times: Indices) -> Any:
    credits = np.empty(len(users), CREDIT)
    credits["user"] = users
    credits["type"] = types
    credits["shown_at"], credits["variant"] = np.divmod(lists, 2**VARIANT_BITS)
    credits["delay"] = delays
    credits["time"] = times
    return credits
