"""The continuous settings, measured in steps from a centre. One step of any of them changes a model about as much."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from solver.models.one_class.settings import SIDE_WEIGHTS, Settings, rounded


@dataclass(frozen=True)
class Axis:
    step: float
    low: float
    high: float
    multiplies: bool = False

    def move(self, value: float, steps: float) -> float:
        moved = rounded(value * self.step**steps) if self.multiplies else round(value + self.step * steps, 3)
        return float(np.clip(moved, self.low, self.high))


_EXPONENT = Axis(0.1, -0.5, 1.2)
AXES = {
    "regularization": Axis(1.3, 1e-4, 1e6, multiplies=True),
    "unobserved_weight": Axis(1.6, 1e-9, 1.0, multiplies=True),
    "item_exposure": _EXPONENT,
    **dict.fromkeys(SIDE_WEIGHTS, Axis(1.6, 1e-4, 100, multiplies=True)),
    "margin": Axis(0.5, 0, 6),
    "item_shrinkage": _EXPONENT,
    "item_damping": _EXPONENT,
    "history_weight": Axis(1.4, 0.25, 16, multiplies=True),
    "history_popularity": _EXPONENT,
    "user_damping": _EXPONENT,
    "user_shrinkage": _EXPONENT,
    "user_exposure": _EXPONENT,
}
"""Those that matter most come first: a small budget is spent on them alone."""


def live_axes(settings: Settings) -> list[str]:
    """Name the axes along which these settings can change."""
    dead = {name for name in SIDE_WEIGHTS if not getattr(settings, name)}
    if settings.loss != "logistic":
        dead.add("margin")
    return [name for name in AXES if name not in dead]


def moved(centre: Settings, steps: Mapping[str, float]) -> Settings:
    return centre.but({name: AXES[name].move(getattr(centre, name), count) for name, count in steps.items()})
