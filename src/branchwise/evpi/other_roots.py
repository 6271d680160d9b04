"""Measure the root's sampling error directly, on other first periods that are drawn as its own was.

With a value function that takes no solve of a tree. The other roots may have fewer children than the tree's. Their
errors are then scaled as those of independent draws would be, which matched ones beat.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from branchwise.evpi.alternatives import differences
from branchwise.evpi.foresight import with_foresight
from branchwise.numerics.arrays import Floats
from branchwise.numerics.threads import map_threads
from branchwise.program import Program
from branchwise.program.subprograms import single_paths
from branchwise.sampling.datagen import Sample, Simulator
from branchwise.sampling.weighting import Weighting
from branchwise.scengen.problem import Problem
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.solution import Control
from branchwise.tree import Tree
from branchwise.tree.keys import derive
from branchwise.value.closing import close
from branchwise.value.function import ValueFunction
from branchwise.value.memory import known_at

_ROOTS, _WIDEST = 10, 160


def values_in_children(
    problem: Problem, program: Program, value: ValueFunction, todays: Floats, sample: Sample
) -> Floats:
    """V (children, decisions) in the root's children of any `sample`, after each of the decisions `todays`."""
    position = np.vstack([value.pricing.position(program, [today[None]], 0) for today in todays])
    continuation = value.given(known_at(problem, sample, 1)[None], sample.growth[None, sample.tree.nodes(1)])
    return continuation.value(position[None])[0].T


@dataclass(frozen=True, eq=False)
class OtherRoots:
    """For a solved `program` whose first date has the `value` function. Each error is that of one child."""

    problem: Problem
    program: Program
    value: ValueFunction
    simulator: Simulator
    weighting: Weighting

    def error_of_gains(self, todays: Floats) -> float:
        """The standard error in what the alternatives among `todays` gain."""
        return self._error(
            differences(values_in_children(self.problem, self.program, self.value, todays, self._joined))
        )

    def error_of_evpi(self, today: Floats, control: Control) -> float:
        """The standard error in the first period's EVPI. Today's decision is optimal, so it need not be made again."""
        problem, sample = self.problem, self._joined
        closed = close(problem, problem.open_stages(sample), sample, {1: self.value})
        paths = single_paths(closed, np.arange(sample.tree.scenarios))
        foreseen, _ = with_foresight(paths, partial(solve_batch, may_skip=True), control)
        held = values_in_children(problem, self.program, self.value, today[None], sample)
        return self._error(-closed.sign * foreseen[:, None] - held)

    def _error(self, values: Floats) -> float:
        chance = self._shape.probability[1:]
        means = chance @ values.reshape(_ROOTS, len(chance), -1)
        return float(np.sqrt(means.var(axis=0, ddof=1).mean() / (chance @ chance)))

    @cached_property
    def _shape(self) -> Tree:
        return self.weighting.applied(Tree.from_branching([min(self.program.tree.children[0], _WIDEST)]))

    @cached_property
    def _joined(self) -> Sample:
        """All the roots' children, as those of one."""
        shapes = (replace(self._shape, key=derive(self._shape.key, number)) for number in range(_ROOTS))
        roots = map_threads(self.simulator.sample, shapes)
        fields = ("state", "growth", "redraws", "mean_only")
        arrays = (
            np.concatenate([getattr(roots[0], name)[:1], *(getattr(root, name)[1:] for root in roots)])
            for name in fields
        )
        return Sample(Tree.from_branching([_ROOTS * self._shape.scenarios]), *arrays)
