"""The sparse-plus-low-rank iteration against the paper's dense one."""

from itertools import product

import numpy as np
import pytest

from solver.models.omic.impute import impute
from solver.models.omic.problem import OmicProblem
from solver.models.omic.spaces import GROUP, MAX_GROUPS, MEAN, REST, build_space
from solver.numerics.arrays import Sparse

USERS, ITEMS = 24, 18
VARIANTS = ["softimpute", "bomic", "omic+", "bomic+"]


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr("solver.models.omic.problem.BLOCK", 150)


def onto(columns):
    return columns @ np.linalg.pinv(columns)


def projections(variant, side):
    """The paper's P_k, written out without the code under test."""
    size = side.shape[0]
    mean, everything = np.full((size, size), 1 / size), np.eye(size)
    columns = np.column_stack([np.ones(size), side.toarray()]) if side.ndim == 2 else np.eye(side.max() + 1)[side]
    return {
        "softimpute": {REST: everything},
        "bomic": {MEAN: mean, REST: everything - mean},
        "omic+": {GROUP: onto(columns), REST: everything - onto(columns)},
        "bomic+": {MEAN: mean, GROUP: onto(columns) - mean, REST: everything - onto(columns)},
    }[variant]


class Case:
    def __init__(self, variant, rho=0.0, features=False):
        random = np.random.default_rng(0)
        sides = [Sparse(random.normal(size=(n, 2))) if features else np.arange(n) % 3 for n in (USERS, ITEMS)]
        self.observed = random.random((USERS, ITEMS)) < 0.5
        values = 3 + random.normal(size=(USERS, 2)) @ random.normal(size=(2, ITEMS)) + random.normal(size=(USERS, 1))
        values = random.uniform(1, 2, (USERS, ITEMS)) if rho else values
        self.weights = np.where(self.observed, values if rho else 1, rho)
        self.targets = self.observed * (1 if rho else values)
        spaces = [build_space(variant, np.ones(side.shape[0], bool), side) for side in sides]
        self.problem = OmicProblem(Sparse(values * self.observed), *spaces, rho)
        self.left, self.right = (projections(variant, side) for side in sides)
        self.penalties = {(k, j): 0.2 + 0.3 * k + 0.15 * j for k, j in product(self.left, self.right)}

    def run(self, rank=ITEMS, start=None, tolerance=1e-11):
        return list(impute(self.problem, self.penalties, rank, start or self.problem.zero(), tolerance))

    def dense(self, solution):
        users, items = self.problem.factors(solution)
        return users @ items.T

    def objective(self, matrix):
        norms = [
            penalty * np.linalg.norm(self.left[k] @ matrix @ self.right[j], "nuc")
            for (k, j), penalty in self.penalties.items()
        ]
        return (self.weights * (self.targets - matrix) ** 2).sum() / 2 + sum(norms)

    def dense_step(self, matrix):
        step = 1 / self.weights.max()
        target, result = matrix + step * self.weights * (self.targets - matrix), np.zeros_like(matrix)
        for (k, j), penalty in self.penalties.items():
            u, s, vt = np.linalg.svd(self.left[k] @ target @ self.right[j], full_matrices=False)
            result += (u * np.maximum(s - step * penalty, 0)) @ vt
        return result


@pytest.mark.parametrize(
    ("variant", "rho", "features"),
    [*product(VARIANTS, [0, 0.3], [False]), ("bomic+", 0, True), ("omic+", 0.3, True)],
)
def test_first_step_and_solution_are_those_of_the_dense_iteration(variant, rho, features):
    case = Case(variant, rho, features)
    iterates = case.run()
    matrix = case.dense_step(np.zeros((USERS, ITEMS)))
    np.testing.assert_allclose(case.dense(iterates[0].solution), matrix, atol=1e-6)
    for _ in range(400):
        matrix = case.dense_step(matrix)

    np.testing.assert_allclose(case.dense(iterates[-1].solution), matrix, atol=2e-3)


@pytest.mark.parametrize(("variant", "rho", "rank"), list(product(VARIANTS, [0, 0.3], [2, ITEMS])))
def test_objective_is_reported_truly_and_never_rises(variant, rho, rank):
    case = Case(variant, rho)
    iterates = case.run(rank, tolerance=1e-7)
    reported = [iterate.objective for iterate in iterates]

    np.testing.assert_allclose(
        reported, [case.objective(case.dense(iterate.solution)) for iterate in iterates], rtol=1e-7
    )
    assert (np.diff(reported) <= 0).all()
    assert reported[-1] < 0.99 * reported[0]
    assert iterates[-1].solution.rank <= rank


@pytest.mark.parametrize("features", [False, True])
def test_stored_parts_are_the_orthogonal_components(features):
    case = Case("bomic+", features=features)
    solution, users, items = case.run()[-1].solution, case.problem.users, case.problem.items
    parts = {(REST, REST): (solution.left * solution.spectrum) @ solution.right.T}
    for (k, rows), (j, columns) in product(users.parts.items(), items.parts.items()):
        parts[k, j] = users.basis[:, rows] @ solution.core[rows, columns] @ items.basis[:, columns].T
        parts[k, REST] = users.basis[:, rows] @ solution.by_item[:, rows].T
        parts[REST, j] = solution.by_user[:, columns] @ items.basis[:, columns].T

    flat = np.array([part.ravel() for part in parts.values()])
    np.testing.assert_allclose(flat @ flat.T, np.diag(np.square(flat).sum(axis=1)), atol=1e-8)
    assert len(parts) == 9
    for (k, j), part in parts.items():
        np.testing.assert_allclose(part, case.left[k] @ case.dense(solution) @ case.right[j], atol=1e-8)


def test_a_large_penalty_removes_its_own_component_only():
    case = Case("bomic")
    case.penalties[REST, MEAN] = 1e3
    solution = case.run()[-1].solution
    assert not solution.by_user.any()
    assert solution.by_item.any()
    assert solution.rank > 0


def test_warm_start_reaches_the_same_solution_sooner():
    case = Case("bomic+")
    earlier = case.run()[-1].solution
    case.penalties = {component: 0.95 * penalty for component, penalty in case.penalties.items()}
    cold, warm = case.run(tolerance=1e-6), case.run(start=earlier, tolerance=1e-6)
    assert warm[-1].objective == pytest.approx(cold[-1].objective, rel=1e-4)
    assert len(warm) < len(cold)


def test_basis_stays_orthonormal_with_many_groups_and_rows_that_have_no_entry():
    groups = np.arange(1000) % 200
    space = build_space("bomic+", groups != 7, groups)
    np.testing.assert_allclose(space.basis.T @ space.basis, np.eye(MAX_GROUPS + 1), atol=1e-10)
    assert not space.design.by_group[7].any()
