"""Array types, and the index arithmetic that replaces loops over nodes."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]


def offsets(counts: Ints | list[int]) -> Ints:
    """Where each group starts, and the total: [2, 3] -> [0, 2, 5]."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def ranks(counts: Ints) -> Ints:
    """Each member's position in its group: [2, 3] -> [0, 1, 0, 1, 2]."""
    starts = offsets(counts)
    return np.arange(starts[-1]) - np.repeat(starts[:-1], counts)


def run_starts(labels: Ints) -> Ints:
    """Where each run of equal labels starts: [7, 7, 3] -> [0, 2]."""
    return np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]]))


def shares(amounts: Floats) -> Floats:
    """Weights along the last axis. Where nothing is held, they are equal."""
    total = amounts.sum(axis=-1, keepdims=True)
    return np.divide(amounts, total, out=np.full_like(amounts, 1 / amounts.shape[-1]), where=total > 0)


def for_kernel(array: np.ndarray) -> np.ndarray:
    """Numba would compile a kernel again for an array that is strided, read-only or of another type."""
    return np.require(array, np.int64 if array.dtype.kind in "iu" else np.float64, ["C", "W"])
