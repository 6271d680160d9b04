"""Measure how far the families of a tree that runs to the horizon mislead today's decision.

No value function can close a probe there. So a node is given whole subtrees that serve nothing else: one with a family
of its own size, and one with a wide family.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from branchwise.errors import SolveError
from branchwise.evpi.alternatives import differences
from branchwise.evpi.spreading import FEWEST_PROBES, WIDE, Spread, evenly, share_left
from branchwise.numerics.arrays import Floats, Ints
from branchwise.program import ByStage, Program
from branchwise.program.subprograms import given_history, under_one_root
from branchwise.sampling.datagen import Sample, Simulator
from branchwise.sampling.growth import Growth
from branchwise.sampling.refine import below_each_child
from branchwise.sampling.steering import Errors
from branchwise.solvers.dispatch import solve
from branchwise.solvers.solution import Control, Solution
from branchwise.tree import Status, Tree
from branchwise.tree.keys import derive

_MOST_SCENARIOS = 5_000  # in the probes of all stages together


@dataclass(frozen=True, eq=False)
class SubtreeProber:
    """`generate` gives the program on a sample, with the same columns as the solved `program` has."""

    sample: Sample
    program: Program
    simulator: Simulator
    generate: Callable[[Sample], Program]
    control: Control

    def policies(self, solution: Solution, todays: Floats) -> list[ByStage]:
        """The optimum, and the best that the tree can do after each alternative that leaves every node a decision."""
        policies: list[ByStage] = [solution.x]
        for today in todays[1:]:
            with suppress(SolveError):
                policies.append([today[None], *self._given(self.program, 1, [today[None]])[0]])
        return policies

    def of_root(self, policies: Sequence[ByStage]) -> Floats:
        """What each alternative gains in each of the root's children."""
        return differences(np.column_stack([self._values(x)[self.sample.tree.nodes(1)] for x in policies]))

    def errors(self, policies: Sequence[ByStage], scores: Floats, of_root: Floats, growth: Growth) -> Errors:
        """The families' own noise is part of `of_root`, since it shows in the root's children."""
        tree, none = self.sample.tree, np.zeros(len(self.sample.tree))
        wider, values = growth.wider(tree, none > 0), self._values(policies[0])
        can_widen = (wider > tree.children) & (tree.children > 0) & (tree.parent >= 0)
        bias = np.zeros((len(tree), max(len(policies) - 1, 1)))
        judged = can_widen & (tree.status != Status.COLLAPSED) & ~tree.below((tree.children == 1) & can_widen)
        stages = np.unique(tree.stage[judged]).tolist()
        for t in stages:
            nodes = np.flatnonzero(judged & (tree.stage == t))
            own = tree.children[nodes]
            wide = np.minimum(np.maximum(WIDE * own, wider[nodes]), growth.weighting.count_of_outcomes(t)).astype(
                np.int64
            )
            each = (own + wide).mean() * below_each_child(growth.shape)[t]
            chosen = evenly(values[nodes], int(_MOST_SCENARIOS / len(stages) / each))
            if len(chosen) < min(FEWEST_PROBES, len(nodes)):
                continue
            with suppress(SolveError):  # on other draws, a node has no decision
                sizes = np.column_stack([own, wide])[chosen]
                missed = self._misjudged(t, nodes[chosen], sizes, policies, growth)
                features = np.column_stack(
                    [values[nodes], np.nan_to_num(scores[nodes], posinf=0), own, self.sample.state[nodes]]
                )
                bias[nodes] = Spread(features, chosen, missed).smoothed()
        return Errors(bias, share_left(tree.children, wider)[:, None] * bias, none, none, of_root)

    def _misjudged(self, t: int, nodes: Ints, sizes: Ints, policies: Sequence[ByStage], growth: Growth) -> Floats:
        """How a family of the first of each node's two `sizes` judges the alternatives, less how the second does."""
        paths, lineage = self.sample.paths_to(np.repeat(nodes, 2), t + 1)
        parents, counts = [np.arange(sizes.size)] * t, sizes.ravel()
        for later in [*growth.shape[t + 1 :], 0]:
            parents.append(np.repeat(np.arange(len(counts)), counts))
            counts = np.full(counts.sum(), later)
        shape = Tree.from_parents(parents)
        tree = growth.weighting.applied(replace(shape, key=derive(shape.key, self.sample.tree.key[-1])))
        program, starts = self.generate(self.simulator.sample(tree, known=paths)), self.sample.tree.starts
        pasts = ([x[s][lineage[s] - starts[s]] for s in range(t)] for x in policies)
        gains = differences(np.column_stack([self._given(program, t, past)[1] for past in pasts]))
        return gains[::2] - gains[1::2]

    def _given(self, program: Program, t: int, past: ByStage) -> tuple[list[Floats], Floats]:
        """The best decisions from stage t on, after those in `past`, and the value of each node of that stage."""
        joined = under_one_root(given_history(program, t, past))
        x = solve(joined, "auto", self.control).x
        return x[1:], joined.tree.accumulate(joined.node_costs(x))[joined.tree.nodes(1)]

    def _values(self, x: ByStage) -> Floats:
        return self.sample.tree.accumulate(self.program.node_costs(x))
