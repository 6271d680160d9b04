"""Keyed normal numbers in one compiled pass: a large tree takes hundreds of millions of them.

The normal quantile is a Taylor polynomial in each cell of the unit interval, good to 1e-12. The tails go to SciPy.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import ndtri

from branchwise.numerics.arrays import Floats, Keys
from branchwise.numerics.compiling import compiled
from branchwise.tree.keys import GOLDEN, MIXERS

_CELLS, _TAIL_CELLS, _TERMS = 2048, 48, 6


def _taylor_table() -> Floats:
    """The quantile z has z' = 1 / density, and its nth derivative is P(z) z'^n, where the next P is P' + n z P."""
    z = ndtri((np.arange(_CELLS) + 0.5) / _CELLS)
    slope, factor, terms = math.sqrt(2 * math.pi) * np.exp(z**2 / 2), Polynomial([1.0]), [z]
    for n in range(1, _TERMS):
        terms.append(factor(z) * (slope / _CELLS) ** n / math.factorial(n))
        factor = factor.deriv() + Polynomial([0, n]) * factor
    return np.column_stack(terms)


_TABLE = _taylor_table()


def keyed_normals(keys: Keys, count: int) -> Floats:
    """The normal quantiles of the default generator's uniform numbers, as (count, keys)."""
    numbers = np.empty(count * len(keys))
    tails: Keys = np.empty(len(numbers) + 1, np.uint32 if len(numbers) < 2**32 else np.uint64)
    tails = tails[: _fill(np.array(keys), np.array([GOLDEN, *MIXERS]), count, _TABLE, numbers, tails)]
    numbers[tails] = ndtri(numbers[tails])
    return numbers.reshape(count, len(keys))


@compiled
def _fill(keys: Keys, constants: Keys, count: int, table: Floats, numbers: Floats, tails: Keys) -> int:
    """A number in the tails is left uniform, and its place noted. Gives how many are."""
    golden, first, second = constants[0], constants[1], constants[2]
    place, found = np.uint64(0), np.uint64(0)
    for row in range(count):
        for key in keys:
            word = key + golden * np.uint64(row + 1)
            word = (word ^ (word >> np.uint64(30))) * first
            word = (word ^ (word >> np.uint64(27))) * second
            uniform = (np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52
            cell = np.int64(uniform * _CELLS)
            offset, value = uniform * _CELLS - cell - 0.5, 0.0
            for n in range(_TERMS):
                value = value * offset + table[np.uint64(cell), _TERMS - 1 - n]
            is_tail = (cell < _TAIL_CELLS) | (cell >= _CELLS - _TAIL_CELLS)
            numbers[place], tails[found] = uniform if is_tail else value, place
            place, found = place + np.uint64(1), found + np.uint64(is_tail)
    return int(found)
