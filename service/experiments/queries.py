"""What people searched for: the commonest queries of a report, and those that found nothing.

A box that suggests as you type asks for a list at every key. Only the text at which its user stopped is a search.
"""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from pydantic import BaseModel, Field

from store.impressions.searches import MOST_READ, LoggedSearch, SearchSample

MOST_QUERIES = 20
_TYPING_MICROS = 10 * 10**6
"""A query is unfinished if its user goes on with it within this time."""
_DELETING_MICROS = 3 * 10**6
"""This is shorter, since someone who has read the results may delete a query in order to type the next."""
_FOLLOWERS = 10
"""How many later lists are looked at. Lists with no user are of many people, whose keys come in turns."""


class QueryCount(BaseModel):
    """One query, whatever its case and spacing."""

    query: str = Field(description="In lower case, with single spaces.")
    users: int = Field(description="Those who searched for it. A search with no `user_id` adds none.")
    searches: int
    responders: int = Field(description="Those of the users who responded to any page of its results.")


class Searches(BaseModel):
    """The searches among a report's lists. Unfinished words, repeats within seconds, and later pages are none."""

    searches: int
    empty_searches: int = Field(description="Those that found nothing. A holdout's are not among them.")
    is_sample: bool = Field(
        description=f"Whether over {MOST_READ:,} lists had a query. All figures are then of so many: each day's last."
    )
    commonest: list[QueryCount] = Field(description=f"The {MOST_QUERIES} that most users searched for.")
    found_nothing: list[QueryCount] = Field(description="Likewise, counting only the searches that found nothing.")


def count_queries(sample: SearchSample) -> Searches | None:
    """Return None if no list had a query."""
    if not sample.searches:
        return None
    by_user = defaultdict(list)
    responders = defaultdict(set)
    for typed in sample.searches:
        search = typed._replace(query=_folded(typed.query))
        if search.is_first_page:
            by_user[search.user_id].append(search)
        if search.drew_response:
            responders[search.query].add(search.user_id)
    finished = [search for own in by_user.values() for search in _finished(own)]
    empty = [search for search in finished if search.found_nothing]
    return Searches(
        searches=len(finished),
        empty_searches=len(empty),
        is_sample=not sample.is_whole,
        commonest=_commonest(finished, responders),
        found_nothing=_commonest(empty, responders),
    )


def _folded(query: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", query).lower().split())


def _finished(own: Sequence[LoggedSearch]) -> Iterator[LoggedSearch]:
    """Yield those of one user's lists, which are in order of time, at which they stopped typing or responded."""
    longest = ""
    for place, search in enumerate(own):
        goes_on = place and search.shown_at - own[place - 1].shown_at <= _DELETING_MICROS
        longest = longest if goes_on and search.user_id and longest.startswith(search.query) else search.query
        # The first letters are the last to go when the box is emptied key by key.
        is_remnant = len(search.query) <= min(2, len(longest) / 2)
        is_replaced = any(_replaces(later, search) for later in own[place + 1 : place + 1 + _FOLLOWERS])
        if not is_replaced and (search.drew_response or not is_remnant):
            yield search


def _replaces(later: LoggedSearch, search: LoggedSearch) -> bool:
    """Say whether a later list is for the same words, or for the same with more typed or some deleted."""
    pause = later.shown_at - search.shown_at
    if search.drew_response and later.query != search.query:
        return False
    if later.query.startswith(search.query):
        # With no user, the same words may be someone else's.
        return pause <= _TYPING_MICROS and (search.user_id is not None or later.query != search.query)
    return search.user_id is not None and pause <= _DELETING_MICROS and search.query.startswith(later.query)


def _commonest(searches: Iterable[LoggedSearch], responders: Mapping[str, Collection[str | None]]) -> list[QueryCount]:
    """Rank queries by their users. Among those of one user each, the users take turns, so that none fills the table."""
    by_query: defaultdict[str, Counter[str | None]] = defaultdict(Counter)
    for search in searches:
        by_query[search.query][search.user_id] += 1
    taken: Counter[str | None] = Counter()
    ranks = {}
    for query, users in sorted(by_query.items(), key=lambda entry: (-entry[1].total(), entry[0])):
        sole_user = list(users) if len(users) == 1 else []
        taken.update(sole_user)
        ranks[query] = -len(users), sum(taken[user_id] for user_id in sole_user)
    return [
        QueryCount(
            query=query,
            users=len(by_query[query].keys() - {None}),
            searches=by_query[query].total(),
            responders=len(by_query[query].keys() & responders.get(query, ())),
        )
        for query in sorted(ranks, key=ranks.__getitem__)[:MOST_QUERIES]
    ]
