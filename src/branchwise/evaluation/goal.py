"""The funding ratio, and the chance of meeting the fund's target at the horizon."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv

from branchwise.evaluation.statistics import Interval
from branchwise.numerics.arrays import Floats, Mask


@dataclass(frozen=True)
class Goal:
    """Terminal wealth of at least `wealth`, or where it is given, that funding ratio."""

    wealth: float
    funding_ratio: float | None = None

    @classmethod
    def of(cls, result: Mapping[str, Any]) -> "Goal":
        """The goal of a stored run that was tested out of sample."""
        stored = result.get("goal")
        return (
            cls(stored["wealth"], stored["funding_ratio"])
            if stored
            else cls(result["out_of_sample"]["shortfall_below"])
        )

    def met(self, ends: Mapping[str, Any]) -> Mask:
        """Whether each path meets the goal. `ends` has its last row of the table `fresh_paths`."""
        wealth: Floats = np.asarray(ends["wealth"])
        line = self.wealth if self.funding_ratio is None else (self.funding_ratio - 1) * np.asarray(ends["liability"])
        return wealth >= line - 1e-6 * np.abs(wealth).mean()


def funding_ratios(rows: Mapping[str, Any]) -> Floats | None:
    """Assets over liabilities in each of a table's `rows`, or None for a fund that does not always owe something.

    The column `wealth` is the surplus. A liability that is not known, as at a closed node, gives NaN.
    """
    if "liability" not in rows or (np.asarray(rows["liability"]) <= 0).any():
        return None
    return 1 + np.asarray(rows["wealth"]) / np.asarray(rows["liability"])


def chance(hits: int, paths: int) -> Interval:
    """The share of paths that are hits, with Clopper and Pearson's interval, which holds near 0 and 1 too."""
    low = betaincinv(hits, paths - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, paths - hits, 0.975) if hits < paths else 1.0
    return Interval(hits / paths, float(low), float(high))
