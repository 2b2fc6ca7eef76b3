"""From a matrix and side information to an OMIC model, with warm starts from one set of penalties to the next."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from itertools import islice

import numpy as np

from solver.models.data import Progress
from solver.models.fold_in import RatingScale
from solver.models.omic.impute import impute, spectrum_of
from solver.models.omic.model import OmicModel
from solver.models.omic.params import COMPONENTS, Component, Variant
from solver.models.omic.problem import OmicProblem, Penalties
from solver.models.omic.spaces import REST, Design, build_space
from solver.numerics.arrays import Labels, Mask, Matrix, Sparse, Vector
from solver.numerics.least_squares import conjugate_gradient, curvature_product, multiply, sample
from solver.numerics.threads import single_threaded_blas

PENALTIES: dict[Component, float] = {
    "global": 0.0,
    "item_group": 0.25,
    "item": 0.25,
    "user_group": 0.25,
    "group_affinity": 0.6,
    "user_group_item": 0.6,
    "user": 0.25,
    "user_item_group": 0.6,
    "personal_match": 0.85,
}
"""A start for ratings, in units of the noise level."""
ONE_CLASS_PENALTIES: dict[Component, float] = dict.fromkeys(PENALTIES, 1.0) | {"global": 0.0, "personal_match": 0.75}
TOLERANCE = 1e-5
LEAST_RIDGE = 1e-6
"""Of the noise level. It keeps a row solvable where a component has no penalty."""


class OmicTrainer:
    """An OMIC solver that keeps its latest solution, so that each call of `descend` is warm-started.

    Each side is given as group labels, as features, or as None. `unobserved_weight` above zero selects the one-class
    form, in which the values of `entries` are weights.
    """

    @single_threaded_blas()
    def __init__(
        self,
        entries: Sparse,
        variant: Variant,
        users: Labels | Sparse | None = None,
        items: Labels | Sparse | None = None,
        unobserved_weight: float = 0.0,
    ) -> None:
        self._sides = users, items
        self._active = np.diff(entries.indptr) > 0, np.bincount(entries.indices, minlength=entries.shape[1]) > 0
        spaces = build_space(variant, self._active[0], users), build_space(variant, self._active[1], items)
        self.problem = OmicProblem(_without_empty(entries, *self._active), *spaces, unobserved_weight)
        self.solution = self.problem.zero()
        if variant != "softimpute" and not unobserved_weight:
            self.solution.core[0, 0] = entries.data.mean(dtype=np.float64) * np.sqrt(
                np.prod(self.problem.entries.shape)
            )
        self._penalties: Penalties = {}

    def branch(self, unobserved_weight: float | None = None) -> "OmicTrainer":
        """Return a trainer that goes on from here and leaves this one as it is."""
        trainer = copy(self)
        if unobserved_weight not in (None, self.problem.unobserved_weight):
            trainer.problem = replace(self.problem, unobserved_weight=unobserved_weight)
        return trainer

    @single_threaded_blas()
    def descend(
        self,
        penalties: Mapping[Component, float],
        rank: int,
        iterations: int,
        seed: int = 0,
        tolerance: float = TOLERANCE,
        progress: Progress | None = None,
    ) -> list[float]:
        """Minimise under these penalties, given in units of the noise level. Return the objective at each step."""
        levels = self.problem.noise_levels()
        self._penalties = {(k, j): level * penalties[COMPONENTS[k][j]] for (k, j), level in levels.items()}
        objectives = []
        for iterate in islice(impute(self.problem, self._penalties, rank, self.solution, tolerance, seed), iterations):
            self.solution = iterate.solution
            objectives.append(iterate.objective)
            if progress:
                progress(len(objectives) / iterations)
        return objectives

    @single_threaded_blas()
    def model(self) -> OmicModel:
        problem = self.problem
        (users, items) = self._sides
        (active_users, active_items) = self._active
        rho = problem.unobserved_weight
        own_users, own_items, ridge = self._own_columns()
        profiles = problem.profiles(self.solution)
        # The basis is stretched until its columns are as long as their partners, so that similarities make sense.
        stretch = np.sqrt(np.maximum(np.linalg.norm(profiles, axis=0), 1e-3))
        fixed = problem.users.basis * stretch
        trained = np.hstack([own_items, profiles / stretch])
        background = rho * trained.T @ trained
        personal = len(ridge)
        ridge = np.append(ridge, np.full(len(stretch), self._ridge(REST)))

        projected_residuals = multiply(problem.entries, problem.residuals(problem.scores(self.solution)), own_items)
        multipliers = (problem.users.basis.T @ projected_residuals - rho * profiles.T @ own_items) / stretch[:, None]
        multipliers = np.pad(multipliers, [(0, 0), (0, len(stretch))])
        solved = _solve_rows(problem, own_users, fixed, trained, ridge, background, multipliers)

        user_design = Design(*(array * stretch for array in vars(problem.users.design).values()))
        user_factors = np.zeros((len(active_users), trained.shape[1]), np.float32)
        described = _described(user_design, users, len(active_users))
        user_factors[described, personal:] = user_design.locate_all(len(active_users), users)[described]
        if len(stretch) > 1 and (undescribed := ~described[active_users]).any():
            apart = replace(problem, entries=problem.entries[undescribed])
            start = np.zeros_like(solved[undescribed])
            solved[undescribed] = _solve_rows(apart, start, fixed[undescribed], trained, ridge, background, multipliers)
        user_factors[active_users] = solved

        item_design = problem.items.design
        cold_item_map = np.vstack([trained.mean(axis=0), problem.items.basis.T @ trained])
        offsets = item_design.locate_all(len(active_items), items)[~active_items] - item_design.centre
        item_factors = np.empty((len(active_items), trained.shape[1]), np.float32)
        item_factors[active_items] = trained
        item_factors[~active_items] = cold_item_map[0] + offsets @ cold_item_map[1:]
        return OmicModel(
            user_factors=user_factors,
            item_factors=item_factors,
            groups=(users, items) if isinstance(users, np.ndarray) and isinstance(items, np.ndarray) else None,
            scale=None if rho else RatingScale.of(problem.entries.data),
            unobserved_weight=rho,
            ridge=ridge,
            multipliers=multipliers,
            background=background,
            trained_items=active_items,
            user_design=user_design,
            item_design=item_design,
            cold_item_map=cold_item_map,
        )

    def _own_columns(self) -> tuple[Matrix, Matrix, Vector]:
        """Factor the components that belong to single users as ABᵀ, balanced. Return A, B and each column's λ."""
        problem = self.problem
        solution = self.solution
        rank = solution.rank
        roots = np.sqrt(solution.spectrum[:rank])
        blocks = [(solution.left[:, :rank] * roots, solution.right[:, :rank] * roots, REST)]
        for part, columns in problem.items.parts.items():
            lengths, rotation = spectrum_of(solution.by_user[:, columns])
            roots = np.sqrt(lengths)
            users = solution.by_user[:, columns] @ rotation
            items = problem.items.basis[:, columns] @ rotation
            blocks.append((users / roots, items * roots, part))
        if not problem.users.parts and not rank:
            # Everything was shrunk away. A model still needs a column.
            blocks.append((np.zeros((len(solution.left), 1)), np.zeros((len(solution.right), 1)), REST))
        ridges = [np.full(users.shape[1], self._ridge(part)) for users, _, part in blocks]
        return np.hstack([block[0] for block in blocks]), np.hstack([block[1] for block in blocks]), np.hstack(ridges)

    def _ridge(self, item_part: int) -> float:
        return max(self._penalties[REST, item_part], LEAST_RIDGE * self.problem.noise_levels()[REST, item_part])


