"""The `text` term: how like each item is to those of the user's history, by its words or by a supplied embedding.

Each is a table of every item's nearest neighbours by cosine. The snapshot also keeps what it takes to find the
neighbours of an item that is described after training.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numba import float32, int32, int64

from solver.models.data import ItemText
from solver.models.item_table import ItemTable, TableTerm, neighbours_per_item
from solver.models.signals import KERNELS, NO_HISTORY, Blend, LearnedSignal, SignalData, TermInputs, TrainedModel
from solver.numerics.arrays import Arrays, Indices, Mask, Matrix, Sparse, Vector
from solver.numerics.compiled import kernel, readonly
from solver.numerics.graphs import nearest_rows
from solver.numerics.ordering import keep_strongest
from solver.numerics.threads import thread_map

FEATURES = 2
"""The cosine and its square."""
MIN_COSINE = 0.02
MAX_COMPARISONS = 2_000_000_000
"""In a large catalogue, a common word links only the items in which it weighs most, which bounds the work."""
_ITEMS_PER_BLOCK = 1_024


class NeighbourSignal(LearnedSignal):
    """A signal that sums a table of cosines over the history. Without times, it sums their squares alone."""

    def __init__(self, trained: TrainedModel) -> None:
        super().__init__(trained)
        self._timed = trained.blend.timed
        self.binding = trained.binding
        self.arrays = trained.blend.arrays.get(self.name, {})
        self.table = ItemTable.unpack(self.arrays, trained.binding) if self.arrays else None

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector | None:
        if cls.name not in blend.arrays:
            return None
        return np.array([[0, 1.0], [0, 0.5], [0, 0.5]]).ravel() if blend.timed else np.array([0.5])

    def features(self, inputs: TermInputs, items: Indices) -> Matrix:
        assert self.table
        features = self.table.features(inputs.recent.items, inputs.recent.kernels, items, FEATURES)
        return features if self._timed else features[:, 1:]

    def term(self, inputs: TermInputs) -> TableTerm | None:
        recent = inputs.recent
        if self.weights is None or self.table is None or recent.context == NO_HISTORY:
            return None
        weights = self.weights[recent.context]
        coefficients = recent.kernels @ (weights.reshape(KERNELS, FEATURES) if self._timed else [[0, weights[0]]])
        late = inputs.items.late_tables.get(self.name)
        tables = [self.table] if late is None else [self.table, late]
        return TableTerm.of("text", tables, recent.items, recent.items, coefficients)

    def cosines(self, text: ItemText) -> Sparse:
        """Return the (described items, the model's rows) cosines that are worth keeping."""
        raise NotImplementedError

    def cosines_among(self, text: ItemText, others: ItemText) -> Sparse:
        """Return the cosines between two sets of items that are new to the model."""
        raise NotImplementedError

    @cached_property
    def covered(self) -> Mask:
        """Marks the model's rows that the table has neighbours for."""
        return np.diff(self.arrays["starts"]) > 0

    @cached_property
    def floors(self) -> Vector:
        """The cosine that an item needs to be among the neighbours of each of the model's rows."""
        assert self.table
        floors = np.full(len(self.covered), MIN_COSINE, np.float32)
        lowest = np.minimum.reduceat(self.table.values[:, 0], self.table.starts[:-1][self.covered])
        is_full = np.diff(self.table.starts) >= neighbours_per_item(len(floors))
        floors[is_full] = lowest[is_full[self.covered]]
        return floors


class WordsSignal(NeighbourSignal):
    """The signal of titles, free text and categories, as TF-IDF vectors."""

    name = "words"

    @classmethod
    def fit(cls, data: SignalData) -> Arrays:
        if data.text is None or not data.text.words.nnz:
            return {}
        words = data.text.words
        vectors, idf = tf_idf(words)
        postings = _heaviest(Sparse(vectors.T), max(100, MAX_COMPARISONS // words.nnz))
        keep = neighbours_per_item(words.shape[0])
        firsts = range(0, words.shape[0], _ITEMS_PER_BLOCK)
        rows = []
        with thread_map() as run:
            for block in run(
                lambda first: _nearest(vectors[first : first + _ITEMS_PER_BLOCK], postings, first, keep), firsts
            ):
                rows.append(block)
                data.progress(len(rows) / len(firsts))
        lengths, items, cosines = map(np.concatenate, zip(*rows, strict=True))
        if not len(items):
            return {}
        index = {"vocabulary": data.text.vocabulary, "idf": idf, "word_starts": postings.indptr}
        index |= {"word_items": postings.indices, "word_weights": postings.data}
        return ItemTable(np.append(0, lengths.cumsum()), items, cosines[:, None]).pack() | index

    def cosines(self, text: ItemText) -> Sparse:
        vectors, columns = self._vectors(text)
        known = np.flatnonzero(columns >= 0)
        vectors = Sparse(vectors[:, known])
        vectors = Sparse(
            (vectors.data, columns[known][vectors.indices], vectors.indptr), (vectors.shape[0], len(self.arrays["idf"]))
        )
        shape = vectors.shape[1], len(self.covered)
        postings = Sparse((self.arrays["word_weights"], self.arrays["word_items"], self.arrays["word_starts"]), shape)
        lengths, items, cosines = _nearest(vectors, postings, -vectors.shape[0], 4 * neighbours_per_item(shape[1]))
        return Sparse((cosines, items, np.append(0, lengths.cumsum())), (vectors.shape[0], shape[1]))

    def cosines_among(self, text: ItemText, others: ItemText) -> Sparse:
        _, own, theirs = np.intersect1d(text.vocabulary, others.vocabulary, assume_unique=True, return_indices=True)
        return Sparse(self._vectors(text)[0][:, own] @ self._vectors(others)[0][:, theirs].T)

    def _vectors(self, text: ItemText) -> tuple[Sparse, Indices]:
        """Return TF-IDF vectors over the text's own vocabulary, and each word's place in the model's, or −1."""
        vocabulary = self.arrays["vocabulary"]
        places = vocabulary.searchsorted(text.vocabulary).clip(max=len(vocabulary) - 1)
        is_known = vocabulary[places] == text.vocabulary
        idf = np.where(is_known, self.arrays["idf"][places], self.arrays["idf"].max())
        return _unit_rows(text.words, idf[text.words.indices]), np.where(is_known, places, -1)


class EmbeddingsSignal(NeighbourSignal):
    """The signal of a vector that users supply for each item. Angles are measured from the mean of them all."""

    name = "embeddings"

    @classmethod
    def fit(cls, data: SignalData) -> Arrays:
        if data.text is None or data.text.embeddings is None:
            return {}
        embeddings = data.text.embeddings
        described = np.flatnonzero(embeddings.any(axis=1))
        if len(described) < 2:
            return {}
        mean = embeddings[described].mean(axis=0)
        directions = _directions(embeddings, mean)
        keep = min(neighbours_per_item(len(embeddings)), len(described) - 1)
        neighbours, cosines = nearest_rows(directions[described], keep)
        rows, places = np.nonzero(cosines >= MIN_COSINE)
        entries = cosines[rows, places], (described[rows], described[neighbours[rows, places]])
        table = ItemTable.of(Sparse(entries, shape=(len(embeddings),) * 2))
        return table.pack() | {"mean": mean, "directions": directions} if len(rows) else {}

    def cosines(self, text: ItemText) -> Sparse:
        return _strongest(self._directions(text), self.arrays["directions"])

    def cosines_among(self, text: ItemText, others: ItemText) -> Sparse:
        return _strongest(self._directions(text), self._directions(others))

    def _directions(self, text: ItemText) -> Matrix:
        mean = self.arrays["mean"]
        if text.embeddings is None:
            return np.zeros((text.words.shape[0], len(mean)), np.float32)
        return _directions(text.embeddings, mean)


def vectors_from_neighbours(cosines: Sparse, factors: Matrix, item_counts: Indices, own: Matrix) -> Matrix:
    """Return vectors for items with no history: the mean of their neighbours that have one, blended with their `own`.

    A neighbour weighs its cosine squared, and the item's own vector, which its features gave it, weighs one.
    """
    weights = Sparse(
        (cosines.data**2 * (item_counts[cosines.indices] > 0), cosines.indices, cosines.indptr), cosines.shape
    )
    return ((own + weights @ factors) / (1 + weights.sum(axis=1))[:, None]).astype(np.float32)


def tf_idf(words: Sparse) -> tuple[Sparse, Vector]:
    """Return the items' vectors, of length one, and each word's inverse document frequency."""
    frequencies = np.bincount(words.indices, minlength=words.shape[1])
    idf = (1 + np.log((1 + words.shape[0]) / (1 + frequencies))).astype(np.float32)
    return _unit_rows(words, idf[words.indices]), idf


def _unit_rows(words: Sparse, idf: Vector) -> Sparse:
    weighted = Sparse(((words.data * idf).astype(np.float32), words.indices, words.indptr), words.shape)
    weighted.data /= np.sqrt(weighted.power(2).sum(axis=1)).repeat(np.diff(words.indptr))
    return weighted


def _heaviest(postings: Sparse, most: int) -> Sparse:
    for word in np.flatnonzero(np.diff(postings.indptr) > most):
        weights = postings.data[postings.indptr[word] : postings.indptr[word + 1]]
        # Ties are broken at random, since the order of the rows is that of the ids.
        shuffled = np.random.default_rng(word).permutation(len(weights))
        weights[shuffled[np.argsort(-weights[shuffled], kind="stable")[most:]]] = 0
    postings.eliminate_zeros()
    postings.indptr = postings.indptr.astype(np.int32)
    postings.indices = postings.indices.astype(np.int32)
    return postings


def _directions(embeddings: Matrix, mean: Vector) -> Matrix:
    offsets = (embeddings - mean) * embeddings.any(axis=1, keepdims=True)
    return offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), np.finfo(np.float32).tiny)


def _strongest(directions: Matrix, others: Matrix) -> Sparse:
    keep = min(4 * neighbours_per_item(len(others)), len(others))
    items = np.zeros((len(directions), keep), np.int32)
    cosines = np.zeros((len(directions), keep), np.float32)
    step = max(1, 2**22 // max(len(others), 1))
    for first in range(0, len(directions), step):
        block = directions[first : first + step] @ others.T
        items[first : first + step] = np.argpartition(-block, keep - 1, axis=1)[:, :keep]
        cosines[first : first + step] = np.take_along_axis(block, items[first : first + step], axis=1)
    rows, places = np.nonzero(cosines >= MIN_COSINE)
    return Sparse((cosines[rows, places], (rows, items[rows, places])), shape=(len(directions), len(others)))


def _nearest(vectors: Sparse, postings: Sparse, first: int, keep: int) -> tuple[Indices, Indices, Vector]:
    """Return the length, the items and the cosines of each row's neighbours. Row r is item `first` + r."""
    own = vectors.indptr.astype(np.int32), vectors.indices.astype(np.int32), vectors.data
    return _nearest_rows(*own, postings.indptr, postings.indices, postings.data, postings.shape[1], first, keep)


_CSR = readonly(int32), readonly(int32), readonly(float32)


@kernel(*_CSR, *_CSR, int64, int64, int64)
def _nearest_rows(
    starts: Any,
    words: Any,
    weights: Any,
    word_starts: Any,
    word_items: Any,
    word_weights: Any,
    count: int,
    first: int,
    keep: int,
) -> Any:
    sums = np.zeros(count, np.float32)
    found = np.empty(count + 1, np.int32)
    keys = np.empty(count)
    lengths = np.zeros(len(starts) - 1, np.int64)
    items = np.empty(len(lengths) * keep, np.int32)
    cosines = np.empty(len(items), np.float32)
    size = 0
    for row in range(len(lengths)):
        touched = 0
        for entry in range(starts[row], starts[row + 1]):
            for posting in range(word_starts[words[entry]], word_starts[words[entry] + 1]):
                item = word_items[posting]
                found[touched] = item
                touched += sums[item] == 0
                sums[item] += weights[entry] * word_weights[posting]
        close = 0
        for item in found[:touched]:
            if sums[item] >= MIN_COSINE and item != first + row:
                found[close] = item
                # Equal cosines are common, and a hash spreads the choice among them.
                keys[close] = sums[item] + 1e-15 * ((item * 2654435761 + (first + row) * 40503) % 65521)
                close += 1
            sums[item] = 0
        for place in keep_strongest(keys[:close], keep):
            items[size] = found[place]
            cosines[size] = min(keys[place], 1.0)
            size += 1
            lengths[row] += 1
    return lengths, items[:size].copy(), cosines[:size].copy()
