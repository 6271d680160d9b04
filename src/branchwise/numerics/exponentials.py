"""Sums of exponentials, compiled. A liability is one, and a run values it in tens of millions of states.

NumPy's `exp` takes one number at a time unless the processor has AVX-512. This one is plain arithmetic, which the
compiler does on several numbers at once, and it is as accurate.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from branchwise.numerics.arrays import Floats, for_kernel
from branchwise.numerics.compiling import compiled

_POINTS_AT_ONCE = 256  # which stay in the cache
_LARGEST = 700.0  # exponent. Beyond it the power of two would not fit.
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in the last bits
_LOG_2, _REST_OF_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # Cody and Waite's: the first multiplies exactly
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


def sum_of_exponentials(factors: Floats, loadings: Floats, amounts: Floats) -> Floats:
    """Give `exp(factors @ loadings.T) @ amounts`, for `factors` (points, few) and `loadings` (terms, few)."""
    sums = np.zeros(len(factors))
    _add_terms(for_kernel(factors.T.copy()), for_kernel(loadings), for_kernel(amounts), sums)
    return sums


@intrinsic
def _multiply_add(typing: Any, first: Any, second: Any, third: Any) -> Any:
    """In one instruction, where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [ir.DoubleType()], kind), arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic
def _power_of_two(typing: Any, rounded: Any) -> Any:
    """Two to the whole number in the last bits of `rounded`, which become those of the exponent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        biased = builder.add(builder.bitcast(arguments[0], word), word(1023))
        return builder.bitcast(builder.shl(biased, word(52)), ir.DoubleType())

    return types.float64(types.float64), generate


@njit(error_model="numpy", inline="always")
def _exp(exponent: float) -> float:
    exponent = -_LARGEST if exponent < -_LARGEST else _LARGEST if exponent > _LARGEST else exponent
    rounded = _multiply_add(exponent, 1 / math.log(2), _ROUNDER)
    doublings = rounded - _ROUNDER
    rest = _multiply_add(doublings, -_REST_OF_LOG_2, _multiply_add(doublings, -_LOG_2, exponent))
    series = _TAYLOR[0]
    for coefficient in _TAYLOR[1:]:
        series = _multiply_add(series, rest, coefficient)
    return series * _power_of_two(rounded)


@compiled
def _add_terms(factors: Floats, loadings: Floats, amounts: Floats, sums: Floats) -> None:
    exponents = np.empty(_POINTS_AT_ONCE)
    for first in range(0, len(sums), _POINTS_AT_ONCE):
        block = sums[first : first + _POINTS_AT_ONCE]
        for term in range(len(amounts)):
            for point in range(len(block)):
                exponents[point] = 0
            for factor in range(len(factors)):
                loading, values = loadings[term, factor], factors[factor, first:]
                for point in range(len(block)):
                    exponents[point] = _multiply_add(loading, values[point], exponents[point])
            amount = amounts[term]
            for point in range(len(block)):
                block[point] = _multiply_add(amount, _exp(exponents[point]), block[point])
