"""What purchases earned, less their refunds.

It is worked out when a report is read, so it follows the present meanings, and a refund counts however late it comes.
"""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter

import numpy as np

from solver.meanings import HAVING, Meaning, Subject
from solver.models.data import TypeRules
from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.event_types import Meanings
from store.domain.feedback import Events, fold, fold_singly, numbered, rules_of, seconds_of
from store.impressions.pair_events import PairEvent


def net_revenues(events: Sequence[PairEvent], meanings: Meanings) -> dict[PairEvent, float]:
    """Return what is left of each payment, given all the events of some pairs, by pair and then by time.

    A refund takes off its own revenue. With none, or in another currency, it takes off the share that it cancels.
    """
    columns, rules = _as_columns(events, meanings)
    meant = fold_singly(columns, rules).event_meanings
    amounts = np.array([event.revenue for event in events], np.float64)
    pays = np.isin(meant, HAVING) & ~np.isnan(amounts)
    # An untyped line of a negative quantity is a dislike, but its negative sum has still gone back.
    refunds = (meant == Meaning.REFUND) | (np.isin(meant, (Meaning.DISLIKE, Meaning.NONE)) & (amounts < 0))
    columns, rules = _as_purchases(columns, rules, pays)
    columns = columns._replace(times=_after_their_orders(events, columns.times, pays, refunds))
    targets = fold(columns, rules).event_targets

    stated = refunds & ~np.isnan(amounts)
    for refund in np.flatnonzero(stated & (targets >= 0)).tolist():
        stated[refund] = _in_one_currency(events[refund], events[targets[refund]])
    left = np.where(pays, amounts, 0)
    left[~stated] *= fold(columns.at(~stated), rules).event_kept
    for refund in np.flatnonzero(stated).tolist():
        owed = abs(amounts[refund])
        for payment in _refunded(refund, targets[refund], columns.pairs, columns.times):
            if left[payment] > 0 and _in_one_currency(events[refund], events[payment]):
                taken = min(owed, left[payment])
                left[payment] -= taken
                owed -= taken
            if not owed or columns.baskets[payment] == columns.baskets[refund] != 0:
                break
    return {events[payment]: float(left[payment]) for payment in np.flatnonzero(pays).tolist()}


def standing_purchases(
    events: Sequence[PairEvent], meanings: Meanings, left: Mapping[PairEvent, float]
) -> Iterator[PairEvent]:
    """Yield each purchase or payment that is not wholly refunded. `left` is the events' `net_revenues`."""
    folded = fold(*_as_columns(events, meanings))
    is_kept_purchase = (folded.event_meanings == Meaning.PURCHASE) & (folded.event_kept > 0)
    for event, is_kept in zip(events, is_kept_purchase.tolist(), strict=True):
        # The last digits of a sum may outlast its refunds.
        if abs(left.get(event, 0)) > 1e-9 or (is_kept and not event.revenue):
            yield event


def _as_purchases(columns: Events, rules: TypeRules, pays: Mask) -> tuple[Events, TypeRules]:
    """Give the payments a type of their own, so that a paid download is cancelled by a refund, and by nothing else."""
    with_payment = rules._replace(
        meanings=np.append(rules.meanings, Meaning.PURCHASE),
        subjects=np.append(rules.subjects, Subject.ORDER),
        weights=np.append(rules.weights, np.nan),
    )
    return columns._replace(types=np.where(pays, len(rules.meanings), columns.types)), with_payment


def _after_their_orders(events: Sequence[PairEvent], times: Vector, pays: Mask, refunds: Mask) -> Vector:
    """Move a refund that names an order to no earlier than that order, since the two may have arrived out of turn."""
    order_of = attrgetter("user_id", "item_id", "basket_id")
    paid_at = {order_of(events[payment]): times[payment] for payment in np.flatnonzero(pays).tolist()}
    times = times.copy()
    for refund in np.flatnonzero(refunds).tolist():
        if events[refund].basket_id is not None:
            times[refund] = np.fmax(times[refund], paid_at.get(order_of(events[refund]), np.nan))
    return times


def _refunded(refund: int, target: int, pairs: Indices, times: Vector) -> list[int]:
    """Return the events that a refund's sum may come from: its target, then its pair's earlier ones, newest first."""
    own = np.arange(*pairs.searchsorted([pairs[refund], pairs[refund] + 1]))
    return [*([target] if target >= 0 else []), *own[~(times[own] > times[refund])][::-1]]


def _in_one_currency(one: PairEvent, other: PairEvent) -> bool:
    return one.currency == other.currency or None in (one.currency, other.currency)


def _as_columns(events: Sequence[PairEvent], meanings: Meanings) -> tuple[Events, TypeRules]:
    """Return what `fold` takes, with the pairs numbered as they come. Ratings bear on neither credit nor money."""
    pairs: dict[tuple[str, str], int] = {}
    baskets: dict[str | None, int] = {None: 0}
    type_names, types = numbered([event.type for event in events])
    columns = Events(
        np.array([pairs.setdefault((event.user_id, event.item_id), len(pairs)) for event in events], np.int64),
        types,
        np.array([event.weight for event in events], np.float64),
        np.full(len(events), np.nan),
        seconds_of(np.array([event.time for event in events], np.int64)),
        np.array([baskets.setdefault(event.basket_id, len(baskets)) for event in events], np.int64),
    )
    return columns, rules_of(meanings, type_names)
