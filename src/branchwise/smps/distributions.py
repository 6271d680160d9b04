"""The continuous distributions of an INDEP section. Each is stated by two numbers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from branchwise.numerics.arrays import Floats


@dataclass(frozen=True)
class Family:
    numbers: str  # what the two are
    allows: Callable[[float, float], bool]
    quantile: Callable[[Floats, float, float], Floats]


def _normal(uniform: Floats, mean: float, variance: float) -> Floats:
    return mean + np.sqrt(variance) * special.ndtri(uniform)


FAMILIES = {
    "NORMAL": Family("a mean and a variance that is not negative", lambda _, variance: variance >= 0, _normal),
    "UNIFORM": Family("a lower and then an upper end", lambda a, b: a <= b, lambda u, a, b: a + (b - a) * u),
    "LOGNORM": Family(
        "the mean and the variance of its logarithm",
        lambda mean, variance: (
            variance >= 0 and mean + 7 * variance**0.5 < 45
        ),  # beyond that, a draw counts as infinite
        lambda u, mean, variance: np.exp(_normal(u, mean, variance)),
    ),
    "GAMMA": Family(
        "a positive scale and shape", lambda *both: min(both) > 0, lambda u, a, b: a * special.gammaincinv(b, u)
    ),
    "BETA": Family("two positive shapes", lambda *both: min(both) > 0, lambda u, a, b: special.betaincinv(a, b, u)),
}
FAMILIES["LOGNORMAL"] = FAMILIES["LOGNORM"]


@dataclass(frozen=True)
class Distribution:
    family: str
    first: float
    second: float
    mode: str  # REPLACE, ADD or MULTIPLY

    def values(self, uniform: Floats, core: Floats) -> Floats:
        """The drawn values as (draws, entries), for entries whose values in the core are `core`."""
        drawn = FAMILIES[self.family].quantile(uniform, self.first, self.second)[:, None]
        return (
            drawn * core if self.mode == "MULTIPLY" else drawn + (core if self.mode == "ADD" else np.zeros(len(core)))
        )
