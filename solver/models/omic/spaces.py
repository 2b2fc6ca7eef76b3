"""The split of user space, or item space, into orthogonal parts: the mean, the side information and the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from solver.models.omic.params import Variant
from solver.numerics.arrays import Labels, Mask, Matrix, Sparse, Vector
from solver.scoring.query import FeatureRow

MEAN = 0
GROUP = 1
REST = 2
MAX_GROUPS = 64
"""Smaller groups than the 64 largest count as one."""
MAX_DIRECTIONS = 32
"""Features are reduced to this many principal directions."""
POWER_STEPS = 4


@dataclass(frozen=True)
class Design:
    """The map from a row's group or features to its coordinates in the basis of a `Space`. It covers new rows too."""

    centre: Vector
    """(d,) the coordinates of a row about which nothing is known."""
    by_group: Matrix
    """(groups, d) offsets from the centre; no rows unless the space comes from groups."""
    by_feature: Matrix
    """(features, d); no rows unless the space comes from features."""
    feature_mean: Vector
    """(d,) what the features of an average described row amount to."""

    def knows(self, features: FeatureRow) -> bool:
        return 0 <= features.group < len(self.by_group) or bool(len(self.by_feature) and len(features.columns))

    def shares(self, features: FeatureRow) -> Matrix:
        """Return (feature columns, d): what each column adds to the coordinates."""
        if not len(self.by_feature):
            return np.zeros((len(features.columns), len(self.centre)))
        return features.values[:, None] * self.by_feature[features.columns]

    def locate(self, features: FeatureRow) -> Vector:
        if not self.knows(features):
            return self.centre
        if len(self.by_group):
            return self.centre + self.by_group[features.group]
        return self.centre + self.shares(features).sum(axis=0) - self.feature_mean

    def locate_all(self, rows: int, side: Any) -> Matrix:
        coordinates = np.tile(self.centre, (rows, 1))
        if len(self.by_feature):
            coordinates += side @ self.by_feature - np.outer(np.diff(side.indptr) > 0, self.feature_mean)
        elif len(self.by_group):
            coordinates += self.by_group[side]
        return coordinates


@dataclass(frozen=True)
class Space:
    """An orthonormal basis of the mean and the side information, over the users or over the items."""

    basis: Matrix
    """(active rows, d), orthonormal. The rest is what is orthogonal to it."""
    parts: dict[int, slice]
    """The columns of MEAN and of GROUP, where they exist."""
    design: Design

    def remove(self, matrix: Matrix) -> Matrix:
        """Project the columns of `matrix` onto the rest, in place."""
        if self.parts:
            matrix -= self.basis @ (self.basis.T @ matrix)
        return matrix

    def dimensions(self) -> dict[int, int]:
        rows, width = self.basis.shape
        return {part: span.stop - span.start for part, span in self.parts.items()} | {REST: rows - width}


def build_space(variant: Variant, active: Mask, side: Labels | Sparse | None) -> Space:
    """Split the space of the active rows, by their groups or their features if the variant has a use for them.

    Rows without an entry are left out: they could take any value, and so would loosen every constraint.
    """
    rows = int(active.sum())
    by_group: Matrix = np.zeros((0, 0))
    by_feature: Matrix = np.zeros((0, 0))
    feature_mean: Vector = np.zeros(0)
    if variant in ("omic+", "bomic+") and side is not None:
        if side.ndim == 2:
            by_feature, feature_mean = _principal_directions(side[active])
        else:
            by_group = _contrasts(np.bincount(side[active], minlength=side.max() + 1))
    width = 0 if variant == "softimpute" else 1 + max(by_group.shape[1], by_feature.shape[1])

    def widen(table: Matrix) -> Matrix:
        return np.pad(table, [(0, 0), (1, 0)]) if table.size else np.zeros((0, width))

    centre = np.where(np.arange(width) == 0, rows**-0.5, 0)
    design = Design(centre, widen(by_group), widen(by_feature), np.pad(feature_mean, (width - len(feature_mean), 0)))
    spans = {GROUP: slice(0, width)} if variant == "omic+" else {MEAN: slice(0, min(1, width)), GROUP: slice(1, width)}
    parts = {part: span for part, span in spans.items() if span.stop > span.start}
    return Space(design.locate_all(rows, None if side is None else side[active]), parts, design)


def _contrasts(sizes: Labels) -> Matrix:
    """Return (groups, c) such that table[groups] is an orthonormal basis of the group means less the mean."""
    used = np.flatnonzero(sizes)
    positions = np.minimum(np.argsort(np.argsort(-sizes[used], kind="stable")), MAX_GROUPS)
    roots = np.sqrt(np.bincount(positions, sizes[used]))
    table = np.zeros((len(sizes), len(roots) - 1))
    table[used] = (null_space(roots[None]) / roots[:, None])[positions]
    return table


def _principal_directions(features: Sparse) -> tuple[Matrix, Vector]:
    """Return T and μ such that features @ T − μ is orthonormal and sums to zero over the described rows."""
    described = features[np.diff(features.indptr) > 0].astype(np.float64)
    if described.shape[0] < 2:
        return np.zeros((0, 0)), np.zeros(0)
    mean = described.mean(axis=0)
    directions = np.random.default_rng(0).normal(size=(len(mean), min(len(mean), 2 * MAX_DIRECTIONS)))
    for _ in range(POWER_STEPS):
        directions = np.linalg.qr(described.T @ (described @ directions - mean @ directions))[0]
    _, spreads, rotation = np.linalg.svd(described @ directions - mean @ directions, full_matrices=False)
    # Faint directions describe a handful of rows, and would blow up the coordinates of a new one.
    floor = max(0.05 * spreads[0], 1e-6 * np.linalg.norm(described.data))
    kept = min(MAX_DIRECTIONS, int((spreads > floor).sum()))
    table = directions @ rotation[:kept].T / spreads[:kept]
    return table, mean @ table
