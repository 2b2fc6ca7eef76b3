"""One sentence for an explanation, written for the shopper. It gives the reasons that speak most for the item."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.claims import Claims, Clause
from service.recommender.replies import Fact
from service.recommender.users import User
from service.state.costs import lazy
from solver.meanings import Meaning, Standing, Subject
from store.domain.event_types import CHOSE, LIKED, RATED, Verb
from store.features.text import words_of

MOST_REASONS = 3
MIN_SHARE = 0.3
"""A lesser reason is named if it gives at least this share of what the first one gives."""
NAMESAKE = "another item of this name"

_WAITING_IN = {Subject.CART: "in your cart", Subject.WISH_LIST: "on your wish list"}


class Cause(NamedTuple):
    """What a part of a score is owed to."""

    kind: Literal["item", "friend", "feature", "baseline", "other"]
    name: str | None = None
    source: int | None = None
    """The item, if it is one that may be named."""


BASELINE = Cause("baseline")
Reason: TypeAlias = tuple[Cause, float]
"""A cause, with what it adds to the score."""
Reasons: TypeAlias = Mapping[str, Sequence[Reason]]
"""For each leading signal, the strongest first, the causes through which it speaks most for an item."""


class Summary(NamedTuple):
    """A sentence, with the facts behind what it says of other people."""

    text: str
    facts: list[Fact]


class Narrator:
    """What the sentences of one list may say: of its items, of its user, and of other people."""

    def __init__(self, context: ServingContext, user: User) -> None:
        self.catalogue = context.catalogue
        self.meanings = context.dataset.meanings
        self.user = user
        self.snapshot = context.model.snapshot
        self.is_rating = self.snapshot.model.rating_range is not None
        state = user.state
        self.claims = Claims(context.events().tallies, state.at, math.inf if state.is_now else state.at)
        self._verbs: dict[int, Verb] = {}

    def summary(self, clauses: Sequence[Clause]) -> Summary:
        """Join the clauses that speak for an item. With none, say that it is simply more to see."""
        if not clauses:
            return Summary("More from the shop." if Meaning.PURCHASE in self.meanings.present else "More to see.", [])
        return Summary(because(clauses), [clause.fact for clause in clauses if clause.fact])

    def name(self, source: int, item: int) -> str:
        """Return what to call an item in the sentence of another."""
        catalogue = self.catalogue
        title = catalogue.product_title(source)
        is_namesake = title and title.casefold() == (catalogue.product_title(item) or "").casefold()
        return NAMESAKE if is_namesake else title or catalogue.ids[source]

    def is_like(self, source: int, item: int) -> bool:
        """Say whether most words of each title are in the other. One shared word may be a brand, or a colour."""
        first = _title_words(self.catalogue.product_title(source))
        second = _title_words(self.catalogue.product_title(item))
        return source != item and 2 * len(first & second) > max(len(first), len(second))

    def followed(self, source: int, item: int) -> Clause | None:
        if source == item or not (followers := self.claims.followers(source, item)):
            return None
        return self.claims.followed(followers, self.catalogue.ids[source], self.name(source, item))

    def crowd(self, item: int, is_rising: bool) -> list[Clause]:
        """Say that an item is trending, or else that it is popular, if it is either."""
        clause = (self.claims.trending(item) if is_rising else None) or self.claims.popular(item)
        return [clause] if clause else []

    def verb(self, item: int) -> Verb:
        """Return what the user did with an item of theirs."""
        if (verb := self._verbs.get(item)) is None:
            verb = self._verbs[item] = self.verb_of_event(item, self._types.get(item, ""))
        return verb

    def waiting_in(self, item: int) -> str | None:
        """Say where an item of the user's is waiting to be bought, if it is."""
        history, feedback, *_ = self.user.state
        if item not in feedback.items[feedback.standings == Standing.WANTS]:
            return None
        own = np.flatnonzero((history.items == item) & (history.meanings == Meaning.WANT) & (history.kept > 0))
        return _WAITING_IN.get(self.meanings.sense(history.types[own[-1]]).subject) if len(own) else None

    def verb_of_event(self, item: int, event_type: str) -> Verb:
        if self.meanings.has_verb(event_type):
            return self.meanings.sense(event_type).verb
        feedback = self.user.state.feedback
        rating = float(feedback.ratings[feedback.items.searchsorted(item)])
        if math.isnan(rating):
            # A log with times is as likely to hold views or clicks as likes.
            return CHOSE if self.snapshot.blend.timed else LIKED
        # With no threshold a rating of one star is a positive too, and nobody would call it a like.
        threshold = self.meanings.min_rating
        return LIKED if threshold is not None and rating >= threshold else RATED

    @lazy
    def _types(self) -> dict[int, str]:
        """For each item, the type of the event that means most among those that count, and of those the latest."""
        history = self.user.state.history
        if not any(history.types):
            return {}
        items = history.items.tolist()
        stands = (history.kept > 0) & (history.meanings <= Meaning.PURCHASE)
        order = np.lexsort((history.meanings, history.strengths > 0, stands))
        return {items[event]: history.types[event] for event in order.tolist()}


