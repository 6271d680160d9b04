"""Checks on the matrices that markets take as parameters."""

from collections.abc import Sequence

import numpy as np

from branchwise.numerics.arrays import Floats


def check_correlation(rows: Sequence[Sequence[float]], size: int) -> None:
    if len(rows) != size or any(len(row) != size for row in rows):
        raise ValueError(f"correlation must have {size} rows of {size} numbers.")
    matrix = np.array(rows)
    if not np.allclose(matrix, matrix.T, atol=1e-9):
        raise ValueError("correlation is not symmetric. Give the same number above and below the diagonal.")
    if not np.allclose(np.diag(matrix), 1, atol=1e-9) or np.abs(matrix).max() > 1 + 1e-9:
        raise ValueError("correlation must have 1 on its diagonal and numbers from -1 to 1 elsewhere.")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-9:
        raise ValueError(
            f"correlation is not positive semidefinite (an eigenvalue is {least:.3g}), so its entries "
            "contradict each other. Move the largest ones toward 0."
        )


def square_root(correlation: Sequence[Sequence[float]]) -> Floats:
    """The symmetric root, which a singular matrix has too."""
    values, vectors = np.linalg.eigh(np.array(correlation))
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def nearest_correlation(matrix: Floats) -> Floats:
    """The nearest valid correlation matrix in the sum of squares, by Higham's alternating projections with Dykstra's
    correction.
    """
    current, correction = matrix, np.zeros_like(matrix)
    for _ in range(10_000):
        values, vectors = np.linalg.eigh(current - correction)
        definite = (vectors * np.maximum(values, 1e-8)) @ vectors.T
        correction = definite - (current - correction)
        current = np.where(np.eye(len(matrix), dtype=bool), 1, definite)
        if np.abs(current - definite).max() < 1e-10:
            break
    scale = np.sqrt(np.diag(definite))
    mended = definite / np.outer(scale, scale)
    return np.where(np.eye(len(matrix), dtype=bool), 1, (mended + mended.T) / 2)
