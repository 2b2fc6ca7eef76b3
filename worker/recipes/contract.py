"""The interface between a job and the recipes that train each model, and the lookup of a model's recipe."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Generic, Protocol, TypeVar

from solver.models.data import Progress
from solver.models.factor_model import FactorModel
from solver.models.params import JobParams
from solver.models.registry import COMPLETION
from solver.models.signals import Blend
from solver.numerics.arrays import Indices

Params = TypeVar("Params", bound=JobParams)
Data = TypeVar("Data", contravariant=True)
Result = TypeVar("Result", covariant=True)


@dataclass(frozen=True)
class WarmStart:
    """An earlier model of the same kind to start from, with each user's and item's row in it: -1 for a new one."""

    model: FactorModel
    user_rows: Indices
    item_rows: Indices
    blend: Blend | None = None
    """Its weights are kept by a fit that does not measure, and so cannot learn any."""
    is_recent: bool = False
    """Whether so little is new that such a fit keeps its recurrent network too, which is slow to train."""
    has_same_text: bool = False
    """Whether it was fitted on these very items, so that its neighbours by text still hold."""


@dataclass(frozen=True)
class TrainRequest(Generic[Params]):
    """What a job asks of a recipe: the parameters, whether to tune, and the job's limits."""

    params: Params
    """A parameter that is not None is fixed. The others are tuned, or get defaults that follow the data's size."""
    tune: bool
    memory_budget: int
    """Bytes that the job may use."""
    progress: Progress
    warm_start: WarmStart | None = None


@dataclass(frozen=True)
class TrainResult:
    """A trained recommender, with its parameters, validation metrics and timings."""

    model: FactorModel
    params: dict[str, Any]
    """Every parameter as it was used. To reproduce the model, submit these with `tune: false`."""
    metrics: dict[str, Any]
    """Validation figures as JSON values; empty where the data was too small to hold any out."""
    tune_seconds: float
    """The time spent searching and validating."""
    fit_seconds: float
    curves: dict[str, list[float]] = field(default_factory=dict)
    """`objective` after each sweep of the last fit, and the score of each of the `trials`."""
    blend: Blend = field(default_factory=Blend)


class Recipe(Protocol[Data, Result]):
    """The procedure that tunes, fits and measures one kind of model. Each recipe module meets this protocol.

    A recommender takes `TrainingData` and returns a `TrainResult`. Joint completion takes the stored features and
    returns a `CompletionResult`.
    """

    def train(self, data: Data, request: TrainRequest[Any], /) -> Result:
        """Choose the parameters that the request leaves open, then fit on all of the data."""

    def estimate_bytes(self, users: int, items: int, entries: int, params: Any) -> int:
        """Return the peak memory of `train` on data of this size."""


_MODULES = {"one-class": "one_class", "omic": "omic", "grals": "grals", COMPLETION: "completion"}


def recipe_for(model: str, params: JobParams) -> Recipe[Any, Any]:
    """Import and return the recipe of the named model."""
    name = _MODULES[model] if getattr(params, "user_vectors", True) else "multilabel"
    return import_module(f"worker.recipes.{name}")
