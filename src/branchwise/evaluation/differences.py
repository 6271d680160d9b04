"""Whether two runs differ by more than sampling noise. Intervals are 95%."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from branchwise.evaluation.statistics import Interval, skewed_interval
from branchwise.numerics.arrays import Floats

DUST = 1e-6


@dataclass(frozen=True)
class Change:
    before: float
    after: float
    noise: float | None  # the change that sampling alone would seldom exceed; None where it was not measured
    is_real: bool | None

    @classmethod
    def of(cls, before: float, after: float, noise: float) -> "Change":
        return cls(before, after, noise, abs(after - before) > noise + DUST * max(abs(before), abs(after)))

    @classmethod
    def unmeasured(cls, before: float, after: float) -> "Change":
        has_moved = abs(after - before) > DUST * max(abs(before), abs(after), 1)
        return cls(before, after, None, None if has_moved else False)


def of_intervals(before: Interval, after: Interval) -> Change:
    return Change.of(before.mean, after.mean, float(np.hypot(before.high - before.mean, after.high - after.mean)))


def of_means(before: Floats, after: Floats, paired: bool) -> Change:
    """The change in a mean, from a value per path. `paired` paths have the same random numbers."""
    if not paired:
        return of_intervals(skewed_interval(before), skewed_interval(after))
    difference = skewed_interval(after - before)
    return Change.of(float(before.mean()), float(after.mean()), difference.high - difference.mean)


def of_weights(before: Floats, after: Floats, samples: Sequence[Floats]) -> list[Change]:
    """Each of `samples` has the weights (seeds, assets) of one study.

    The whole move is judged first, so that one of many assets does not stand out by chance.
    """
    freedom, pairs = sum(len(sample) - 1 for sample in samples), list(zip(before.tolist(), after.tolist(), strict=True))
    if not freedom:
        return [Change.unmeasured(old, new) for old, new in pairs]
    variance = sum(((sample - sample.mean(axis=0)) ** 2).sum(axis=0) for sample in samples) / freedom
    noise = stdtrit(freedom, 0.975) * np.sqrt(2 * variance)
    has_moved = bool(np.linalg.norm(after - before) > np.linalg.norm(noise) + DUST)
    return [
        Change(old, new, band, has_moved and abs(new - old) > band + DUST)
        for (old, new), band in zip(pairs, noise.tolist(), strict=True)
    ]
