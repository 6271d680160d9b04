"""Crises that reach every risk factor, and after which volatility stays high.

A crisis is one direction among the market's independent shocks: the shortest move that gives the stated fall, the move
of rates and the widening of spreads. Only the shock along it is reshaped, so every covariance stays as it was stated.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from branchwise.inputs.names import listed
from branchwise.models.markets.assumptions.crisis import Crisis, Mixture, likeliest_crisis
from branchwise.numerics.arrays import Floats

_USUAL_MOVES = {"rates": -1.0, "spread": 1.5}  # in deviations
_NEEDS = {"rates": "a curve", "spread": "credit", "inflation": "inflation"}
_BLUR = 0.25  # deviations, over which a bad year turns into a crisis. A sharp edge could not be stressed or learnt.
_PASSES = 12  # of a fixed-point search
_DEEP = 0.9  # the depth that the usual stress reaches


@dataclass(frozen=True, eq=False)
class LastingCrises:
    """The state `crisis` is how deep the market is in one, from 0 to 1. It starts at its long-run mean."""

    direction: Floats  # of length 1, pointing away from the crisis
    mixture: Mixture
    persistence: float

    @classmethod
    def of(cls, crisis: Crisis, common: Floats, surprises: Mapping[str, Floats], mean_spread: float) -> "LastingCrises":
        """`common` has the loadings of the assets' common shock, and `surprises` those of each factor, by its key."""
        assert crisis.lasting
        rows, moves = {}, {}
        if common.any():
            rows["fall"], moves["fall"] = common, -crisis.fall
        for key, needed in _NEEDS.items():
            stated, deviation = getattr(crisis.lasting, key), float(np.linalg.norm(surprises.get(key, 0.0)))
            if stated is not None and not deviation:
                raise ValueError(f"crisis.lasting.{key} has no use without {needed} that has a volatility. Remove it.")
            if deviation and (stated is not None or key in _USUAL_MOVES):
                rows[key] = surprises[key] / deviation
                moves[key] = _USUAL_MOVES[key] if stated is None else stated / deviation
        if not any(moves.values()):
            raise ValueError("crisis.lasting would move nothing. Give crisis.fall, or crisis.lasting.rates.")
        if not crisis.lasting.spread:
            return cls._with_moves(crisis, rows, moves)
        # The spread's shock is exponential, so the move that gives a stated widening must be searched for.
        relative, wanted = surprises["spread"] / mean_spread, math.log1p(crisis.lasting.spread / mean_spread)
        moves["spread"] = wanted / float(np.linalg.norm(relative))
        for _ in range(_PASSES):
            crises = cls._with_moves(crisis, rows, moves)
            loadings, drift = proportional(relative, crises)
            reached = drift + crises.cumulant_in_crisis(loadings)
            moves["spread"] += (wanted - reached) / float(np.linalg.norm(relative))
        return crises

    @classmethod
    def _with_moves(cls, crisis: Crisis, rows: Mapping[str, Floats], moves: Mapping[str, float]) -> "LastingCrises":
        """The crises in which each of the standard shocks `rows` has its mean in `moves`."""
        assert crisis.lasting
        matrix, wanted = np.array(list(rows.values())), np.array(list(moves.values()))
        move = np.linalg.lstsq(matrix, wanted, rcond=1e-6)[0]
        sizes = listed(f"{abs(size):.1f} for {key}" for key, size in moves.items())
        if not np.allclose(matrix @ move, wanted, atol=1e-4):
            raise ValueError(f"crisis.lasting has moves that the correlations rule out. In deviations: {sizes}.")
        depth = float(np.linalg.norm(move))
        if crisis.probability > (most := likeliest_crisis(depth)):
            raise ValueError(
                f"crisis.lasting has moves that would account for all the volatility. In deviations they are {sizes}. "
                f"Lower them, raise the volatilities, or lower crisis.probability to {_rounded_down(most):g}."
            )
        return cls(-move / depth, Mixture(crisis.probability, depth, crisis.panic), crisis.lasting.persistence)

    @property
    def mean_depth(self) -> float:
        chance = self.mixture.probability
        return chance / (1 - (1 - chance) * self.persistence)

    @property
    def usual_shock(self) -> float:
        return round(max(_DEEP - self.mean_depth, (1 - self.mean_depth) / 2), 2)

    def shaped(self, shocks: Floats) -> Floats:
        """Normal `shocks` (factors, paths) as the market meets them: still uncorrelated, with mean 0 and variance 1."""
        along = self.direction @ shocks
        return shocks + self.direction[:, None] * (self.mixture.from_normal(along) - along)

    def unshaped(self, shaped: Floats) -> Floats:
        along = self.direction @ shaped
        return shaped + self.direction[:, None] * (self.mixture.to_normal(along) - along)

    def cumulant(self, loadings: Floats) -> Floats:
        """The logarithm of the mean of exp(loadings @ shaped shocks), for each row of `loadings`."""
        along = loadings @ self.direction
        return ((loadings**2).sum(axis=-1) - along**2) / 2 + self.mixture.cumulant(along)

    def cumulant_in_crisis(self, loadings: Floats) -> float:
        along = loadings @ self.direction
        return float((loadings @ loadings - along**2) / 2 + self.mixture.cumulant_in_crisis(along))

    def depth_after(self, depth: Floats, shocks: Floats) -> Floats:
        """A new crisis takes the depth to 1, and an old one fades. The `shocks` are the normal ones."""
        onset = expit((self._threshold - self.direction @ shocks) / _BLUR)
        return onset + (1 - onset) * self.persistence * depth

    def depth_deviation(self, years: int) -> float:
        """The standard deviation of the depth after so many `years`."""
        shocks, weights = _normal_grid()
        onset = expit((self._threshold - shocks) / _BLUR)
        kept, square = (1 - onset) * self.persistence, self.mean_depth**2
        for _ in range(years):
            square = weights @ (onset**2 + 2 * onset * kept * self.mean_depth + kept**2 * square)
        return math.sqrt(square - self.mean_depth**2)

    def surprises(self, depth: Floats, loadings: Floats, shaped: Floats) -> Floats:
        """The surprises in the log returns (assets, paths) of a year that starts at this `depth`.

        They are wider in a crisis, and their mean is lower by just so much that the expected return does not change.
        """
        calm, deepest = (self.cumulant(self._width(end) * loadings) for end in (0.0, 1.0))
        return self._width(depth) * (loadings @ shaped) - np.outer(deepest - calm, depth - self.mean_depth)

    def _width(self, depth: Floats | float) -> Floats:
        """Volatility as a multiple of the stated one. Its square has mean 1."""
        extra = self.mixture.panic**2 - 1
        return np.sqrt((1 + extra * depth) / (1 + extra * self.mean_depth))

    @cached_property
    def _threshold(self) -> float:
        """The shock that is half a crisis, such that the mean onset is the probability of one."""
        shocks, weights = _normal_grid()
        return float(brentq(lambda at: weights @ expit((at - shocks) / _BLUR) - self.mixture.probability, -40, 1))


def cumulant(loadings: Floats, crises: LastingCrises | None) -> float:
    """The logarithm of the mean of exp(loadings @ shocks), in a market with these `crises` or without any."""
    return float(crises.cumulant(loadings) if crises else loadings @ loadings / 2)


def proportional(loadings: Floats, crises: LastingCrises | None) -> tuple[Floats, float]:
    """The loadings and the drift of a driver whose exponential has mean 1, and the volatility of these `loadings`."""
    wanted = np.log1p(loadings @ loadings)
    for _ in range(_PASSES if crises else 1):
        loadings = loadings * np.sqrt(wanted / (cumulant(2 * loadings, crises) - 2 * cumulant(loadings, crises)))
    return loadings, -cumulant(loadings, crises)


def _normal_grid() -> tuple[Floats, Floats]:
    shocks = np.linspace(-9, 9, 361)
    density = np.exp(-(shocks**2) / 2)
    return shocks, density / density.sum()


def _rounded_down(probability: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(probability)) - 1)
    return math.floor(probability / unit) * unit
