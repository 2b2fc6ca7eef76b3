"""Finding stored items for the people who run the shop: hidden ones too, and with no regard to taste."""

import numpy as np

from service.recommender.search.words import WordSearch
from service.state.dataset import DatasetState
from store.domain import limits
from store.sql.datasets import Dataset

MOST_FOUND = 1_000
INDEXING_SECONDS = 20
"""While the first index of a huge catalogue takes longer, the listing finds parts of titles alone."""


def find_items(state: DatasetState, dataset: Dataset, text: str) -> list[str]:
    """Return the ids of the items that have every word, the best first."""
    if len(text) > limits.MAX_QUERY_LENGTH or not state.search.has_index(dataset, INDEXING_SECONDS):
        return []
    catalogue = state.catalogue(dataset)
    search = WordSearch.of(state, dataset, catalogue, text, with_unlisted=True)
    found = search.matches(catalogue.stored)
    whole = np.flatnonzero(found.words == sum(word.importance == 1 for word in search.query.words))
    best = np.lexsort((catalogue.id_ranks[found.items[whole]], -(found.coverage + found.style)[whole]))
    return [catalogue.ids[item] for item in found.items[whole[best[:MOST_FOUND]]].tolist()]
