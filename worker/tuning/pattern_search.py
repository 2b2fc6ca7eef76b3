"""Pattern search over positive parameters. It has no grid, so it follows an optimum as far as the limits allow."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from worker.tuning.coordinate_search import CoordinateSearch, ParamValues

Move: TypeAlias = Mapping[str, float]
"""A factor for each parameter that the move changes. Powers of two are exact, so a way back meets points it knows."""
Limits: TypeAlias = Mapping[str, tuple[float, float]]
"""The least and the greatest value of each parameter that may change."""


def climb(search: CoordinateSearch[Any], moves: Sequence[Move], limits: Limits) -> None:
    """Repeat each move, and then its inverse, while the score improves. Go round again until none does.

    A move of a parameter that is not in `limits` is left out.
    """
    allowed = [move for move in moves if move.keys() <= limits.keys()]
    before = None
    while before is not search.point:
        before = search.point
        for move in allowed:
            for direction in 1, -1:
                while search.try_changes(_moved(search.point, move, direction, limits)):
                    pass


def _moved(point: ParamValues, move: Move, direction: int, limits: Limits) -> ParamValues:
    changes = {}
    for name, factor in move.items():
        least, greatest = limits[name]
        value = min(max(point[name] * factor**direction, least), greatest)
        changes[name] = round(value) if isinstance(point[name], int) else float(value)
    return changes
