"""Coordinate search over grids of values, for models with few parameters and cheap warm starts.

Each trial differs from the best so far in a single step, so it can start from that one's solution.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeAlias, TypeVar

from solver.models.data import Progress

ParamValues: TypeAlias = dict[str, Any]
"""One point of a search: a value for each parameter, by name."""
Result = TypeVar("Result")

MIN_RELATIVE_GAIN = 2e-4
"""A gain under this share of the score is taken for noise."""


def geometric_grid(value: float, factor: float, steps: int = 4) -> list[float]:
    """Return `value` with `steps` values on each side of it, each `factor` times the one before."""
    return [value if step == 0 else float(f"{value * factor**step:.3g}") for step in range(-steps, steps + 1)]


class CoordinateSearch(Generic[Result]):
    """A search that changes one parameter at a time, and keeps the best `point`, `score` and `result`.

    `evaluate(point, the best result so far, progress)` returns a score, where higher is better, and a result. It is
    called at most `budget` times.
    """

    def __init__(
        self,
        start: ParamValues,
        evaluate: Callable[[ParamValues, Result | None, Progress], tuple[float, Result]],
        budget: int,
        progress: Progress,
    ) -> None:
        self._evaluate = evaluate
        self._budget = budget
        self._progress = progress
        self._tried = [start]
        self.point = start
        self.score, self.result = evaluate(start, None, self._report)
        self.scores = [self.score]

    def try_changes(self, changes: ParamValues) -> bool:
        """Try the best point with these changes, and say whether that is now the best."""
        point = self.point | changes
        if point in self._tried or len(self._tried) >= self._budget:
            return False
        self._tried.append(point)
        score, result = self._evaluate(point, self.result, self._report)
        self.scores.append(score)
        if not score > self.score + MIN_RELATIVE_GAIN * abs(self.score):
            return False
        self.point = point
        self.score = score
        self.result = result
        return True

    def sweep(self, grids: Mapping[str, Sequence[Any]]) -> None:
        """Step along each grid while the score improves, and repeat until none does.

        Each grid must hold its parameter's present value.
        """
        before = None
        while before is not self.point:
            before = self.point
            for name, grid in grids.items():
                for step in 1, -1:
                    position = grid.index(self.point[name]) + step
                    while 0 <= position < len(grid) and self.try_changes({name: grid[position]}):
                        position += step

    def _report(self, done: float) -> None:
        self._progress((len(self._tried) - 1 + done) / self._budget)


def trial_budget(tune: bool, trials: int | None, default: int, entries: int) -> int:
    """Return the number of trials: one without tuning, and fewer than `default` past a million entries."""
    return (trials or max(6, min(default, round(default * (1e6 / entries) ** 0.5)))) if tune else 1
