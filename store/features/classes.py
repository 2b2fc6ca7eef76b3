"""Sorting users or items into classes by one named feature."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from store.domain.records import FeatureValue
from store.features.columns import categories, category, is_number

MAX_CLASSES = 40
MAX_DISTINCT_NUMBERS = 12
RANGES = 6


@dataclass(frozen=True)
class Classes:
    """The classes of one feature. A list is classed by its first member, and a continuous number by its range."""

    feature: str
    edges: list[float]
    names: list[str | None]
    """A final None is the class of the rows whose value is rare or missing."""

    @classmethod
    def fit(cls, feature: str, values: Sequence[FeatureValue | None]) -> "Classes":
        numbers = np.array([value for value in values if is_number(value)], np.float64)
        edges = []
        if len(np.unique(numbers)) > MAX_DISTINCT_NUMBERS:
            edges = np.unique(np.quantile(numbers, np.arange(1, RANGES) / RANGES, method="nearest")).tolist()
        counts = Counter(map(cls(feature, edges, [])._name, values))
        common = sorted((name for name in counts if name is not None), key=lambda name: (-counts[name], name))
        rest = [None] if None in counts or len(common) > MAX_CLASSES else []
        return cls(feature, edges, [*sorted(common[:MAX_CLASSES]), *rest])

    def class_of(self, value: FeatureValue | None) -> int:
        """Return -1 for a value that fits no class."""
        name = self._name(value)
        if name in self.names:
            return self.names.index(name)
        return len(self.names) - 1 if self.names[-1] is None else -1

    def labels(self) -> list[str]:
        return [f"{self.feature}: {'other or none' if name is None else name}" for name in self.names]

    def _name(self, value: Any) -> str | None:
        if self.edges and is_number(value):
            above = bisect_right(self.edges, value)
            low, high = ([None, *map(category, self.edges), None])[above : above + 2]
            return f"under {high}" if low is None else f"{low} or more" if high is None else f"{low} to under {high}"
        return None if value is None else next(iter(categories(value)), None)
