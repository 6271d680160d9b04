"""One round: a bound from independent trees, a decision, and that decision's value on independent scenarios.

A sampled tree's optimum is on average better than the true one, and any policy's value is worse (Mak, Morton and Wood).
"""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from branchwise.analysis.sampled.drawing import Drawn
from branchwise.analysis.sampled.shaping import branching, measured_shares
from branchwise.errors import SolveError
from branchwise.evaluation.statistics import Interval, interval
from branchwise.numerics.arrays import Floats
from branchwise.numerics.threads import map_threads
from branchwise.program import Program
from branchwise.program.subprograms import given_history
from branchwise.smps.outcomes import Unexpanded
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.dispatch import solve
from branchwise.solvers.solution import Control, Method, Solution, silent
from branchwise.solvers.verify import TOLERANCE

REPLICATIONS, BATCHES = 10, 16
_MEASURED = 1_100  # scenarios, up to which a tree's EVPI is worth its time
_AT_ONCE = 4e6  # numbers in the problems of independent scenarios that are built together
_TREES, _CHOOSING, _TESTING = range(3)  # streams of random numbers


@dataclass(frozen=True)
class SampleSizes:
    scenarios: int  # in each tree
    paths: int  # in each batch of independent scenarios

    @property
    def lookahead(self) -> int:
        """The scenarios of each tree on which the policy takes a later decision."""
        return max(16, 2 * math.isqrt(self.scenarios))


@dataclass(frozen=True)
class Tested:
    value: float  # infinite if the policy is ever infeasible
    infeasible: float = 0.0  # the share of scenarios on which it is, in the first stage that has any
    stage: int = 0


@dataclass(frozen=True, eq=False)
class SampledRound:
    sample_sizes: SampleSizes
    branching: list[int]
    optimistic: Interval  # of the trees' optima
    achieved: Interval  # of the decision's value
    decision: Floats
    test_scenarios: int  # scenarios
    failure: Tested | None
    seconds: tuple[float, float]  # for the trees, and for the test


