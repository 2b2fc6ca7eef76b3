"""Serving a page: several lists for one user, with no product twice."""

import asyncio
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager

from service.experiments.serving import ListServer
from service.recommender.options import RankingOptions
from service.recommender.replies import Recommendations
from solver.scoring.query import Query
from store.domain.errors import InvalidError, NotFoundError


async def answer_page(
    shelves: Sequence[ListServer], query: Query, caller: Hashable, shown: Sequence[str], used_anchors: Sequence[str]
) -> list[Recommendations]:
    """Rank each shelf without the products of those before it, and those that a later one pins.

    `shown` and `used_anchors` are those of the shelves that the page has from an earlier call.
    No list is logged until all have been ranked, since a page that fails shows none.
    """
    assignments = [await shelf.assignment_async(query) for shelf in shelves]
    asked = []
    for number, (shelf, assignment) in enumerate(zip(shelves, assignments, strict=True)):
        with of_shelf(number), shelf.errors_for_its_key():
            asked.append(shelf.options(assignment))
    pinned = [
        [] if assignment and assignment.shows_nothing else _pinned(options)
        for options, assignment in zip(asked, assignments, strict=True)
    ]
    replies: list[Recommendations] = []
    for number, (shelf, options, assignment) in enumerate(zip(shelves, asked, assignments, strict=True)):
        taken = [*shown, *(item["item_id"] for reply in replies for item in reply["items"])]
        reserved = [item_id for later in pinned[number + 1 :] for item_id in later if item_id not in pinned[number]]
        anchors = [*used_anchors, *(anchor["item_id"] for reply in replies if (anchor := reply.get("anchor")))]
        options = options.changed(exclude=[*(options.exclude or ()), *taken, *reserved], used_anchors=anchors)
        with of_shelf(number), shelf.errors_for_its_key():
            replies.append(await shelf.ranked(query, options, assignment, caller))
        # Each shelf may have taken the event loop for as long as a whole request may.
        await asyncio.sleep(0)
    return list(map(ListServer.shown, shelves, replies, asked, assignments))


def _pinned(options: RankingOptions) -> list[str]:
    return [pin.item_id for pin in options.pins or () if 0 < pin.position - options.offset <= options.k]


@contextmanager
def of_shelf(number: int) -> Iterator[None]:
    """Begin an error's field with the shelf that has it."""
    try:
        yield
    except (InvalidError, NotFoundError) as error:
        raise type(error)(f"shelves.{number}.{error}") from None