@lru_cache(maxsize=4_096)
def _title_words(title: str | None) -> frozenset[str]:
    return frozenset(words_of(title or ""))


class Wording(Protocol):
    """Finds the clauses for the items of one kind of list."""

    def clauses(self, narrator: Narrator, item: int, reasons: Reasons, is_rising: bool) -> list[Clause]:
        """`is_rising` says whether the item has more of the recent events than it usually has."""


class ForYou(NamedTuple):
    """The wording of a personal list: for each leading signal, its largest causes."""

    group: str | None = None
    """The user's, where the baseline depends on it."""

    def clauses(self, narrator: Narrator, item: int, reasons: Reasons, is_rising: bool) -> list[Clause]:
        claims: list[Clause] = []
        causes: list[Cause] = []
        named: set[int | None] = set()
        for signal, own in reasons.items():
            # A lesser signal is passed over if it would only name the same item again.
            if not own or own[0][0].source in named:
                continue
            least = MIN_SHARE * own[0][1]
            strong = [cause for cause, size in own if size >= least and cause.source not in named]
            if claimed := _claim(narrator, item, signal, strong):
                claims.append(claimed.clause)
                named.add(claimed.source)
            else:
                used = strong[: 1 if signal != "taste" else MOST_REASONS if len(reasons) == 1 else 2]
                causes += used
                named.update([cause.source for cause in used if cause.source is not None])
        if (item in named or not (claims or causes)) and (place := narrator.waiting_in(item)):
            return [Clause(f"still {place}")]
        if causes:
            claims += self._of_causes(narrator, item, causes)
        if "trend" in reasons or (not self.group and BASELINE in causes):
            claims += narrator.crowd(item, is_rising)
        return claims

    def _of_causes(self, narrator: Narrator, item: int, causes: Sequence[Cause]) -> Iterator[Clause]:
        """Name the causes, with one clause for those of each kind and verb."""
        names: dict[tuple[str, Verb | None], list[str]] = {}
        own_verb = None
        for kind, name, source in causes:
            if source == item:
                own_verb = narrator.verb(item)
            elif source is not None:
                verb = None if narrator.is_rating else narrator.verb(source)
                names.setdefault(("item", verb), []).append(narrator.name(source, item))
            elif kind != "baseline" or self.group:
                names.setdefault(("other" if kind == "item" else kind, None), []).append(name or "")
        if own_verb:
            alike = names.pop(("item", own_verb), None)
            yield Clause(f"you {own_verb.of('it')} before" + (f", as well as {_joined(alike)}" if alike else ""))
        for (what, verb), named in names.items():
            yield Clause(f"you {verb.of(_joined(named))}" if verb else self._suits(what, named))

    def _suits(self, kind: str, names: list[str]) -> str:
        if kind == "item":
            # A low rating of an unlike item counts in favour too, so a rating model does not say "liked".
            return f"your ratings of {_joined(names)} point to it"
        if kind == "feature":
            return f"it suits your profile ({', '.join(names)})" if names[0] else "it suits your profile"
        if kind == "baseline":
            return f"it suits your group ({self.group})"
        if kind == "friend" and names[0]:
            return f"it suits the taste of your friend{'s' if len(names) > 1 else ''} {_joined(names)}"
        return "it suits your friends' taste" if kind == "friend" else "it suits your taste"


class _Claimed(NamedTuple):
    clause: Clause
    source: int


def _claim(narrator: Narrator, item: int, signal: str, causes: Sequence[Cause]) -> _Claimed | None:
    """Return what a signal can say beyond naming its causes, if anything, with the item that it is about."""
    for _, _, source in causes if signal in ("sequence", "text") else ():
        if source is None:
            continue
        if signal == "sequence" and (clause := narrator.followed(source, item)):
            return _Claimed(clause, source)
        if signal == "text" and narrator.is_like(source, item) and (name := narrator.name(source, item)) != NAMESAKE:
            return _Claimed(Clause(f"it is like {name}, which you {narrator.verb(source).of('')}"), source)
    return None


def leading_signals(signals: Mapping[str, float]) -> list[str]:
    """Name the signals that speak most for an item, the strongest first. A sole signal always leads."""
    if len(signals) == 1:
        return list(signals)
    ranked = sorted(signals, key=signals.__getitem__, reverse=True)[:MOST_REASONS]
    return [name for name in ranked if signals[name] > 0 and signals[name] >= MIN_SHARE * signals[ranked[0]]]


def runner_up(signals: Mapping[str, float]) -> list[str]:
    """Name the personal signal that speaks most for an item, which is told where nothing can be said of the trend."""
    personal = [name for name, value in signals.items() if name != "trend" and value > 0]
    return [max(personal, key=signals.__getitem__)] if personal else []


def because(clauses: Sequence[Clause]) -> str:
    """Join clauses into a sentence."""
    *others, last = [clause.text for clause in clauses]
    separator = "; " if len(others) > 1 and any(", " in clause.text for clause in clauses) else ", "
    text = separator.join([*others, f"and {last}"]) if others else last
    return f"Because {text}." if text.startswith(("you", "it ")) else f"{text[0].upper()}{text[1:]}."


def _joined(names: Sequence[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last
