"""The loss on a positive. Any convex function of the score will do: give it with its two derivatives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from solver.numerics.arrays import Vector


@dataclass(frozen=True)
class Loss:
    """ℓ, ℓ′ and ℓ″, each applied to an array of scores."""

    value: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    curvature: Callable[[Vector], Vector]


LOSSES = {
    "squared": Loss(lambda s: (1 - s) ** 2, lambda s: 2 * (s - 1), lambda s: np.full_like(s, 2)),
    "logistic": Loss(lambda s: np.logaddexp(0, -s), lambda s: -expit(-s), lambda s: expit(s) * expit(-s)),
    "squared-hinge": Loss(
        lambda s: np.maximum(1 - s, 0) ** 2, lambda s: 2 * np.minimum(s - 1, 0), lambda s: 2.0 * (s < 1)
    ),
}
