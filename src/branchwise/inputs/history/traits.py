"""What a series' values look like, whatever its header says."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from branchwise.inputs.history.series import Series

_WILDEST = 1.5  # a price's volatility in a year


@dataclass(frozen=True)
class Traits:
    """In the file's own unit. A few wild values change none of them much."""

    mean: float  # a year, if they are returns
    volatility: float  # likewise
    median: float
    high: float
    losses: float  # the share that is negative
    jumpiness: float  # von Neumann's ratio: about 2 for returns, and near 0 for prices and rates
    could_be_prices: bool

    @classmethod
    def of(cls, series: Series) -> Self:
        values, step = series.known, series.step
        tamed = np.clip(values, *np.quantile(values, [0.05, 0.95]))
        variance, quoted = tamed.var() if np.ptp(tamed) else 0.0, values[values != 0]
        is_positive = len(quoted) > 2 and quoted.min() > 0 and not series.percent_signs
        return cls(
            float(tamed.mean() / step),
            float(1.1 * np.sqrt(variance / step)),
            float(np.median(quoted)) if len(quoted) else 0.0,
            float(tamed.max()),
            float((values < 0).mean()),
            float((np.diff(tamed) ** 2).mean() / variance) if variance else 0.0,
            bool(is_positive and 1.5 * np.median(np.abs(np.diff(np.log(quoted)))) / np.sqrt(step) < _WILDEST),
        )

    @property
    def is_jumpy(self) -> bool:
        return self.jumpiness > 1

    @property
    def is_risky(self) -> bool:
        """Returns that are often losses. Cash below zero is not."""
        return self.is_jumpy and self.losses >= 0.1
