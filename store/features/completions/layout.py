"""The column layout of one table for joint completion: label columns first, then numeric ones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from solver.models.completion.model import PartialTable
from solver.numerics.arrays import Mask, Vector
from store.domain.records import Features, FeatureValue
from store.features.completions.codecs import Codec, Labels, fit_codec

MAX_COLUMNS = 200
"""Each step of the solver decomposes a matrix of this size."""


@dataclass(frozen=True)
class Layout:
    """Each feature's codec, by name, in column order."""

    codecs: dict[str, Codec]

    @classmethod
    def fit(cls, rows: Sequence[Features]) -> "Layout":
        """Fit a codec to each feature. If they need too many columns, the widest drop their rarest values."""
        seen: dict[str, list[FeatureValue]] = defaultdict(list)
        for features in rows:
            for name, value in features.items():
                seen[name].append(value)
        names = sorted(seen, key=lambda name: (-len(seen[name]), name))
        limit = MAX_COLUMNS
        while True:
            fitted = [(name, codec) for name in names if (codec := fit_codec(seen[name], limit))]
            if sum(codec.width for _, codec in fitted) <= MAX_COLUMNS:
                return cls(dict(sorted(fitted, key=lambda pair: (not isinstance(pair[1], Labels), pair[0]))))
            names = [name for name, _ in fitted][: MAX_COLUMNS // 2]
            limit = limit * 3 // 4

    @property
    def width(self) -> int:
        return sum(codec.width for codec in self.codecs.values())

    def spans(self) -> Iterator[tuple[str, Codec, slice]]:
        start = 0
        for name, codec in self.codecs.items():
            yield name, codec, slice(start, start + codec.width)
            start += codec.width

    def encode(self, features: Features) -> tuple[Vector, Mask]:
        values = np.zeros(self.width)
        observed = np.zeros(self.width, bool)
        for name, codec, span in self.spans():
            if name in features and (encoded := codec.encode(features[name])) is not None:
                values[span] = encoded
                observed[span] = True
        return values, observed

    def table(self, rows: Sequence[Features]) -> PartialTable:
        values, observed = zip(*map(self.encode, rows), strict=True)
        labels = sum(codec.width for codec in self.codecs.values() if isinstance(codec, Labels))
        return PartialTable(np.array(values), np.array(observed), labels)
