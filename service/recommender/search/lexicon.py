"""The index as one caller sees it. A word that only hidden items or closed features have does not exist here."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from service.state.catalogue import Catalogue
from service.state.costs import spend
from service.state.search.index import SearchIndex
from solver.numerics.arrays import Indices, Mask, Vector
from solver.scoring.matching import live_postings, side_by_side
from store.search.fields import Role, role_of
from store.search.languages import DEFAULT_LANGUAGE, stem

NO_POSTINGS: Indices = np.zeros((0, 3), np.int32)
_POSTINGS_PER_MICROSECOND = 300


class Scope(NamedTuple):
    """The items that are searched."""

    owners: Indices
    """As the index has them, but zero for every other item."""
    shares: Vector
    """The part of its product that each is, so that a word is no commoner for being in many sizes."""
    products: float

    @classmethod
    def of(cls, index: SearchIndex, catalogue: Catalogue, searched: Mask) -> "Scope":
        spend(len(catalogue) / 50)
        owners = index.owners[: len(searched)] * searched[: len(index.owners)]
        items = np.flatnonzero(owners)
        products = catalogue.products.of(items)
        sizes = np.bincount(products)
        shares = np.zeros(len(owners), np.float32)
        shares[items] = 1 / sizes[products]
        return cls(owners, shares, float(np.count_nonzero(sizes)))


def field_weights(names: list[str], stated: Mapping[str, float], shown: Collection[str] | None) -> Vector:
    """Return how much a word counts in each field.

    For a public key, `shown` are the features that its placement shows. Of the others, it searches only those that the
    setting names, and those that every shop's pages show, such as a brand.
    """

    def weight(name: str) -> float:
        is_closed = shown is not None and role_of(name) is Role.OTHER and name not in shown
        return stated.get(name, 0 if is_closed else role_of(name).value)

    spend(len(names))
    return np.array([1, 1, *map(weight, names[2:])], np.float64)


class Lexicon:
    """Finds postings, for one query."""

    def __init__(
        self, index: SearchIndex, scope: Scope, weights: Vector, is_a_word: Callable[[str], bool] | None
    ) -> None:
        self.index = index
        self.scope = scope
        self.weights = weights
        self.is_a_word = is_a_word
        """Tells the language's words from typing mistakes, where there is a model that knows them."""
        self.language = index.language
        self._found: dict[str, Indices] = {}

    def postings(self, token: str) -> Indices:
        if (found := self._found.get(token)) is None:
            found = self._found[token] = self._live([segment.postings(token) for segment in self.index.segments])
        return found

    def prominent_postings(self, token: str) -> Indices:
        """Return those outside descriptions, which is enough for a word that nearly every text has."""
        return self._live([segment.postings(token) for segment in self.index.segments], is_prominent=True)

    def completions(self, beginning: str, *, is_prominent: bool = False) -> Indices:
        """Return the postings of all the longer tokens that begin so."""
        return self._live([segment.postings_after(beginning) for segment in self.index.segments], is_prominent)

    def forms(self, word: str) -> list[str]:
        """Return the word and then the others of its stem, whether or not they have postings."""
        root = stem(word, self.language)
        others = {form for segment in self.index.segments for form in segment.forms(root, self.language)}
        if self.language != DEFAULT_LANGUAGE and word.isascii() and len(word) > 3:
            # Shops of every language sell "sneakers".
            others.add(word[:-1] if word.endswith("s") else f"{word}s")
        return [word, *sorted(others - {word})]

    def near(self, word: str, mistakes: int) -> list[tuple[str, int]]:
        spend(30 + mistakes**3 * self.scope.products / 2_000)
        return sorted({found for segment in self.index.segments for found in segment.near(word, mistakes)})

    def compounds(self, word: str) -> list[str]:
        """Return the longer words that end in any form of this one."""
        spend(30 + self.scope.products / 200)
        root = stem(word, self.language)
        return sorted({found for segment in self.index.segments for found in segment.compounds(root, self.language)})

    def side_by_side(self, first: str, second: str) -> Indices:
        """Return the postings of where a token is followed by another, in any of its forms."""
        if not any(segment.postings(first) is not None for segment in self.index.segments):
            return NO_POSTINGS
        after = [found for form in self.forms(second) if len(found := self.postings(form))]
        if not (after and len(before := self.postings(first))):
            return NO_POSTINGS
        return side_by_side(before, np.concatenate(after), len(self.scope.owners))

    def _live(self, by_segment: Iterable[Indices | None], is_prominent: bool = False) -> Indices:
        parts = []
        least = Role.OTHER.value * is_prominent
        for segment, postings in zip(self.index.segments, by_segment, strict=True):
            if postings is not None:
                spend(5 + len(postings) / _POSTINGS_PER_MICROSECOND)
                parts.append(live_postings(postings, segment.serial, self.scope.owners, self.weights, least))
        return parts[0] if len(parts) == 1 else np.concatenate(parts) if parts else NO_POSTINGS
