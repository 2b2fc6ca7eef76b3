"""Which recipe trains which model. Each is imported when a job needs it."""

from importlib import import_module
from typing import Any

from solver.models.params import JobParams
from solver.models.registry import COMPLETION

_MODULES = {"one-class": "one_class", "omic": "omic", "grals": "grals", COMPLETION: "completion"}


def recipe_for(model: str, params: JobParams) -> Any:
    """Return the module that has the model's `train` and `estimate_bytes`."""
    name = _MODULES[model] if getattr(params, "user_vectors", True) else "multilabel"
    return import_module(f"worker.recipes.{name}")
