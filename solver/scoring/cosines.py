"""Cosines with vectors that are kept in int8."""

from typing import Any

import numpy as np
from numba import float32, int8, int64

from solver.numerics.compiled import kernel, readonly


@kernel(readonly(int8, 2), readonly(float32), readonly(int64), readonly(float32))
def cosines(vectors: Any, scales: Any, rows: Any, direction: Any) -> Any:
    """Return (vectors[rows] @ direction) · scales[rows], without a copy. A row of −1 gives NaN."""
    found = np.full(len(rows), np.nan)
    for place, row in enumerate(rows):
        if row >= 0:
            total = np.float32(0)
            for column in range(len(direction)):
                total += np.float32(vectors[row, column]) * direction[column]
            found[place] = total * scales[row]
    return found
