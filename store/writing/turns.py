"""Events with no time and no id by which a user changes their mind: to the cart, out of it, and into it again.

Such an event is a retry of one like it in the last five minutes, but not across its opposite. A pair's events are
therefore cut into turns, each of one side of one matter, and only the latest turn can be retried. So can the latest
few together, when a request that held them all is sent again.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple, TypeAlias

from solver.meanings import Meaning
from store.domain.event_types import Meanings, type_key
from store.writing.events import Event
from store.writing.retries import RETRY_MICROS


class _Side(NamedTuple):
    """Money is a matter of its own, or the cart that is emptied after an order would make its retry a second order."""

    is_money: bool
    is_against: bool


_SIDES = {
    Meaning.WANT: _Side(is_money=False, is_against=False),
    Meaning.HAVE: _Side(is_money=False, is_against=False),
    Meaning.UNDO: _Side(is_money=False, is_against=True),
    Meaning.DISLIKE: _Side(is_money=False, is_against=True),
    Meaning.PURCHASE: _Side(is_money=True, is_against=False),
    Meaning.REFUND: _Side(is_money=True, is_against=True),
}

_Matter: TypeAlias = tuple[str, str, bool]
"""A user, an item, and whether it is about money."""


class _Turn(NamedTuple):
    """Events of one side in a row."""

    is_against: bool
    said: dict[str, tuple[float | None, ...]]
    """For each type, the weight, the rating and the revenue of its last event that has no id."""


class Turns(NamedTuple):
    """The events to which the rule of five minutes does not apply."""

    new: set[Event]
    resent: set[Event]


def find_turns(stored: Iterable[Event], requests: Sequence[Sequence[Event]], meanings: Meanings) -> Turns:
    """Go through the requests in their order. `stored` must hold the recent events of their pairs."""
    found = Turns(set(), set())
    if meanings.present.isdisjoint(meaning for meaning, side in _SIDES.items() if side.is_against):
        return found
    nameless = (event for request in requests for event in request if event.is_nameless)
    if not (arrivals := [event.time for event in nameless if meanings.of(event.type) in _SIDES]):
        return found
    lately = range(min(arrivals) - RETRY_MICROS, max(arrivals) + 1)
    histories: dict[_Matter, list[_Turn]] = defaultdict(list)
    for matter, of_matter in _by_matter((event for event in stored if event.time in lately), meanings).items():
        histories[matter] = _in_turns(of_matter, meanings)
    for request in requests:
        for matter, of_matter in _by_matter(request, meanings).items():
            if _repeats(_in_turns(of_matter, meanings), histories[matter]):
                found.resent.update(event for event in of_matter if event.is_nameless)
            else:
                found.new.update(event for event in of_matter if _extend(histories[matter], event, meanings))
    return found


def _by_matter(events: Iterable[Event], meanings: Meanings) -> dict[_Matter, list[Event]]:
    matters = defaultdict(list)
    for event in sorted(events, key=attrgetter("time")):
        if side := _SIDES.get(meanings.of(event.type)):
            matters[event.user_id, event.item_id, side.is_money].append(event)
    return matters


def _in_turns(events: Iterable[Event], meanings: Meanings) -> list[_Turn]:
    turns: list[_Turn] = []
    for event in events:
        _extend(turns, event, meanings)
    return turns


def _extend(turns: list[_Turn], event: Event, meanings: Meanings) -> bool:
    """Add an event, and say whether it is nameless and the first of its type since its opposite."""
    is_against = _SIDES[meanings.of(event.type)].is_against
    if not turns or turns[-1].is_against != is_against:
        turns.append(_Turn(is_against, {}))
    if not event.is_nameless:
        return False
    is_first = type_key(event.type) not in turns[-1].said
    turns[-1].said[type_key(event.type)] = event.weight, event.rating, event.revenue
    return is_first and len(turns) > 1


def _repeats(turns: Sequence[_Turn], history: Sequence[_Turn]) -> bool:
    """Say whether a request has several turns, with which the history already ends."""
    return 1 < len(turns) <= len(history) and all(
        turn.is_against == earlier.is_against and turn.said.items() <= earlier.said.items()
        for turn, earlier in zip(turns, history[-len(turns) :], strict=True)
    )
