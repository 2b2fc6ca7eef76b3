"""What the job runner hands to a recipe, and what it gets back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

from solver.models.data import Progress, TrainingData
from solver.models.factor_model import FactorModel
from solver.models.params import JobParams
from solver.numerics.arrays import Indices

Params = TypeVar("Params", bound=JobParams)


@dataclass(frozen=True)
class WarmStart:
    """An earlier model of the same kind, and each present user's and item's row in it: -1 for a newcomer."""

    model: FactorModel
    user_rows: Indices
    item_rows: Indices


@dataclass(frozen=True)
class TrainRequest(Generic[Params]):
    params: Params
    """What is not None here is used as given. The rest is tuned, or else follows from the data's size."""
    tune: bool
    memory_budget: int
    """Bytes that the job may use."""
    progress: Progress
    warm_start: WarmStart | None = None


@dataclass(frozen=True)
class TrainResult:
    model: FactorModel
    params: dict[str, Any]
    """Every parameter as it was used. Ordering these again, untuned, repeats the fit."""
    metrics: dict[str, Any]
    """Validation figures as JSON values; empty where the data was too small to hold any out."""
    tune_seconds: float
    """Searching and validating."""
    fit_seconds: float
    curves: dict[str, list[float]] = field(default_factory=dict)
    """`objective` after each sweep of the last fit, and the score of each of the `trials`."""


Recipe: TypeAlias = Callable[[TrainingData, TrainRequest[Any]], TrainResult]
