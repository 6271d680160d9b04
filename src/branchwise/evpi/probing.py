"""Judge nodes on draws that are then thrown away.

A closed node has no EVPI in the program, and an open one that was chosen for its own draws would bias the tree. So
each is given a family that serves nothing else, from the position that the optimum left it in.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from branchwise.evpi.foresight import with_foresight
from branchwise.evpi.marginal import marginal_score
from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program import Program
from branchwise.program.subprograms import given_history, relaxed, single_paths
from branchwise.sampling.datagen import Sample
from branchwise.sampling.one_step import OneStepSampler
from branchwise.sampling.shapes import opening_family
from branchwise.sampling.steering import Probes, error_of
from branchwise.scengen.problem import Problem
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.solution import Control, Solution
from branchwise.value.basis import RegressionBasis
from branchwise.value.function import ValueFunction
from branchwise.value.lookahead import Lookahead, past_columns, restarted
from branchwise.value.memory import known_at, remembering
from branchwise.value.one_date import solve_date
from branchwise.value.training import expected_value

_PROBED = 200  # nodes of a stage. The scores of the others are regressed on wealth and the market's state.
_LASTING = 1 / 3  # of a probe's own error is taken not to average out. With less error than that, V is kept.
_REACH = 1 / 8  # of the holdings: V's errors come and go within so much, which turns a slope's error into a value's
_ROUNDING = 1e-6
_FEWEST = 8  # probes from which V's error can be told


@dataclass(frozen=True, eq=False)
class Prober:
    """Probes the nodes of a solved program, whose tree `sample` is on. With `marginal` it scores by marginal EVPI."""

    problem: Problem
    sample: Sample
    program: Program
    solution: Solution
    values: Mapping[int, ValueFunction]
    sampler: OneStepSampler
    control: Control
    marginal: bool = False

    def probes(self, judged: Mask, roots: Sequence[Sample]) -> Probes:
        """The `judged` nodes are neither the root, nor at the horizon, nor below a closed node.

        `roots` are first periods that were drawn as the tree's own was.
        """
        tree = self.sample.tree
        score, of_value, of_family = np.zeros((3, len(tree)))
        for t in np.unique(tree.stage[judged]).tolist():
            nodes = np.flatnonzero(judged & (tree.stage == t))
            score[nodes], of_value[nodes], of_family[nodes] = self._stage(t, nodes)
        return Probes(score, of_value, of_family, self._root_error(roots))

    def _root_error(self, roots: Sequence[Sample]) -> float:
        """The root's error, from how the marginal values of today's holdings vary against each other with the draws."""
        value, slopes = self.values[1], []
        position = value.pricing.position(self.program, self.solution.x, 0)
        for sample in roots:
            growth = sample.growth[None, 1:]
            continuation = value.given(known_at(self.problem, sample, 1)[None], growth)
            slope = continuation.with_slope_at(continuation.wealth(position[None]))[1].ravel()
            slopes.append(sample.tree.probability[1:] * slope @ value.pricing.prices(growth[0]))
        held = np.abs(position[0, : value.pricing.holdings])
        marginal_values = np.array(slopes)[:, : len(held)]
        relative = marginal_values - (marginal_values @ held / max(held.sum(), 1e-300))[:, None]
        return _REACH * float(relative.std(axis=0, ddof=1) @ held) * roots[0].tree.scenarios

    def _stage(self, t: int, nodes: Ints) -> tuple[Floats, float, float]:
        """Each node's score, and the stage's `Probes.of_value` and `of_family`."""
        tree, value = self.sample.tree, self.values[t]
        state = known_at(self.problem, self.sample, t)[nodes - tree.starts[t]]
        parents = tree.parent[nodes] - tree.starts[t - 1]
        position = value.pricing.position(self.program, self.solution.x, t - 1)[parents]
        continuation = value.given(state[:, None], self.sample.growth[nodes, None])
        wealth, closing = continuation.wealth(position[:, None]).ravel(), continuation.value(position[:, None]).ravel()

        ranks = np.linspace(0, len(nodes) - 1, min(len(nodes), _PROBED)).round().astype(np.int64)
        chosen = np.sort(np.argsort(wealth, kind="stable")[ranks])
        score, in_sample, revalued = self._solved(t, nodes[chosen])
        solved = np.isfinite(score + in_sample + revalued)
        if solved.sum() < min(_FEWEST, len(nodes)):
            return np.zeros(len(nodes)), 0.0, 0.0
        chosen, score, in_sample, revalued = chosen[solved], score[solved], in_sample[solved], revalued[solved]

        missed = revalued - closing[chosen]
        of_value = np.abs(missed - np.median(missed)).mean()  # an error that is the same everywhere changes no decision
        erred, size = in_sample - revalued, self.sampler.sizes[t]
        of_family = max(np.abs(erred).mean(), _ROUNDING * np.abs(revalued).max())
        bias = abs(erred.mean()) - 2 * erred.std() / np.sqrt(len(erred))  # as far as it is beyond doubt
        lasting = max(
            _LASTING * of_family, bias * error_of(opening_family(len(self.problem.market.assets))) / error_of(size)
        )
        usual = score.mean() or np.inf
        scores = _spread(np.column_stack([wealth, state]), chosen, score)
        return scores, float(max(of_value - lasting, 0) / usual), float(of_family / error_of(size) / usual)

    def _solved(self, t: int, nodes: Ints) -> tuple[Floats, Floats, Floats]:
        """Each node's score, the optimum on its family, and that decision's value on many more outcomes.

        The decision is made as learning makes it. Another method's own error would pass for one of V's.
        """
        problem, later, every = self.problem, self.values[t + 1], np.arange(len(nodes))
        paths, lineage = self.sample.paths_to(nodes, len(problem.times))
        whole = relaxed(problem.program(paths))
        starts = self.sample.tree.starts
        x = [self.solution.x[s][lineage[s] - starts[s], : len(whole.stages[s].columns)] for s in range(t)]
        carried, state, keys = past_columns(whole, t, later), self.sample.state[nodes], self.sample.tree.key[nodes]
        family = remembering(problem, paths, t, every, self.sampler.family(t, state, keys))
        now, past = restarted(whole, t, carried, every), whole.along_path(x, t, carried)
        ahead = Lookahead.of(now, past, later, family, problem.arrived(whole, paths, x, t))
        alone = given_history(now, 1, [past])
        batch, decided = ahead.linear(alone), solve_date(alone, ahead, (), self.control, may_skip=True).x
        solved, better = solve_batch(batch, self.control, may_skip=True), -whole.sign

        own = now.stages[1].cost.dense()
        position = np.nan_to_num(later.pricing.position(now, [past, decided], 1))[:, None]
        many = remembering(problem, paths, t, every, self.sampler.many(t, state, keys))
        earned = better * (own * decided).sum(axis=1)
        on_family, on_many = (earned + expected_value(later, position, outcomes)[:, 0] for outcomes in (family, many))
        if self.marginal:
            solution = replace(self.solution, x=[solved.first], y=solved.duals)
            return marginal_score(batch, solution)[every], on_family, on_many
        children = single_paths(batch, np.arange(batch.tree.scenarios))
        foreseen, _ = with_foresight(children, partial(solve_batch, may_skip=True), self.control)
        with np.errstate(invalid="ignore"):
            evpi = better * (foreseen.reshape(len(nodes), -1) @ family.weights - solved.value)
        return np.maximum(evpi, 0), on_family, on_many


def _spread(features: Floats, probed: Ints, scores: Floats) -> Floats:
    """The scores of all nodes, from those of the `probed` ones."""
    predicted = np.zeros(len(features))
    if len(probed) < len(features):
        order = np.argsort(np.arange(len(probed)) * 0.618034 % 1)  # the first points become the basis's centres
        known, values = features[probed[order]], scores[order, None]
        basis = RegressionBasis.linear(known).curved(known, values)
        predicted = np.clip(basis.terms(features) @ basis.fit(known, values), scores.min(), scores.max())[:, 0]
    predicted[probed] = scores
    return predicted
