"""The job parameters of the `one-class` model, and its losses. It imports neither NumPy nor Numba."""

from typing import Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from solver.models.params import JobParams

LossName: TypeAlias = Literal["logistic", "squared", "squared-hinge"]
"""The loss on a positive pair. Unobserved pairs always have a squared loss with a target of zero.

    squared        (1 − s)²
    squared-hinge  max(0, 1 − s)²
    logistic       log(1 + exp(margin − s))

With a margin of one, the logistic model is the usual one whose unobserved pairs aim at −1, with all scores moved up
by one. No factor is then spent on the offset, and a vector of zeros means "no preference" under every loss.
"""

SQUARED = 0
LOGISTIC = 1
SQUARED_HINGE = 2
LOSS_CODES: dict[LossName, int] = {"squared": SQUARED, "logistic": LOGISTIC, "squared-hinge": SQUARED_HINGE}
"""The number by which the compiled kernels know each loss."""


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
    """The parameters of a `one-class` job. One that is left out is tuned, or gets a default that suits the data."""

    loss: LossName | None = Field(None, description="The loss on a positive pair. By default, `logistic`.")
    user_vectors: bool = Field(
        True,
        description="False: users are their features alone, as in multi-label learning. Of this model's own "
        "parameters, only `loss`, `margin`, `unobserved_weight`, `regularization`, the graph weights, "
        "`landmarks`, `sharpness` and `optimiser` then apply.",
    )
    margin: float | None = Field(
        None, ge=0, le=8, description="The score at which the logistic loss has its greatest curvature."
    )
    unobserved_weight: float | None = Field(
        None, gt=0, le=100, description="ρ: the mean weight of an unobserved pair, where a positive weighs one."
    )
    regularization: float | None = _positive("λ: the penalty on a typical row's distance from its prior.")

    user_damping: float | None = _exponent("A user with n positives weighs n^-damping.")
    item_damping: float | None = _exponent("An item with n positives weighs n^-damping.")
    user_exposure: float | None = _exponent("A user's unobserved pairs weigh a further n^exposure.")
    item_exposure: float | None = _exponent("An item's unobserved pairs weigh a further n^exposure.")
    user_shrinkage: float | None = _exponent("ν: a user's regularization grows with n^shrinkage.")
    item_shrinkage: float | None = _exponent("ν: an item's regularization grows with n^shrinkage.")

    history_weight: float | None = _positive("When a user is served, their history weighs this much more.")
    history_popularity: float | None = _exponent("When a user is served, an item of it weighs a further n^popularity.")

    user_feature_weight: float | None = _weight("How far features may move a user's prior.")
    item_feature_weight: float | None = _weight("How far features may move an item's prior.")
    user_graph_weight: float | None = _weight("The weight of a user's friends, relative to the regularization.")
    item_graph_weight: float | None = _weight("The weight of an item's neighbours, relative to the regularization.")
    user_influence_weight: float | None = _weight("How far having particular friends may move a user's prior.")
    item_influence_weight: float | None = _weight("How far having particular neighbours may move an item's prior.")
    neighbours: int | None = Field(
        None, ge=0, le=100, description="Where a side has no edges, link each row to this many with similar features."
    )

    cold_user_ridge: float | None = _positive("The penalty on the map from features to a user with no history.")
    cold_item_ridge: float | None = _positive("The penalty on the map from features to an item with no history.")
    cold_user_blend: float | None = _positive("With no history, a user's features count as this many friends.")
    cold_item_blend: float | None = _positive("With no history, an item's features count as this many neighbours.")
    cold_item_scale: float | None = _weight("Multiplies the scores of items with no history.")

    landmarks: int | None = Field(
        None,
        ge=0,
        le=4096,
        description="Without user vectors: above 0, a Gaussian kernel through so many Nyström landmarks. "
        "Explanations then have no evidence.",
    )
    sharpness: float | None = _positive("Without user vectors: the kernel's γ times the mean squared distance.")
    optimiser: Literal["newton", "gradient"] | None = Field(
        None, description="Without user vectors: trust-region Newton, which is the default, or gradient descent."
    )

    @model_validator(mode="after")
    def _check_user_vectors(self) -> Self:
        """Refuse a parameter that the chosen solver would ignore."""
        fixed = {name for name, value in self if value is not None} - JobParams.model_fields.keys() - _FOR_BOTH
        if misplaced := sorted(fixed & _FOR_MULTI_LABEL if self.user_vectors else fixed - _FOR_MULTI_LABEL):
            raise ValueError(
                f"{', '.join(misplaced)} can be set only with user_vectors={str(not self.user_vectors).lower()}"
            )
        return self


def is_blended(params: JobParams) -> bool:
    """Say whether these are the parameters of the main model, which blends taste with the other signals."""
    return isinstance(params, OneClassParams) and params.user_vectors
