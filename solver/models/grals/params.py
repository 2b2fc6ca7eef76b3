"""The parameters of the `grals` model."""

from typing import Literal

from pydantic import Field

from solver.models.params import JobParams


class GralsParams(JobParams):
    """The parameters of a `grals` job. One that is left out is tuned, or gets a default that suits the data.

    Neighbours get similar vectors. A side without edges is linked to its nearest neighbours by features. An interaction
    without a rating is not trained on, and counts as a high rating when its user is served.
    """

    loss: Literal["squared"] | None = None
    regularization: float | None = Field(
        None, ge=1e-3, le=1e6, description="λ_w: the pull of each vector towards zero, on standardised ratings."
    )
    user_graph_weight: float | None = Field(
        None, ge=0, le=1e4, description="λ_L: the pull along each edge between users."
    )
    item_graph_weight: float | None = Field(
        None, ge=0, le=1e4, description="λ_L: the pull along each edge between items."
    )
    neighbours: int = Field(10, ge=1, le=100, description="Edges per row of a graph that is built from features.")
    biases: bool = Field(True, description="False leaves out the mean and the biases, as the paper does.")
