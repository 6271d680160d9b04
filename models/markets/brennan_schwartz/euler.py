"""The Brennan-Schwartz Euler step, compiled: a run takes hundreds of millions of them."""

from numba import njit

from branchwise.numerics.arrays import Floats
from branchwise.numerics.compiling import compiled

Row = tuple[float, ...]  # tuples stay in registers, which lets the loop be vectorised


@compiled
def euler_step(
    state: Floats, shocks: Floats, terms: tuple[Row, ...], limits: Row, step: float, new: Floats, growth: Floats
) -> None:
    """Take one step from `state`, into `new` and `growth`.

    `terms` has a row each for S, q, r and l: the drift's four coefficients, then the four shock loadings.

    `limits` holds the lowest yield, the lowest short rate (minus the shift), and the highest rate.
    """
    (lowest_yield, lowest_rate, highest), (s, d, b, c) = limits, terms
    for i in range(state.shape[1]):
        q, short, long = state[0, i], state[1, i], state[2, i]
        x, z = (q, short, long), (shocks[0, i], shocks[1, i], shocks[2, i], shocks[3, i])
        new_long = min(max(long * (1 + _change(c, x, z, 1.0)), lowest_yield), highest)
        new[0, i] = min(max(q + _change(d, x, z, q), lowest_yield), highest)
        new[1, i] = min(max(short + _change(b, x, z, short - lowest_rate), lowest_rate), highest)
        new[2, i] = new_long
        growth[0, i] = 1 + short * step
        growth[1, i] = long / new_long + long * step
        growth[2, i] = max(1 + _change(s, x, z, 1.0), 0.01)


@compiled
def euler_steps(
    state: Floats, shocks: Floats, terms: tuple[Row, ...], limits: Row, step: float, spare: Floats, growth: Floats
) -> None:
    """Move `state` in place through `shocks` (steps, factors, paths), and compound the returns into `growth`."""
    for number in range(len(shocks)):
        euler_step(state, shocks[number], terms, limits, step, spare[0], spare[1])
        for row in range(3):
            for i in range(state.shape[1]):
                state[row, i] = spare[0, row, i]
                growth[row, i] *= spare[1, row, i]


@njit(inline="always")
def _change(t: Row, x: Row, z: Row, level: float) -> float:
    return (
        t[0] + t[1] * x[0] + t[2] * x[1] + t[3] * x[2] + level * (t[4] * z[0] + t[5] * z[1] + t[6] * z[2] + t[7] * z[3])
    )
