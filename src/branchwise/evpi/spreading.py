"""Spread what was measured at a few nodes of a stage over all of them, by regression on how each node stands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.value.basis import RegressionBasis

FEWEST_PROBES = 8  # from which anything can be told
_FALLING = 1.5  # a matched family's bias falls with about this power of its size
WIDE = 3  # times as many children show a family's bias


def evenly(standing: Floats, count: int) -> Ints:
    """Up to `count` nodes, from the one that stands lowest to the highest."""
    ranks = np.linspace(0, len(standing) - 1, min(len(standing), count)).round().astype(np.int64)
    return np.sort(np.argsort(standing, kind="stable")[ranks])


def share_left(children: Ints, wider: Ints) -> Floats:
    """The part of a family's bias that a `wider` one would have. An only child has no risk, and a family cures that."""
    return np.where(children > 1, (children / np.maximum(wider, 1)) ** _FALLING, 0)


@dataclass(frozen=True, eq=False)
class Spread:
    """`measured` (probes, outputs) is known at the `probed` rows of `features` (nodes, features)."""

    features: Floats
    probed: Ints
    measured: Floats

    @cached_property
    def fitted(self) -> Floats:
        order = np.argsort(np.arange(len(self.probed)) * 0.618034 % 1)  # the first points become the basis's centres
        known, values = self.features[self.probed[order]], self.measured[order]
        basis = RegressionBasis.linear(known).curved(known, values)
        return np.clip(basis.terms(self.features) @ basis.fit(known, values), values.min(axis=0), values.max(axis=0))

    @property
    def variance(self) -> float:
        """What the fit leaves of one probe, per output."""
        return float(((self.measured - self.fitted[self.probed]) ** 2).mean())

    def exact(self) -> Floats:
        """For a measure with little noise: a probed node's own, and the fit at any other."""
        if len(self.probed) == len(self.features):
            return self.measured
        values = self.fitted.copy()
        values[self.probed] = self.measured
        return values

    def smoothed(self) -> Floats:
        """For a noisy measure: the fit, shrunk by as much as noise alone would have given (James and Stein)."""
        noise = (1 + self.features.shape[1]) * self.variance / len(self.probed)
        return self.fitted * max(1 - noise / max(float((self.fitted[self.probed] ** 2).mean()), 1e-300), 0)
