"""The three encodings of a feature as columns. Each encodes a value as weights of norm one at most."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from store.domain.records import FeatureValue

Weights: TypeAlias = list[tuple[int, float]]

MIN_ROWS_PER_CATEGORY = 2
MAX_CATEGORIES = 50_000
MAX_KNOTS = 12
ROWS_PER_KNOT = 25

PRICE = "price"
"""The feature by which the goal of revenue goes."""


def is_number(value: object) -> bool:
    return type(value) in (int, float)


def is_embedding(value: object) -> bool:
    return isinstance(value, list) and bool(value) and is_number(value[0])


def category(value: str | bool | float) -> str:
    """Spell a single value the same way however it arrived: 7, 7.0 and "7" are one category."""
    if isinstance(value, bool):
        return "true" if value else "false"
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def categories(value: FeatureValue) -> list[str]:
    """The distinct categories in a value, in its own order. An embedding has none."""
    if is_embedding(value):
        return []
    return list(dict.fromkeys(map(category, value))) if isinstance(value, list) else [category(value)]


@dataclass(frozen=True)
class Categories:
    """One-hot encoding, with a column for each value that at least two rows share. Other values are ignored."""

    values: list[str]
    _columns: dict[str, int] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_columns", {value: column for column, value in enumerate(self.values)})

    @classmethod
    def fit(cls, seen: Sequence[FeatureValue]) -> "Categories":
        counts = Counter(name for value in seen for name in categories(value))
        common = sorted(counts, key=lambda name: (-counts[name], name))[:MAX_CATEGORIES]
        return cls(sorted(name for name in common if counts[name] >= MIN_ROWS_PER_CATEGORY))

    @property
    def width(self) -> int:
        return len(self.values)

    def encode(self, value: FeatureValue) -> Weights:
        columns = sorted(self._columns[name] for name in categories(value) if name in self._columns)
        return [(column, len(columns) ** -0.5) for column in columns]

    def describe(self) -> dict[str, Any]:
        return {"kind": "categories", "values": self.values}


@dataclass(frozen=True)
class Numbers:
    """Piecewise-linear encoding with knots at the quantiles. A number is split between the two knots around it.

    Its effect can thus take any shape, whatever the unit or the outliers, and is constant beyond the end knots.
    """

    knots: list[float]

    @classmethod
    def fit(cls, seen: Sequence[FeatureValue]) -> "Numbers":
        numbers = np.array([value for value in seen if is_number(value)], dtype=np.float64)
        knots = np.unique(numbers)
        count = int(np.clip(len(numbers) // ROWS_PER_KNOT, 3, MAX_KNOTS))
        if len(knots) > count:
            knots = np.unique(np.quantile(numbers, np.linspace(0, 1, count), method="nearest"))
        return cls(knots.tolist() if len(numbers) >= MIN_ROWS_PER_CATEGORY else [])

    @property
    def width(self) -> int:
        return len(self.knots)

    def encode(self, value: Any) -> Weights:
        if not is_number(value):
            return []
        above = bisect_right(self.knots, value)
        if above in (0, len(self.knots)) or self.knots[above - 1] == value:
            return [(max(above - 1, 0), 1.0)]
        share = (value - self.knots[above - 1]) / (self.knots[above] - self.knots[above - 1])
        length = math.hypot(1 - share, share)
        return [(above - 1, (1 - share) / length), (above, share / length)]

    def describe(self) -> dict[str, Any]:
        return {"kind": "numbers", "knots": self.knots}


@dataclass(frozen=True)
class Embedding:
    """A vector, centred and normalised. A vector of another length counts as missing."""

    mean: list[float]

    @classmethod
    def fit(cls, seen: Sequence[Any]) -> "Embedding":
        vectors = [value for value in seen if is_embedding(value)]
        if len(vectors) < MIN_ROWS_PER_CATEGORY:
            return cls([])
        lengths = Counter(map(len, vectors))
        usual = max(lengths, key=lambda length: (lengths[length], length))
        return cls(np.mean([vector for vector in vectors if len(vector) == usual], axis=0).tolist())

    @property
    def width(self) -> int:
        return len(self.mean)

    def encode(self, value: Any) -> Weights:
        if not is_embedding(value) or len(value) != self.width:
            return []
        offset = np.subtract(value, self.mean)
        length = math.hypot(*offset)
        return list(enumerate((offset / length).tolist())) if length else []

    def describe(self) -> dict[str, Any]:
        return {"kind": "embedding", "mean": self.mean}


Columns: TypeAlias = Categories | Numbers | Embedding
KINDS: dict[str, type[Columns]] = {"categories": Categories, "numbers": Numbers, "embedding": Embedding}
