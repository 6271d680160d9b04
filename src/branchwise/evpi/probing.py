"""Judge the nodes of a closed tree on draws that are then thrown away.

A closed node has no EVPI in the program, and an open one that was chosen for its own draws would bias the tree. So
each is given families that serve nothing else: one for its criterion, and others for how far V or a small family
misjudges it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from branchwise.errors import SolveError
from branchwise.evaluation.planners import OnValues
from branchwise.evpi.alternatives import differences
from branchwise.evpi.foresight import with_foresight
from branchwise.evpi.marginal import marginal_score
from branchwise.evpi.spreading import FEWEST_PROBES, Spread, evenly, share_left
from branchwise.numerics.arrays import Floats, Ints, Keys, Mask
from branchwise.program import ByStage, Program
from branchwise.program.subprograms import given_history, relaxed, single_paths
from branchwise.program.tiers import on_pieces
from branchwise.sampling.datagen import Sample
from branchwise.sampling.growth import Growth
from branchwise.sampling.one_step import OneStepSampler, Outcomes
from branchwise.sampling.steering import Errors
from branchwise.scengen.problem import Problem
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.solution import Control, Solution
from branchwise.value.function import ValueFunction
from branchwise.value.lookahead import Lookahead, past_columns, restarted
from branchwise.value.memory import known_at, remembering
from branchwise.value.one_date import solve_date
from branchwise.value.training import expected_value

_PROBED = 200  # nodes of a stage. What holds at the others is regressed on wealth and the market's state.
_ROUNDING = 1e-7  # of a value
_DECIDING = 2  # times the usual family is what the true value is decided on


@dataclass(frozen=True, eq=False)
class _Probed:
    """Some nodes of stage `t`, each at the end of a single path."""

    t: int
    nodes: Ints
    paths: Sample
    program: Program
    x: ByStage  # the optimum's decisions along the paths
    state: Floats
    keys: Keys


@dataclass(frozen=True, eq=False)
class Prober:
    """Probes the nodes of a solved program, whose tree `sample` is on. `closed` marks where V stands in."""

    problem: Problem
    sample: Sample
    program: Program
    solution: Solution
    closed: Mask
    values: Mapping[int, ValueFunction]
    sampler: OneStepSampler
    control: Control

    def scores(self, marginal: bool) -> Floats:
        """Each node's criterion for the one period ahead: its EVPI, or wherever it has any, its `marginal` EVPI."""
        scores = np.zeros(len(self.sample.tree))
        for t, nodes in self._by_stage(self._judged):
            features = self._standing(t, nodes)
            chosen = evenly(features[:, 0], _PROBED)
            score = self._criterion(self._probed(t, nodes[chosen]), marginal)
            if (solved := np.isfinite(score)).sum() >= min(FEWEST_PROBES, len(nodes)):
                scores[nodes] = Spread(features, chosen[solved], score[solved, None]).exact()[:, 0]
        return scores

    def errors(self, todays: Floats, scores: Floats, of_root: Floats, growth: Growth) -> Errors:
        """The errors of V and of the families, against a wide family whose decision is valued on many outcomes."""
        tree, wider = self.sample.tree, growth.wider(self.sample.tree, self.closed)
        bias, after = np.zeros((2, len(tree), max(len(todays) - 1, 1)))
        errors = Errors(bias, after, np.zeros(len(tree)), np.zeros(len(tree)), of_root)
        for is_closed in (True, False):
            for t, nodes in self._by_stage(self._judged & (self.closed == is_closed)):
                features = np.column_stack([self._standing(t, nodes), scores[nodes]])
                chosen, sizes = evenly(features[:, 0], _PROBED), wider if is_closed else tree.children
                try:
                    of_value, of_family = self._misjudged(self._probed(t, nodes[chosen]), todays, sizes, growth)
                except SolveError:  # some other decision today leaves a fund with none later
                    continue
                solved = np.isfinite(of_value + of_family).all(axis=1)
                if solved.sum() < min(FEWEST_PROBES, len(nodes)):
                    continue
                family = Spread(features, chosen[solved], of_family[solved])
                if is_closed:
                    bias[nodes] = Spread(features, chosen[solved], of_value[solved]).exact()
                    after[nodes], errors.variance_after[nodes] = family.smoothed(), family.variance
                else:
                    left = share_left(tree.children[nodes], wider[nodes])
                    bias[nodes], errors.variance[nodes] = family.smoothed(), family.variance
                    after[nodes], errors.variance_after[nodes] = left[:, None] * bias[nodes], left * family.variance
        return errors

    @property
    def _judged(self) -> Mask:
        """With integers no node is: V and a probe both relax them, and each open node makes the solve far harder.

        Nor is any of a fund that can end, since only V knows of that.
        """
        tree = self.sample.tree
        is_inner = (tree.stage > 0) & (tree.stage < len(self.problem.periods))
        return is_inner & ~tree.below(self.closed) & (not (self.program.has_integers or self.problem.can_end))

    def _by_stage(self, marked: Mask) -> list[tuple[int, Ints]]:
        stage = self.sample.tree.stage
        return [(t, np.flatnonzero(marked & (stage == t))) for t in np.unique(stage[marked]).tolist()]

    def _standing(self, t: int, nodes: Ints) -> Floats:
        """The wealth that each node arrives with, and the state that V sees there."""
        tree, value = self.sample.tree, self.values[t]
        state = known_at(self.problem, self.sample, t)[nodes - tree.starts[t]]
        position = value.pricing.position(self.program, self.solution.x, t - 1)[tree.parent[nodes] - tree.starts[t - 1]]
        wealth = value.given(state[:, None], self.sample.growth[nodes, None]).wealth(position[:, None])
        return np.column_stack([wealth.ravel(), state])

    def _probed(self, t: int, nodes: Ints) -> _Probed:
        paths, lineage = self.sample.paths_to(nodes, len(self.problem.times))
        program, starts = relaxed(self.problem.program(paths)), self.sample.tree.starts
        x = [self.solution.x[s][lineage[s] - starts[s], : len(program.stages[s].columns)] for s in range(t)]
        return _Probed(t, nodes, paths, program, x, self.sample.state[nodes], self.sample.tree.key[nodes])

    def _criterion(self, at: _Probed, marginal: bool) -> Floats:
        t, later, every = at.t, self.values[at.t + 1], np.arange(len(at.nodes))
        carried = past_columns(at.program, t, later)
        family = remembering(self.problem, at.paths, t, every, self.sampler.family(t, at.state, at.keys))
        now, past = restarted(at.program, t, carried, every), at.program.along_path(at.x, t, carried)
        ahead = Lookahead.of(now, past, later, family, self.problem.arrived(at.program, at.paths, at.x, t))
        batch = ahead.linear(on_pieces(given_history(now, 1, [past])))
        solved = solve_batch(batch, self.control, may_skip=True)
        children = single_paths(batch, np.arange(batch.tree.scenarios))
        foreseen, _ = with_foresight(children, partial(solve_batch, may_skip=True), self.control)
        with np.errstate(invalid="ignore"):
            evpi = np.maximum(-batch.sign * (foreseen.reshape(len(every), -1) @ family.weights - solved.value), 0)
        if not marginal:
            return evpi
        score = marginal_score(batch, replace(self.solution, x=[solved.first], y=solved.duals))[every]
        return np.where(evpi > _ROUNDING * np.abs(solved.value), score, evpi)

    def _misjudged(self, at: _Probed, todays: Floats, sizes: Ints, growth: Growth) -> tuple[Floats, Floats]:
        """By how much V, and a family of each node's size in `sizes`, misjudge what each alternative gains."""
        t, value, every = at.t, self.values[at.t], np.arange(len(at.nodes))
        pasts = [self._after(today, at) for today in todays]
        position = np.stack([value.pricing.position(at.program, x, t - 1) for x in pasts], axis=1)
        state, returns = known_at(self.problem, at.paths, t), self.sample.growth[at.nodes]
        by_value = value.given(state[:, None], returns[:, None]).value(position)[..., 0]
        wide, many = self.sampler.family(t, at.state, at.keys, _DECIDING), self.sampler.many(t, at.state, at.keys)
        true, by_family = self._values(at, every, pasts, wide, many), np.empty(by_value.shape)
        for size in np.unique(sizes[at.nodes]).tolist():
            some = np.flatnonzero(sizes[at.nodes] == size)
            family = self.sampler.weighted(t, at.state[some], at.keys[some], growth.weighting.of_family(t, size))
            by_family[some] = self._values(at, some, pasts, family, family)
        return differences(by_value - true), differences(by_family - true)

    def _after(self, today: Floats, at: _Probed) -> list[Floats]:
        """The decisions on the way to the probed nodes, if the policy goes on from the decision `today`."""
        x = [np.tile(today[: at.x[0].shape[1]], (len(at.nodes), 1))]
        policy = OnValues(self.problem, self.values, self.sampler, self.control)
        while len(x) < at.t:
            x.append(policy.decide(at.paths, at.program, x)[0])
        return x

    def _values(self, at: _Probed, some: Ints, pasts: Sequence[ByStage], family: Outcomes, judge: Outcomes) -> Floats:
        """The value (nodes, pasts) on the outcomes `judge` of the decision that is made on `family`.

        It is made as learning makes it. Another method's own error would pass for one of V's.
        """
        problem, t, later = self.problem, at.t, self.values[at.t + 1]
        carried, funds = past_columns(at.program, t, later), np.repeat(some, len(pasts))
        past = np.stack([at.program.along_path(x, t, carried)[some] for x in pasts], axis=1).reshape(len(funds), -1)
        arrived = np.column_stack([problem.arrived(at.program, at.paths, x, t)[some] for x in pasts])
        now, (family, judge) = (
            restarted(at.program, t, carried, funds),
            (remembering(problem, at.paths, t, some, outcomes) for outcomes in (family, judge)),
        )
        ahead = Lookahead.of(now, past, later, family, arrived)
        decided = solve_date(given_history(now, 1, [past]), ahead, (), self.control, may_skip=True).x
        earned = -now.sign * (now.stages[1].cost.dense() * decided).sum(axis=1).reshape(len(some), -1)
        position = np.nan_to_num(later.pricing.position(now, [past, decided], 1)).reshape(len(some), len(pasts), -1)
        return earned + expected_value(later, position, judge)
