"""Names for the kinds of array that the solvers exchange, and a way to give back the memory of freed ones."""

import ctypes
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Vector: TypeAlias = NDArray[np.floating[Any]]
Matrix: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Labels: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = csr_array
Arrays: TypeAlias = dict[str, NDArray[Any]]


def release_freed_memory() -> None:
    """Return to the system what has been freed. glibc would keep each thread's peak, and the peaks would add up."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
