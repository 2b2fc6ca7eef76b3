"""Codecs for joint completion: each encodes one feature as columns, and decodes scores into a value."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from solver.numerics.arrays import Matrix, Vector
from store.domain.records import FeatureValue
from store.features.columns import MIN_ROWS_PER_CATEGORY, categories, is_embedding, is_number

MIN_COVERAGE = 0.5
"""A feature whose common values cover fewer of its rows is a name or a code, and cannot be guessed."""
MAX_DIRECTIONS = 32
MAX_DEVIATIONS = 8.0
LARGEST = 1e150
"""Numbers are cut off here, so that their squares stay finite."""


class Guess(NamedTuple):
    """An inferred value of a feature."""

    value: FeatureValue
    confidence: float | None = None
    """The chance that the value is right, where that has a meaning."""


@dataclass(frozen=True)
class Labels:
    """The codec of a category or a list of tags: a column for each common value, 1 if present and −1 if not."""

    values: list[str]
    shape: str
    """`tags`, `category` or `boolean`."""
    slope: float = 1.0
    intercept: float = 0.0
    """With `slope`, turns a score into the log odds that were seen in cross-validation."""

    @classmethod
    def fit(cls, seen: Sequence[FeatureValue], limit: int) -> "Labels | None":
        counts = Counter(name for value in seen for name in categories(value))
        common = sorted(counts, key=lambda name: (-counts[name], name))[:limit]
        kept = {name for name in common if counts[name] >= MIN_ROWS_PER_CATEGORY}
        if (
            not kept
            or np.mean([not kept.isdisjoint(categories(value)) for value in seen if value != []]) < MIN_COVERAGE
        ):
            return None
        types = set(map(type, seen))
        shape = "tags" if list in types else "boolean" if types == {bool} else "category"
        return cls(common[: len(kept)], shape)

    @property
    def width(self) -> int:
        return len(self.values)

    def encode(self, value: FeatureValue) -> Vector | None:
        if is_embedding(value):
            return None
        names = set(categories(value))
        return np.array([1.0 if name in names else -1.0 for name in self.values])

    def decode(self, scores: Vector) -> Guess:
        """Tags are those more likely than not, or else the likeliest one; their confidence is the mean."""
        order = np.argsort(-scores, kind="stable")
        chances = expit(self.slope * scores + self.intercept)
        if self.shape == "tags":
            chosen = order[: max(1, np.count_nonzero(chances > 0.5))]
            return Guess([self.values[position] for position in chosen], float(chances[chosen].mean()))
        best = self.values[order[0]]
        return Guess(best == "true" if self.shape == "boolean" else best, float(chances[order[0]]))

    def error(self, scores: Matrix, actual: Matrix) -> float:
        """Return the share of rows whose likeliest value is not one of theirs."""
        return float(np.mean(actual[np.arange(len(actual)), scores.argmax(axis=1)] < 0))


@dataclass(frozen=True)
class Number:
    """The codec of a number: one standardised column."""

    mean: float
    deviation: float
    lowest: float
    highest: float
    whole: bool
    width = 1

    @classmethod
    def fit(cls, seen: Sequence[Any], limit: int) -> "Number":
        numbers = np.clip(np.array(seen, np.float64), -LARGEST, LARGEST)
        summary = numbers.mean(), numbers.std() or 1, numbers.min(), numbers.max()
        mean, deviation, lowest, highest = map(float, summary)
        return cls(mean, deviation, lowest, highest, bool(((numbers % 1 == 0) & (np.abs(numbers) < 2**53)).all()))

    def encode(self, value: Any) -> Vector | None:
        if not is_number(value):
            return None
        return np.clip([(value - self.mean) / self.deviation], -MAX_DEVIATIONS, MAX_DEVIATIONS)

    def decode(self, scores: Vector) -> Guess:
        number = float(np.clip(self.mean + self.deviation * scores[0], self.lowest, self.highest))
        return Guess(round(number) if self.whole else number)

    def error(self, scores: Matrix, actual: Matrix) -> float:
        """Return the squared error as a share of the variance."""
        return float(np.mean(np.square(scores - actual)))


@dataclass(frozen=True)
class Embedding:
    """The codec of a list of numbers: its coordinates along the leading principal directions."""

    mean: Vector
    directions: Matrix
    """(width, length), orthonormal."""
    deviation: float

    @classmethod
    def fit(cls, seen: Sequence[Any], limit: int) -> "Embedding":
        lengths = Counter(map(len, seen))
        usual = max(lengths, key=lambda length: (lengths[length], length))
        vectors = np.clip(np.array([vector for vector in seen if len(vector) == usual], np.float64), -LARGEST, LARGEST)
        mean = vectors.mean(axis=0)
        directions = np.linalg.svd(vectors - mean, full_matrices=False)[2][: min(limit, MAX_DIRECTIONS)]
        return cls(mean, directions.copy(), float(np.std((vectors - mean) @ directions.T)) or 1.0)

    @property
    def width(self) -> int:
        return len(self.directions)

    def encode(self, value: Any) -> Vector | None:
        if not is_embedding(value) or len(value) != len(self.mean):
            return None
        offsets = self.directions @ (np.clip(np.array(value, np.float64), -LARGEST, LARGEST) - self.mean)
        bound = MAX_DEVIATIONS * self.width**0.5 * self.deviation
        return np.clip(offsets, -bound, bound) / self.deviation

    def decode(self, scores: Vector) -> Guess:
        return Guess((self.mean + self.deviation * scores @ self.directions).tolist())

    def error(self, scores: Matrix, actual: Matrix) -> float:
        return float(np.mean(np.square(scores - actual)))


Codec: TypeAlias = Labels | Number | Embedding
KINDS: dict[str, type[Codec]] = {"labels": Labels, "number": Number, "embedding": Embedding}


def fit_codec(seen: Sequence[FeatureValue], limit: int) -> Codec | None:
    """Model the commonest type of value, in at most `limit` columns. None if there is nothing to learn."""
    by_kind: dict[str, list[FeatureValue]] = {kind: [] for kind in KINDS}
    for value in seen:
        by_kind["number" if is_number(value) else "embedding" if is_embedding(value) else "labels"].append(value)
    kind = max(by_kind, key=lambda kind: len(by_kind[kind]))
    return KINDS[kind].fit(by_kind[kind], limit) if len(by_kind[kind]) >= MIN_ROWS_PER_CATEGORY else None
