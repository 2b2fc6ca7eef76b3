"""What the rating models need to know of the scale that people rate on."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Vector


@dataclass(frozen=True)
class RatingScale:
    lowest: float
    highest: float
    mean: float
    deviation: float
    """The standard deviation; one where all ratings are equal."""
    liked: float
    """What stands in for the rating of an item that was liked but not rated: the mean of the upper ratings."""

    @classmethod
    def of(cls, ratings: Vector) -> "RatingScale":
        lowest, highest = float(ratings.min()), float(ratings.max())
        if lowest == highest:
            return cls(lowest, highest, lowest, 1.0, lowest)
        mean = ratings.mean(dtype=np.float64)
        liked = ratings[ratings >= mean].mean(dtype=np.float64)
        return cls(lowest, highest, float(mean), float(ratings.std(dtype=np.float64)), float(liked))

    def fill(self, ratings: Vector) -> Vector:
        return np.where(np.isnan(ratings), self.liked, ratings.astype(np.float64))
