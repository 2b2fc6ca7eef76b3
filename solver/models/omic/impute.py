"""OMIC's iteration, Z ← Σ_kl shrink(P_k T Q_l), on a target T that is sparse plus low rank.

The paper's target is T = Z + P_Ω(R − Z). Two changes reach the same minimum sooner: Z is first carried on in its
last direction (momentum), and the step follows the curvature met on the way instead of staying at one. A step that
would raise the objective is taken again without them, so the objective never rises.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solver.models.omic.problem import OmicProblem, OmicSolution, Penalties
from solver.models.omic.spaces import REST
from solver.numerics.arrays import Matrix, Vector
from solver.numerics.least_squares import multiply, multiply_transposed

STEP_GROWTH = 1.5
STEP_SAFETY = 0.8
PATIENCE = 5
"""Convergence is judged over this many iterations, as a new direction needs a few to emerge."""
NEGLIGIBLE = 1e-12
"""An eigenvalue of a Gram matrix under this share of the largest is rounding error."""

Mix = list[tuple[float, OmicSolution]]


@dataclass(frozen=True)
class Iterate:
    """One iterate Z, with its values on Ω, ‖Z‖² and the objective."""

    solution: OmicSolution
    scores: Vector
    squared_norm: float
    objective: float


def impute(
    problem: OmicProblem, penalties: Penalties, rank: int, start: OmicSolution, tolerance: float, seed: int = 0
) -> Iterator[Iterate]:
    """Yield every iterate, until the objective falls by less than `tolerance` of itself in each."""
    random = np.random.default_rng(seed)
    rank = min(rank, problem.largest_rank())
    rho = problem.unobserved_weight
    step = safe_step = 1 / max(float(np.max(problem.weights())), rho)
    now = before = Iterate(start, problem.scores(start), start.inner(start), np.inf)
    overlap = now.squared_norm
    sparse = np.empty_like(now.scores)
    run = 0
    objectives: list[float] = []
    while (
        len(objectives) <= PATIENCE or objectives[-PATIENCE - 1] - now.objective > PATIENCE * tolerance * now.objective
    ):
        momentum = run / (run + 3)
        for block in problem.blocks():
            sparse[block] = step * problem.residuals(_ahead(now, before, momentum, block), block)
        decay = 1 - step * rho
        mix = [(decay * (1 + momentum), now.solution)] + ([(-decay * momentum, before.solution)] if run else [])
        thresholds = {component: step * penalty for component, penalty in penalties.items()}
        probe = _probe(problem, now.solution.right, rank, random)
        solution, penalty = _shrink_target(problem, mix, sparse, thresholds, probe)
        scores = problem.scores(solution)
        squared_norm = solution.inner(solution)
        objective = problem.loss(scores, squared_norm) + penalty / step
        if objective > now.objective:
            if not run and step <= safe_step:
                return
            step = max(step / 2, safe_step)
            run = 0
            continue

        # The squared length of the move from Z + momentum · (Z − Z_before), over all pairs and over Ω.
        new_overlap = solution.inner(now.solution)
        length = squared_norm - 2 * (1 + momentum) * new_overlap + (1 + momentum) ** 2 * now.squared_norm
        if run:
            length += 2 * momentum * (solution.inner(before.solution) - (1 + momentum) * overlap)
            length += momentum**2 * before.squared_norm
        curvature = rho * length
        for block in problem.blocks():
            move = scores[block] - _ahead(now, before, momentum, block)
            curvature += float(move @ ((problem.weights(block) - rho) * move))
        if length > NEGLIGIBLE * squared_norm and curvature > 0:
            step = max(safe_step, min(STEP_GROWTH * step, STEP_SAFETY * length / curvature))
        before = now
        now = Iterate(solution, scores, squared_norm, objective)
        overlap = new_overlap
        run = run + 1
        objectives.append(objective)
        yield now


def _ahead(now: Iterate, before: Iterate, momentum: float, block: slice) -> Vector:
    """Return Z + momentum · (Z − Z_before) on a block of Ω."""
    return now.scores[block] + momentum * (now.scores[block] - before.scores[block])


def _probe(problem: OmicProblem, right: Matrix, rank: int, random: np.random.Generator) -> Matrix:
    """The last right singular vectors, filled up with random directions."""
    missing = rank - right.shape[1]
    if missing <= 0:
        return right[:, :rank]
    return np.hstack([right, problem.items.remove(random.normal(size=(len(right), missing)) / np.sqrt(len(right)))])


def _shrink_target(
    problem: OmicProblem, mix: Mix, sparse: Vector, thresholds: Penalties, probe: Matrix
) -> tuple[OmicSolution, float]:
    """Shrink each component of Σ weight · split + sparse. Also return Σ threshold · nuclear norm of the result.

    The largest component is found by one step of subspace iteration from `probe`; the others are thin and exact.
    """
    users = problem.users
    items = problem.items
    rank = probe.shape[1]
    forward = multiply(problem.entries, sparse, np.hstack([probe, items.basis]))
    core = users.basis.T @ forward[:, rank:]
    users.remove(forward)
    sketch = forward[:, :rank]
    by_user = forward[:, rank:]
    for weight, solution in mix:
        used = solution.rank
        sketch += solution.left[:, :used] @ (
            weight * solution.spectrum[:used, None] * (solution.right[:, :used].T @ probe)
        )
        by_user += weight * solution.by_user
        core += weight * solution.core
    lengths, rotation = spectrum_of(sketch)
    left = users.remove(sketch @ (rotation / lengths))

    rank = left.shape[1]
    backward = items.remove(multiply_transposed(problem.entries, sparse, np.hstack([left, users.basis])))
    sketch = backward[:, :rank]
    by_item = backward[:, rank:]
    for weight, solution in mix:
        used = solution.rank
        sketch += solution.right[:, :used] @ (
            weight * solution.spectrum[:used, None] * (solution.left[:, :used].T @ left)
        )
        by_item += weight * solution.by_item
    lengths, rotation = spectrum_of(sketch)
    spectrum = np.maximum(lengths - thresholds[REST, REST], 0)

    by_user = by_user.copy()
    by_item = by_item.copy()
    blocks = [(by_user[:, columns], REST, part) for part, columns in items.parts.items()]
    for user_part, rows in users.parts.items():
        blocks.append((by_item[:, rows], user_part, REST))
        blocks += [(core[rows, columns], user_part, part) for part, columns in items.parts.items()]
    penalty = thresholds[REST, REST] * spectrum.sum()
    penalty += sum(_shrink(block, thresholds[user_part, item_part]) for block, user_part, item_part in blocks)
    return OmicSolution(core, by_item, by_user, left @ rotation, spectrum, sketch @ (rotation / lengths)), float(
        penalty
    )


def _shrink(block: Matrix, threshold: float) -> float:
    """Lower the singular values of a thin matrix in place, and return threshold · their sum."""
    if not threshold:
        return 0.0
    lengths, rotation = spectrum_of(block)
    kept = np.maximum(lengths - threshold, 0)
    block[:] = block @ ((rotation * (kept / lengths)) @ rotation.T)
    return threshold * kept.sum()


def spectrum_of(thin: Matrix) -> tuple[Vector, Matrix]:
    """Return the singular values that are not zero, falling, and their right singular vectors as columns."""
    squares, vectors = np.linalg.eigh(thin.T @ thin)
    kept = np.flatnonzero(squares > max(NEGLIGIBLE * squares.max(initial=0), 1e-24))[::-1]
    return np.sqrt(squares[kept]), vectors[:, kept]
