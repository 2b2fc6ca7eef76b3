"""Serving a page: several lists for one user, with no product twice."""

import asyncio
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from service.experiments.serving import ListServer
from service.recommender.options import RankingOptions
from service.recommender.replies import Recommendations
from solver.scoring.query import Query
from store.domain.errors import InvalidError, NotFoundError
from store.domain.placements import Assignment


class _Shelf(NamedTuple):
    """One list of a page, as this user is to get it."""

    number: int
    server: ListServer
    assignment: Assignment | None
    options: RankingOptions
    pinned: set[str]

    @property
    def is_search(self) -> bool:
        return self.options.query is not None


async def answer_page(
    servers: Sequence[ListServer], query: Query, caller: Hashable, shown: Sequence[str], used_anchors: Sequence[str]
) -> list[Recommendations]:
    """Rank each shelf without the products of those before it, and those that a later one pins.

    A search chooses before the others, since its user would miss a match. `shown` and `used_anchors` are those of the
    shelves that the page has from an earlier call. No list is logged until all have been ranked, since a page that
    fails shows none.
    """
    shelves = [await _shelf(number, server, query, caller) for number, server in enumerate(servers)]
    waiting = sorted(shelves, key=lambda shelf: not shelf.is_search)
    taken = list(shown)
    anchors = list(used_anchors)
    replies: dict[int, Recommendations] = {}
    while waiting:
        shelf = waiting.pop(0)
        reserved = () if shelf.is_search else {name for later in waiting for name in later.pinned} - shelf.pinned
        exclude = [*(shelf.options.exclude or ()), *taken, *reserved]
        options = shelf.options.changed(exclude=exclude, used_anchors=anchors)
        with of_shelf(shelf.number), shelf.server.errors_for_its_key():
            reply = replies[shelf.number] = await shelf.server.ranked(query, options, shelf.assignment, caller)
        taken += [item["item_id"] for item in reply["items"]]
        if anchor := reply.get("anchor"):
            anchors.append(anchor["item_id"])
        # Each shelf may have taken the event loop for as long as a whole request may.
        await asyncio.sleep(0)
    return [shelf.server.shown(replies[shelf.number], shelf.options, shelf.assignment) for shelf in shelves]


async def _shelf(number: int, server: ListServer, query: Query, caller: Hashable) -> _Shelf:
    assignment = await server.assignment_async(query)
    with of_shelf(number), server.errors_for_its_key():
        options = server.options(assignment)
        return _Shelf(number, server, assignment, options, await server.pinned(query, options, assignment, caller))


@contextmanager
def of_shelf(number: int) -> Iterator[None]:
    """Begin an error's field with the shelf that has it."""
    try:
        yield
    except (InvalidError, NotFoundError) as error:
        raise type(error)(f"shelves.{number}.{error}") from None
