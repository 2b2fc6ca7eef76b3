"""Fixed-point continuation: for a falling series of μ, each from the last one's solution, minimise

    μ ‖Z‖_* + (λ/|Ω_Y|) Σ_{Ω_Y} log(1 + exp(−y (z + b))) + (1/|Ω_X|) Σ_{Ω_X} ½ (z − x)²

MC-b learns the bias b. MC-1 has none, and adds a column of ones that is restored after each step. Restoring it is
the same as a gradient step on a feature of weight 1/τ, so both methods are proximal gradient and take momentum.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from solver.models.completion.model import CompletionModel, PartialTable
from solver.models.completion.params import Method
from solver.numerics.arrays import Matrix, Vector

DECAY = 0.25
LAST_PENALTY = 1e-5
TOLERANCE = 1e-5
MAX_STEPS = 200


@dataclass(frozen=True)
class Stage:
    """The solution for one μ, with the objective after each of its steps."""

    scores: Matrix
    """(n, t + d) Z, with the biases added to the labels."""
    model: CompletionModel
    objectives: list[float]


def penalties(table: PartialTable, last: float | None = None) -> list[float]:
    """Return σ₁/4, σ₁/16 and so on, ending at `last`.

    The paper ends at 10⁻⁵. A large table needs less, as the losses are means and ‖Z‖_* is not.
    """
    largest = float(np.sqrt(np.linalg.eigvalsh(table.values.T @ table.values)[-1]))
    last = last or min(LAST_PENALTY, np.sqrt(len(table.values)) / table.observed.sum() / 100)
    count = int(np.log(last / max(largest, last)) / np.log(DECAY) - 1e-9)
    return [largest * DECAY**stage for stage in range(1, count + 1)] + [float(last)]


def continuation(
    table: PartialTable,
    method: Method,
    label_weight: float,
    series: list[float],
    max_steps: int = MAX_STEPS,
    max_rank: int | None = None,
    tolerance: float = TOLERANCE,
) -> Iterator[Stage]:
    """Yield the solution for each μ of the series."""
    problem = _Problem(table, method, label_weight)
    top = np.linalg.eigh(problem.values.T @ problem.values)[1][:, -1:]
    matrix = problem.values @ top @ top.T
    biases: Vector = np.zeros(table.labels)
    for penalty in series:
        earlier = (matrix, biases)
        run = 0
        objectives: list[float] = []
        for _ in range(max_steps):
            momentum = run / (run + 3)
            ahead = matrix + momentum * (matrix - earlier[0]), biases + momentum * (biases - earlier[1])
            target, new_biases = problem.descend(*ahead)
            new_matrix, spectrum, axes = _shrink(target, problem.step * penalty, max_rank)
            objective = problem.loss(new_matrix, new_biases) + penalty * spectrum.sum()
            if run and objective > objectives[-1]:
                run = 0
                continue
            earlier = (matrix, biases)
            matrix = new_matrix
            biases = new_biases
            run = run + 1
            columns = axes * np.sqrt(spectrum)
            objectives.append(objective)
            # Three steps, because the first after a restart is short.
            if len(objectives) > 3 and abs(objectives[-4] - objective) <= 3 * tolerance * objective:
                break
        scores = matrix[:, : table.values.shape[1]].copy()
        scores[:, : table.labels] += biases
        yield Stage(scores, CompletionModel(columns, biases, problem.column_weights / penalty), objectives)


class _Problem:
    def __init__(self, table: PartialTable, method: Method, label_weight: float) -> None:
        (label_count, feature_count) = table.counts()
        (rows, width) = table.values.shape
        self.labels = table.labels
        self.values = table.values
        observed = table.observed
        limits = 3.8 * label_count / label_weight, feature_count
        self.step = min((limit for limit in limits if limit), default=1.0)
        self.bias_step = limits[0] / rows if method == "mc-b" else 0.0
        is_label = np.arange(width) < table.labels
        self.column_weights = np.where(is_label, label_weight / max(label_count, 1), 1 / max(feature_count, 1))
        if method == "mc-1":
            self.values = np.column_stack([self.values, np.ones(rows)])
            observed = np.column_stack([observed, np.ones(rows, bool)])
            self.column_weights = np.append(self.column_weights, 1 / self.step)
        self._signs = np.ascontiguousarray(self.values[:, : self.labels])
        weights = observed * self.column_weights
        self._label_weights = weights[:, : self.labels].copy()
        self._feature_weights = np.where(np.arange(weights.shape[1]) < self.labels, 0, weights)

    def descend(self, matrix: Matrix, biases: Vector) -> tuple[Matrix, Vector]:
        label_descent = self._label_weights * self._signs * expit(-self._signs * (matrix[:, : self.labels] + biases))
        target = self.values - matrix
        target *= self._feature_weights
        target[:, : self.labels] = label_descent
        target *= self.step
        target += matrix
        return target, biases + self.bias_step * label_descent.sum(axis=0)

    def loss(self, matrix: Matrix, biases: Vector) -> float:
        margins = self._signs * (matrix[:, : self.labels] + biases)
        errors = matrix - self.values
        logistic = np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0)
        return float(np.vdot(self._label_weights, logistic) + np.vdot(self._feature_weights, np.square(errors)) / 2)


def _shrink(matrix: Matrix, threshold: float, max_rank: int | None) -> tuple[Matrix, Vector, Matrix]:
    """Lower the singular values through the small Gram matrix. Also return those left, and their right vectors."""
    squares, axes = np.linalg.eigh(matrix.T @ matrix)
    kept = np.flatnonzero(squares > threshold**2)[::-1][:max_rank]
    lengths = np.sqrt(squares[kept])
    axes = axes[:, kept]
    return np.linalg.multi_dot([matrix, axes * (1 - threshold / lengths), axes.T]), lengths - threshold, axes
