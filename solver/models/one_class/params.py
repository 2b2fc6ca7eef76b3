"""What a job may say about a one-class model. None means: choose for me."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from solver.models.one_class.losses import Loss
from solver.models.params import JobParams

_FOR_MULTI_LABEL = {"landmarks", "sharpness", "optimiser"}
_FOR_BOTH = {"loss", "user_vectors", "margin", "unobserved_weight", "regularization"}
_FOR_BOTH |= {"user_graph_weight", "item_graph_weight"}


def _exponent(description: str) -> Any:
    return Field(None, ge=-1, le=2, description=description)


def _weight(description: str) -> Any:
    return Field(None, ge=0, le=1e4, description=description)


def _positive(description: str) -> Any:
    return Field(None, ge=1e-4, le=1e6, description=description)


class OneClassParams(JobParams):
    loss: Loss | None = None
    user_vectors: bool = Field(True, description="False: users are their features alone, as in multi-label learning.")
    margin: float | None = Field(None, ge=0, le=8, description="The score at which the logistic loss bends.")
    unobserved_weight: float | None = Field(
        None, gt=0, le=100, description="ρ: the mean weight of an unobserved pair, where a positive weighs one."
    )
    regularization: float | None = _positive("λ: the pull of a typical row towards its prior.")

    user_damping: float | None = _exponent("A user with n positives weighs n^-damping.")
    item_damping: float | None = _exponent("An item with n positives weighs n^-damping.")
    user_exposure: float | None = _exponent("A user's unobserved pairs weigh a further n^exposure.")
    item_exposure: float | None = _exponent("An item's unobserved pairs weigh a further n^exposure.")
    user_shrinkage: float | None = _exponent("ν: a user's regularization grows with n^shrinkage.")
    item_shrinkage: float | None = _exponent("ν: an item's regularization grows with n^shrinkage.")

    history_weight: float | None = _positive("When a user is served, their history weighs this much more.")
    history_popularity: float | None = _exponent("When a user is served, an item of it weighs a further n^popularity.")

    user_feature_weight: float | None = _weight("How far attributes may move a user's prior.")
    item_feature_weight: float | None = _weight("How far attributes may move an item's prior.")
    user_graph_weight: float | None = _weight("The pull of a user's friends, relative to the regularization.")
    item_graph_weight: float | None = _weight("The pull of an item's neighbours, relative to the regularization.")
    user_influence_weight: float | None = _weight("How far having particular friends may move a user's prior.")
    item_influence_weight: float | None = _weight("How far having particular neighbours may move an item's prior.")
    neighbours: int | None = Field(
        None, ge=0, le=100, description="Where a side has no edges, link each row to this many of like attributes."
    )

    cold_user_ridge: float | None = _positive("The penalty on the map from attributes to a user with no history.")
    cold_item_ridge: float | None = _positive("The penalty on the map from attributes to an item with no history.")
    cold_user_blend: float | None = _positive("With no history, a user's attributes count as this many friends.")
    cold_item_blend: float | None = _positive("With no history, an item's attributes count as this many neighbours.")
    cold_item_scale: float | None = _weight("Multiplies the scores of items with no history.")

    landmarks: int | None = Field(
        None, ge=0, le=4096, description="Without user vectors: Nyström landmarks; 0: linear."
    )
    sharpness: float | None = _positive("Without user vectors: the kernel's γ times the mean squared distance.")
    optimiser: Literal["newton", "gradient"] | None = Field(None, description="Without user vectors: the method.")

    @model_validator(mode="after")
    def _check_user_vectors(self) -> Self:
        """Refuse a parameter that the chosen solver would ignore."""
        given = {name for name, value in self if value is not None} - JobParams.model_fields.keys() - _FOR_BOTH
        if misplaced := sorted(given & _FOR_MULTI_LABEL if self.user_vectors else given - _FOR_MULTI_LABEL):
            raise ValueError(
                f"{', '.join(misplaced)} can be set only with user_vectors={str(not self.user_vectors).lower()}"
            )
        return self
