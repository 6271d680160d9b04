"""Grow the sample round by round, until the bounds meet or time or memory runs out."""

import math
from collections.abc import Iterator
from dataclasses import replace

from branchwise.analysis.sampled.bounds import REPLICATIONS, SampledRound, Sampler, SampleSizes
from branchwise.errors import SolveError
from branchwise.numerics.memory import fits
from branchwise.numerics.threads import thread_count
from branchwise.solvers.sizing import bytes_needed
from branchwise.solvers.solution import Control

_GROWTH, _LEAST_GROWTH = 4, 1.3
_STEEPNESS = 1.2  # a tree's time grows as this power of its size
_CAUTION = 0.8  # the part of the time left that a round is planned to take
_UNBOUNDED_ROUNDS = 4  # a small tree may be unbounded by luck
_MOST_PATHS = 2**20
_TINY = 200  # numbers in a scenario. The first round of such a problem is done before the kernels would be loaded.


def gap(done: SampledRound, sign: float) -> float:
    """The gap between the far ends of the two intervals, relative to the larger bound."""
    ends = (done.optimistic.low, done.achieved.high) if sign > 0 else (done.achieved.low, done.optimistic.high)
    size = max(abs(done.optimistic.mean), abs(done.achieved.mean))
    widest = max(ends[1] - ends[0], *(bound.high - bound.low for bound in (done.optimistic, done.achieved)))
    return math.inf if done.failure else widest / size if size else math.inf if widest else 0.0


class Growth:
    """The rounds in turn. Once they have ended, `reason` says why."""

    def __init__(self, sampler: Sampler, tolerance: float, control: Control) -> None:
        self._sampler, self._tolerance, self._control = sampler, tolerance, control
        self.reason = "time_limit"

    def __iter__(self) -> Iterator[SampledRound]:
        sampler, number, unbounded = self._sampler, 0, 0
        paths = 8 if len(sampler.counts) > 1 else 32 if sampler.path.has_integers else 256
        sample_sizes: SampleSizes | None = SampleSizes(16 if sampler.path.has_integers else 64, paths)
        while sample_sizes:
            control = replace(self._control, repeated=number > 0 or sampler.size > _TINY)
            number += 1
            if self._is_within_reach(sample_sizes):
                self.reason = "whole_tree"
                yield sampler.whole(sample_sizes, control)
                return
            try:
                done = sampler.round(number, sample_sizes, control)
            except SolveError as error:
                if error.status != "unbounded" or (unbounded := unbounded + 1) == _UNBOUNDED_ROUNDS:
                    raise
                sample_sizes = replace(sample_sizes, scenarios=_GROWTH * sample_sizes.scenarios)
                continue
            yield done
            sample_sizes = self._next(done)

    def _is_within_reach(self, sample_sizes: SampleSizes) -> bool:
        """The whole tree is solved once it is no more work than a round."""
        whole, trees = (
            self._sampler.problem.outcomes.scenarios,
            1 if self._sampler.path.has_integers else REPLICATIONS // 2,
        )
        return whole <= trees * sample_sizes.scenarios and self._fits(int(whole), 1)

    def _fits(self, scenarios: int, trees: int) -> bool:
        shape = self._sampler.shape(scenarios)
        widths = [math.prod(shape[:t]) for t in range(len(shape) + 1)]
        return fits(2 * trees * bytes_needed(self._sampler.path.stages, widths))

    def _next(self, done: SampledRound) -> SampleSizes | None:
        if gap(done, self._sampler.path.sign) <= self._tolerance:
            self.reason = "tolerance"
            return None
        trees, test = self._wanted(done)
        if not self._fits(int(done.sample_sizes.scenarios * trees), min(thread_count(), REPLICATIONS)):
            trees = 1
        test = min(test, _MOST_PATHS / done.sample_sizes.paths)
        if max(trees, test) < _LEAST_GROWTH:
            self.reason = "memory"
            return None
        power = self._affordable(done, trees, test)
        if max(trees, test) ** power < _LEAST_GROWTH:
            return None
        return SampleSizes(
            _round(done.sample_sizes.scenarios * trees**power), _round(done.sample_sizes.paths * test**power)
        )

    def _wanted(self, done: SampledRound) -> tuple[float, float]:
        """The factors by which the trees and the test should grow: each does, unless its part of the gap is small."""
        if done.failure:
            return _GROWTH, _GROWTH
        noise, allowed = done.achieved.high - done.achieved.mean, self._tolerance * abs(done.achieved.mean)
        bias = max(self._sampler.path.sign * (done.achieved.mean - done.optimistic.mean), 0)
        rest = bias + done.optimistic.high - done.optimistic.mean
        trees, test = rest > max(noise, allowed) / 4, noise > max(rest, allowed) / 4
        return _GROWTH if trees or not test else 1, _GROWTH if test else 1

    def _affordable(self, done: SampledRound, trees: float, test: float) -> float:
        """The power of the wanted growth that there is time for. A last round takes all of that time."""
        lookahead = math.sqrt(trees) if len(done.branching) > 1 else 1

        def seconds(power: float) -> float:
            return float(
                done.seconds[0] * trees ** (_STEEPNESS * power) + done.seconds[1] * (test * lookahead) ** power
            )

        left = _CAUTION * self._control.remaining()
        if seconds(1) + seconds(1.5) <= left:
            return 1
        most = 1.5 if self._fits(int(done.sample_sizes.scenarios * trees**1.5), thread_count()) else 1
        return max((step / 20 for step in range(int(20 * most) + 1) if seconds(step / 20) <= left), default=0)


def _round(size: float) -> int:
    """Round a size to three binary digits, since Sobol' points are most even in blocks of a power of two."""
    dropped = max(round(size).bit_length() - 3, 0)
    return round(size) >> dropped << dropped
