"""The parameters of the `omic` model."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from solver.models.params import JobParams

Variant: TypeAlias = Literal["softimpute", "bomic", "omic+", "bomic+"]
Component: TypeAlias = Literal[
    "global",
    "item_group",
    "item",
    "user_group",
    "group_affinity",
    "user_group_item",
    "user",
    "user_item_group",
    "personal_match",
]
COMPONENTS: tuple[tuple[Component, ...], ...] = (
    ("global", "item_group", "item"),
    ("user_group", "group_affinity", "user_group_item"),
    ("user", "user_item_group", "personal_match"),
)
"""By user part, then item part."""

Penalty: TypeAlias = Annotated[float, Field(ge=0, le=1000)]


class OmicParams(JobParams):
    """The parameters of an `omic` job. One that is left out is tuned, or gets a default that suits the data.

    Scores are a sum of up to nine orthogonal components, each under its own nuclear-norm penalty. Edges are not used.
    """

    loss: Literal["squared"] | None = None
    variant: Variant | None = Field(
        None,
        description="`bomic+` has biases and side information, `bomic` biases, `omic+` side information, and "
        "`softimpute` neither. Tuning compares the first two.",
    )
    form: Literal["ratings", "one-class"] | None = Field(None, description="Ratings, where the dataset has them.")
    side: Literal["groups", "features"] | None = Field(
        None, description="What the plus variants know of a row: its group, or the leading directions of its features."
    )
    regularization: float | None = Field(
        None, gt=0, le=1000, description="The penalty of `personal_match`, in units of the noise level."
    )
    penalties: dict[Component, Penalty] | None = Field(
        None,
        description="Penalties of single components. One is the largest singular value that the component would "
        "have if the data were noise. Zero leaves it free, and a large value removes it.",
    )
    unobserved_weight: float | None = Field(None, ge=1e-6, le=1, description="ρ. Giving it selects the one-class form.")

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.form == "ratings" and self.unobserved_weight is not None:
            raise ValueError("unobserved_weight belongs to the one-class form, not to form=ratings")
        if self.side and self.variant in ("softimpute", "bomic"):
            raise ValueError(f"side belongs to the variants omic+ and bomic+, not to {self.variant}")
        return self
