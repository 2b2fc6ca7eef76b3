"""A trained OMIC model, and the row problem that each of its users solves.

A user's vector is [a, u]. u is their place in the users' basis, which their group or features decide. a holds their
own part of the last row of components, against the columns B = right singular vectors · √σ. As ‖ABᵀ‖_* is the least
½‖A‖² + ½‖B‖², the optimum has

    λ a_i = −(∇loss · B)_i − u_i · multipliers

where the multipliers are those of the constraint that A be orthogonal to the basis. This is linear in a_i, so a
present history gives a user's row in one small solve, and the training history gives the trained row.

Where groups or features were trained on and a user's are unknown, u is solved from their history too, as if it were
personal. Otherwise their taste could not show in whatever the groups explain.
"""

from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np

from solver.models.fold_in import Causes, RatingScale, SolvedRow
from solver.models.omic.spaces import Design
from solver.numerics.arrays import Arrays, Labels, Mask, Matrix, Vector
from solver.scoring.query import FeatureRow, Neighbours

ARRAYS = ("user_factors", "item_factors", "ridge", "multipliers", "background", "trained_items")
COLD_ITEM_MAP_KEY = "placement"
"""The name under which snapshots store `cold_item_map`."""


@dataclass(frozen=True)
class OmicModel:
    """A trained OMIC model, which folds in users and gives vectors to new items."""

    user_factors: Matrix
    item_factors: Matrix
    groups: tuple[Labels, Labels] | None
    scale: RatingScale | None
    """None in the one-class form."""
    unobserved_weight: float
    ridge: Vector
    """(k,) the λ of each column."""
    multipliers: Matrix
    """(d, k), zero in the columns of u."""
    background: Matrix
    """(k, k) ρ Σ_j h_j h_jᵀ over the trained items."""
    trained_items: Mask
    user_design: Design
    item_design: Design
    cold_item_map: Matrix
    """(1 + e, k) the mean item vector, then how it changes along each coordinate of the items' basis."""

    @property
    def rating_range(self) -> tuple[float, float] | None:
        return (self.scale.lowest, self.scale.highest) if self.scale else None

    def solve_user(self, history: Neighbours, friends: Neighbours, features: FeatureRow) -> SolvedRow | None:
        design = self.user_design
        known = self.user_design.knows(features)
        if not len(history.rows) and not known:
            return None
        coordinates = design.locate(features)
        personal = len(self.ridge) - len(coordinates)
        free = len(self.ridge) if len(coordinates) > 1 and not known else personal
        origin = np.concatenate([np.zeros(personal), coordinates])
        items = history.factors.astype(np.float64)
        own = items[:, :free]
        expected = items @ origin
        if self.scale:
            curvatures = np.ones(len(items))
            residuals = self.scale.fill(history.values) - expected
        else:
            counted = (history.rows >= 0) & self.trained_items[history.rows]
            curvatures = history.values.astype(np.float64) - self.unobserved_weight * counted
            residuals = history.values - curvatures * expected

        # An empty history is not a dislike of everything: such a user is their group and no more.
        system = np.eye(free)
        baseline = np.zeros(free)
        if len(items):
            system = np.diag(self.ridge[:free]) + self.background[:free, :free] + own.T @ (curvatures[:, None] * own)
            baseline = -coordinates @ self.multipliers[:, :free] - self.background[:free] @ origin
        nothing = np.zeros((len(friends.rows), free)), np.zeros((len(features.columns), free))
        causes = Causes(residuals[:, None] * own, *nothing, baseline)
        shares = np.hstack([np.zeros((len(features.columns), personal)), design.shares(features)])
        return SolvedRow.solve(system, causes, origin, shares)

    def place_item(self, neighbours: Neighbours, features: FeatureRow) -> Vector:
        offset = self.item_design.locate(features) - self.item_design.centre
        return self.cold_item_map[0] + offset @ self.cold_item_map[1:]

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        arrays: Arrays = {name: getattr(self, name) for name in ARRAYS}
        arrays[COLD_ITEM_MAP_KEY] = self.cold_item_map
        for side, design in ("user", self.user_design), ("item", self.item_design):
            arrays |= {f"{side}_design.{name}": array for name, array in vars(design).items()}
        if self.groups:
            arrays["user_groups"], arrays["item_groups"] = self.groups
        return arrays, {"scale": self.scale and asdict(self.scale), "unobserved_weight": self.unobserved_weight}

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> Self:
        def design(side: str) -> Design:
            return Design(*(arrays[f"{side}_design.{field.name}"] for field in fields(Design)))

        return cls(
            groups=(arrays["user_groups"], arrays["item_groups"]) if "user_groups" in arrays else None,
            scale=values["scale"] and RatingScale(**values["scale"]),
            unobserved_weight=values["unobserved_weight"],
            user_design=design("user"),
            item_design=design("item"),
            cold_item_map=arrays[COLD_ITEM_MAP_KEY],
            **{name: arrays[name] for name in ARRAYS},
        )
