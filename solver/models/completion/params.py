"""The parameters of the `joint-completion` model."""

from typing import Literal, TypeAlias

from pydantic import Field

from solver.models.params import JobParams

Method: TypeAlias = Literal["mc-b", "mc-1"]


class CompletionParams(JobParams):
    """The parameters of a `joint-completion` job. One that is left out is chosen by cross-validation.

    Of the shared parameters it reads only `rank`, `iterations`, `seed` and `trials`. It trains on at most 200 columns
    of common values, and on a sample of a large table.
    """

    table: Literal["users", "items", "both"] = Field("both", description="Whose features to complete.")
    method: Method | None = Field(
        None, description="`mc-b` learns a bias for each label, and `mc-1` adds a constant column."
    )
    regularization: float | None = Field(None, ge=1e-12, le=1e6, description="μ, the weight of the nuclear norm.")
    label_weight: float | None = Field(None, ge=1e-6, le=1e6, description="λ, the weight of labels against numbers.")
