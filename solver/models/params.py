"""The job parameters that every model accepts. None means: choose for me."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

MAX_RANK = 2048
MAX_ITERATIONS = 1000
MeaningWeight = Annotated[float, Field(ge=1e-3, le=1e3)]


class JobParams(BaseModel):
    """The parameters that every model accepts."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    rank: int | None = Field(
        None,
        ge=1,
        le=MAX_RANK,
        description="The number of factors. For `omic` and `joint-completion`, the most that the penalty may leave.",
    )
    iterations: int | None = Field(
        None,
        ge=1,
        le=MAX_ITERATIONS,
        description="Sweeps over the data. `omic` and `joint-completion` stop sooner when they have converged.",
    )
    seed: int = Field(0, ge=0, lt=2**32, description="From a fresh start, the same data and seed give the same model.")
    use_features: bool | None = Field(None, description="False ignores all features.")
    use_graph: bool | None = Field(None, description="False ignores all edges.")
    use_time: bool = Field(True, description="False ignores order, recency and trends: the model for a random holdout.")
    use_text: bool = Field(True, description="False ignores titles and free text. Only `one-class` reads them.")
    meaning_weights: dict[Literal["look", "want", "have", "purchase"], MeaningWeight] | None = Field(
        None,
        description="What an event of each meaning weighs, where a dataset has several. Tuning starts from look 1, "
        "want 2, have 2 and purchase 3, and moves them by factors of three.",
    )
    trials: int | None = Field(None, ge=1, le=1000, description="The tuning budget.")
    measure: bool = Field(True, description="False skips the validation fit of an untuned job; it has no metrics then.")
    user_groups: str | None = Field(
        None,
        max_length=256,
        description="The feature that groups the users in explanations. A list counts by its first member, and "
        "numbers by range. Values beyond the 40 commonest go together. By default, users are clustered.",
    )
    item_groups: str | None = Field(None, max_length=256, description="The same for the items.")
