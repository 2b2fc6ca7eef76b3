"""Where a model's items are in a dataset's numbering.

A model has its items as rows, in the order of their ids. A dataset numbers them as they come, and outlives its models.
A model's small arrays are copied into that numbering once. The large ones stay in the file that a host's processes
share, and the kernels translate as they read them.
"""

from typing import Any, NamedTuple

import numpy as np

from solver.numerics.arrays import Indices
from solver.numerics.compiled import inlined

_NONE = np.zeros(0, np.int32)


class Binding(NamedTuple):
    """Two maps in int32, in which −1 is none. If both are empty, as in training, each row is the item of its number."""

    rows: Indices = _NONE
    """The row of each item. Those past the end have none."""
    items: Indices = _NONE
    """The item of each row."""

    @classmethod
    def of(cls, items: Indices) -> "Binding":
        rows = np.full(items.max(initial=-1) + 2, -1, np.int32)
        rows[items] = np.arange(len(items))
        rows[-1] = -1
        return cls(rows, items.astype(np.int32))

    def row_of(self, item: int) -> int:
        return int(self.rows[min(item, len(self.rows) - 1)]) if len(self.rows) else item

    def rows_of(self, items: Indices) -> Indices:
        return self.rows.take(items, mode="clip").astype(np.int64) if len(self.rows) else items

    def items_of(self, rows: Indices) -> Indices:
        return self.items[rows].astype(np.int64) if len(self.rows) else rows

    def by_item(self, values: Any, missing: Any = 0) -> Any:
        """Return the rows' values by item, and `missing` for the others. The last is of no item, so it is `missing`."""
        if not len(self.rows):
            return np.concatenate([values, np.full((1, *values.shape[1:]), missing, values.dtype)])
        spread = np.empty((len(self.rows), *values.shape[1:]), values.dtype)
        spread[:] = missing
        spread[self.items[: len(values)]] = values
        spread[-1] = missing
        return spread


UNBOUND = Binding()


@inlined
def translated(numbers: Any, number: int) -> int:
    """Look a row or an item up in one of a binding's maps."""
    return numbers[min(number, len(numbers) - 1)] if len(numbers) else number
