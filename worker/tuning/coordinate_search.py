"""A search for models with few parameters and cheap warm starts: one parameter at a time, one rung at a time.

Each trial differs from the best so far in a single step, so it can start from that one's solution.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeAlias, TypeVar

from solver.models.data import Progress

Point: TypeAlias = dict[str, Any]
Result = TypeVar("Result")

WORTHWHILE = 2e-4
"""A gain under this share of the score is taken for noise."""


def around(value: float, factor: float, rungs: int = 4) -> list[float]:
    """Return a geometric ladder with `value` in the middle."""
    return [value if step == 0 else float(f"{value * factor**step:.3g}") for step in range(-rungs, rungs + 1)]


class CoordinateSearch(Generic[Result]):
    """Keeps the best point. `attempt(point, the best result so far, progress)` returns a score and a result."""

    def __init__(
        self,
        start: Point,
        attempt: Callable[[Point, Result | None, Progress], tuple[float, Result]],
        budget: int,
        progress: Progress,
    ) -> None:
        self._attempt = attempt
        self._budget = budget
        self._progress = progress
        self._tried = [start]
        self.point = start
        self.score, self.result = attempt(start, None, self._report)
        self.scores = [self.score]

    def consider(self, changes: Point) -> bool:
        """Try the best point with these changes, and say whether that is now the best."""
        point = self.point | changes
        if point in self._tried or len(self._tried) >= self._budget:
            return False
        self._tried.append(point)
        score, result = self._attempt(point, self.result, self._report)
        self.scores.append(score)
        if not score > self.score + WORTHWHILE * abs(self.score):
            return False
        self.point = point
        self.score = score
        self.result = result
        return True

    def ascend(self, ladders: Mapping[str, Sequence[Any]]) -> None:
        """Follow each ladder, which must hold the present value, while it pays. Go round until none does."""
        before = None
        while before is not self.point:
            before = self.point
            for name, rungs in ladders.items():
                for step in 1, -1:
                    place = rungs.index(self.point[name]) + step
                    while 0 <= place < len(rungs) and self.consider({name: rungs[place]}):
                        place += step

    def _report(self, done: float) -> None:
        self._progress((len(self._tried) - 1 + done) / self._budget)


def trial_budget(tune: bool, trials: int | None, usual: int, entries: int) -> int:
    """One trial just measures the start. Past a million entries, each costs more and fewer are made."""
    return (trials or max(6, min(usual, round(usual * (1e6 / entries) ** 0.5)))) if tune else 1