def _solve_rows(
    problem: OmicProblem,
    start: Matrix,
    fixed: Matrix,
    items: Matrix,
    ridge: Vector,
    background: Matrix,
    multipliers: Matrix,
) -> Matrix:
    """Do for all the trained users at once what `OmicModel.solve_user` does for one. `start` has the free columns."""
    entries = problem.entries
    free = start.shape[1]
    personal = len(ridge) - fixed.shape[1]
    own = np.ascontiguousarray(items[:, :free])
    curvatures = np.zeros(entries.nnz) + problem.weights() - problem.unobserved_weight
    shared = np.diag(ridge[:free]) + background[:free, :free]
    target = multiply(entries, problem.residuals(sample(entries, fixed, items[:, personal:])), own)
    target -= fixed @ (multipliers + background[personal:])[:, :free]
    diagonal = multiply(entries, curvatures, own**2) + np.diag(shared)

    def product(direction: Matrix) -> Matrix:
        return curvature_product(entries, curvatures, own, direction) + direction @ shared

    rows = np.pad(fixed, [(0, 0), (personal, 0)])
    rows[:, :free] += conjugate_gradient(product, target, diagonal, start, steps=100, tolerance=1e-5)
    return rows


def _without_empty(entries: Sparse, rows: Mask, columns: Mask) -> Sparse:
    if rows.all() and columns.all():
        return entries
    positions = np.cumsum(columns, dtype=entries.indices.dtype) - 1
    parts = entries.data, positions[entries.indices], entries.indptr[np.append(True, rows)]
    return Sparse(parts, shape=(int(rows.sum()), int(columns.sum())))


def _described(design: Design, side: Sparse, rows: int) -> Mask:
    if len(design.by_feature):
        return np.diff(side.indptr) > 0
    return np.full(rows, len(design.by_group) > 0)