class Sampler:
    def __init__(self, problem: Unexpanded, method: Method, seed: int, shares: Floats) -> None:
        self.problem, self.method, self.seed, self.shares = problem, method, seed, shares
        self.counts = [problem.outcomes.count(t) for t in range(1, problem.stages)]
        self.has_failed = False  # whether any decision was ever infeasible
        self.root = Drawn.root(problem.outcomes)
        self.path = self.program(self.root.branched([1] * len(self.counts), self._random(0)))
        self.size = sum(len(s.entry_row) + len(s.rows) + len(s.columns) for s in self.path.stages[1:])

    def program(self, drawn: Drawn) -> Program:
        return self.problem.program(drawn.tree, drawn.draws)

    def shape(self, scenarios: int, after: int = 0) -> list[int]:
        return branching(self.shares[after:], self.counts[after:], scenarios)

    def whole(self, sample_sizes: SampleSizes, control: Control) -> SampledRound:
        """The limit of sampling. Both bounds are the optimum, to within the tolerance of its check."""
        started = time.perf_counter()
        solution = solve(self.program(self.root.branched(self.counts, self._random(0))), self.method, control)
        exact, shape = _widened(np.full(2, solution.objective)), list(map(int, self.counts))
        return SampledRound(
            sample_sizes, shape, exact, exact, solution.x[0][0], 0, None, (time.perf_counter() - started, 0)
        )

    def round(self, number: int, sample_sizes: SampleSizes, control: Control) -> SampledRound:
        started, shape, quiet = (
            time.perf_counter(),
            self.shape(sample_sizes.scenarios),
            replace(control, progress=silent),
        )
        control.progress(f"round {number}: {REPLICATIONS} trees of {' x '.join(map(str, shape))}")
        solved = map_threads(partial(self._replication, number, shape, quiet), range(REPLICATIONS))
        if len(shape) > 1 and math.prod(shape) <= _MEASURED:
            program = self.program(self.root.branched(shape, self._random(number, _TREES, 0)))
            self.shares = measured_shares(program, solved[0], quiet, self.shares)
        between = time.perf_counter()
        control.progress(f"round {number}: testing the decision")
        decision = self._decision(number, np.array([optimum.x[0][0] for optimum in solved]), sample_sizes, quiet)
        values, test_scenarios, failure = self._test(number, decision, sample_sizes, quiet)
        optimistic = _widened(np.array([optimum.objective for optimum in solved]))
        seconds = between - started, time.perf_counter() - between
        return SampledRound(
            sample_sizes, shape, optimistic, _widened(values), decision, test_scenarios, failure, seconds
        )

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream])

    def _replication(self, number: int, shape: list[int], control: Control, tree: int) -> Solution:
        program = self.program(self.root.branched(shape, self._random(number, _TREES, tree)))
        solution = solve(program, self.method, control)
        return replace(solution, x=solution.x[:1], y=None) if tree or math.prod(shape) > _MEASURED else solution

    def _decision(self, number: int, decisions: Floats, sample_sizes: SampleSizes, control: Control) -> Floats:
        """The decision to test.

        Without integers the problem is convex, so the trees' mean decision is at least as good as an average one.
        """

        def trial(decision: Floats) -> tuple[float, float]:
            random = self._random(number, _CHOOSING)
            tested = self._simulate(decision, self._fan(sample_sizes.paths, random), sample_sizes, random, control)
            return tested.infeasible, self.path.sign * tested.value

        mean = np.where(np.ptp(decisions, axis=0) == 0, decisions[0], decisions.mean(axis=0))
        if not self.path.has_integers and not trial(mean)[0]:
            return mean
        candidates = [*np.unique(decisions, axis=0), *([] if self.path.stages[0].integer.any() else [mean])]
        return min(candidates, key=trial)

    def _fan(self, paths: int, random: np.random.Generator) -> Drawn:
        return Drawn.fan(self.problem.outcomes, self.problem.stages, paths, random)

    def _test(
        self, number: int, decision: Floats, sample_sizes: SampleSizes, control: Control
    ) -> tuple[Floats, int, Tested | None]:
        """Each batch's mean value, the scenarios tried, and the failure that ended the test, if any did."""
        is_whole = len(self.counts) == 1 and self.counts[0] <= BATCHES * sample_sizes.paths
        values, test_scenarios = [], 0
        for batch in range(1 if is_whole else BATCHES):
            random = self._random(number, _TESTING, batch)
            paths = self.root.branched(self.counts, random) if is_whole else self._fan(sample_sizes.paths, random)
            tested, test_scenarios = (
                self._simulate(decision, paths, sample_sizes, random, control),
                test_scenarios + len(paths.draws[-1]),
            )
            if tested.infeasible:
                return (
                    np.full(2, tested.value),
                    test_scenarios,
                    replace(tested, infeasible=tested.infeasible / (batch + 1)),
                )
            values.append(tested.value)
        return np.array(values * (1 + is_whole)), test_scenarios, None

    def _simulate(
        self, decision: Floats, paths: Drawn, sample_sizes: SampleSizes, random: np.random.Generator, control: Control
    ) -> Tested:
        """At each later node of `paths` the policy solves a small tree of its own, which shares no draw with them."""
        nodes = 1 if len(self.counts) == 1 else sample_sizes.lookahead
        pieces = paths.in_pieces(max(int(_AT_ONCE / nodes / max(self.size, 1)), 16))
        total = 0.0
        for piece in pieces:
            x, weight = [decision[None]], piece.conditional[0].sum()
            for t in range(1, self.problem.stages):
                ahead = self.program(piece.up_to(t).branched(self.shape(sample_sizes.lookahead, t), random))
                solved = solve_batch(given_history(ahead, t, x), control)
                if (np.isinf(solved.value) & ~solved.infeasible).any():
                    raise SolveError("unbounded", f"A sampled tree is unbounded from stage {t} on.")
                if failed := float(piece.conditional[0] @ solved.infeasible):
                    self.has_failed = True
                    return Tested(self.path.sign * math.inf, failed / weight, t)
                x.append(solved.first)
            costs = ahead.node_costs(x)
            total += weight * (costs[0] + ahead.offset) + ahead.tree.probability[1:] @ costs[1:]
        return Tested(float(total))


def _widened(values: Floats) -> Interval:
    """The 95% interval of a mean of optima, each of which is only as exact as its check."""
    if not np.isfinite(values).all():
        return Interval(*[float(values[0])] * 3)
    estimate = interval(values)
    slack = TOLERANCE * abs(estimate.mean)
    return Interval(estimate.mean, estimate.low - slack, estimate.high + slack)
