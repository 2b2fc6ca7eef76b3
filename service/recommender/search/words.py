"""The items that have a query's words."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from service.recommender.search.lexicon import NO_POSTINGS, Lexicon, Scope, field_weights
from service.recommender.search.reader import read_query
from service.recommender.search.readings import ReadQuery
from service.state.catalogue import Catalogue
from service.state.costs import spend
from service.state.dataset import DatasetState
from solver.numerics.arrays import Mask
from solver.scoring.matching import WordMatches, match_words
from store.search.languages import NOUN_LAST
from store.sql.datasets import Dataset


class WordSearch(NamedTuple):
    """A query, read against the items that one caller may find."""

    lexicon: Lexicon
    query: ReadQuery

    @classmethod
    def of(
        cls,
        state: DatasetState,
        dataset: Dataset,
        catalogue: Catalogue,
        text: str,
        *,
        shown: tuple[str, ...] | None = None,
        with_unlisted: bool = False,
        is_a_word: Callable[[str], bool] | None = None,
    ) -> "WordSearch":
        """`shown` are the features that a public key's placement shows, and None for any other key."""
        index = state.search.index(dataset)
        memo = catalogue.memo
        searched = catalogue.stored if with_unlisted else catalogue.offered
        scope = memo.get(("scope", with_unlisted), lambda: Scope.of(index, catalogue, searched), index.version)
        names = index.fields.names
        stated = dataset.settings.search_weights
        weights = memo.get(("field weights", shown), lambda: field_weights(names[:], stated, shown), len(names), stated)
        lexicon = Lexicon(index, scope, weights, is_a_word)
        return cls(lexicon, read_query(lexicon, text))

    def matches(self, allowed: Mask) -> WordMatches:
        lexicon, query = self
        rows = []
        qualities = []
        parts = [NO_POSTINGS]
        end = 0
        for place, word in enumerate(query.words):
            for postings, quality, is_telling, is_guess, _ in word.readings:
                rows.append((place, end, end + len(postings), is_telling, is_guess))
                qualities.append(quality)
                parts.append(postings)
                end += len(postings)
        spend(len(allowed) / 2_000 + end / 50)
        found = match_words(
            np.concatenate(parts),
            np.array(rows, np.int64).reshape(-1, 5),
            np.array(qualities, np.float64),
            np.array([word.importance for word in query.words], np.float64),
            lexicon.weights,
            lexicon.scope.shares,
            lexicon.scope.products,
            lexicon.index.titles,
            allowed,
            query.noun,
            lexicon.language in NOUN_LAST,
        )
        return WordMatches(*found)
