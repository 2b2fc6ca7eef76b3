"""The mathematics: arrays in, arrays out. The names in `__all__` are public; see docs/solver.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from solver.api.fitting import complete, fit_grals, fit_multilabel, fit_omic, fit_one_class
    from solver.api.results import Classifier, Factors
    from solver.models.multilabel.objective import Loss

__all__ = ["Classifier", "Factors", "Loss", "complete", "fit_grals", "fit_multilabel", "fit_omic", "fit_one_class"]

_HOMES = {
    "Classifier": "api.results",
    "Factors": "api.results",
    "Loss": "models.multilabel.objective",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, because the command line imports this package and must not wait for NumPy.
    if name not in __all__:
        raise AttributeError(f"module 'solver' has no attribute {name!r}")
    return getattr(import_module(f"solver.{_HOMES.get(name, 'api.fitting')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
