"""How the policy decides one date of many single paths: by the value function, or without one, on small trees.

Given `weights`, a planner holds that mix and takes every other decision as it otherwise would.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.deciding import decide
from branchwise.numerics.arrays import Floats, Ints, Keys, Mask
from branchwise.program import ByStage, Coefficients, Program, label
from branchwise.program.extensions import Entry, Row, extend, with_cvar
from branchwise.program.subprograms import first_stages, given_history, relaxed, under_one_root
from branchwise.program.tiers import on_own_pieces, on_pieces, tier_columns, tier_row
from branchwise.sampling.datagen import Sample, Simulator
from branchwise.sampling.one_step import Outcomes
from branchwise.sampling.shapes import front_loaded, with_every_outcome
from branchwise.sampling.weighting import Weighting
from branchwise.scengen.problem import Problem
from branchwise.solvers.dispatch import solve
from branchwise.solvers.solution import Control
from branchwise.tree import Tree
from branchwise.tree.keys import derive
from branchwise.value.function import ContinuationValue, ValueFunction
from branchwise.value.lookahead import Lookahead, past_columns, restarted
from branchwise.value.memory import remembering

_TODAY = 8  # times as many children as at a later date
_MOST_KEPT = 1e8  # numbers
_DUST = 1e-8  # a weight this near to 0 or 1 would make an entry that solvers drop


class Families(Protocol):
    def family(self, t: int, state: Floats, keys: Keys, times: int = 1) -> Outcomes:
        """The outcomes of the period after date t that each `state` is decided on."""


@dataclass(frozen=True, eq=False)
class OnValues:
    """Decides on a family that V closes."""

    problem: Problem
    values: Mapping[int, ValueFunction]
    sampler: Families
    control: Control
    kept: dict[tuple[int, int], tuple[Outcomes, ContinuationValue]] | None = None

    def for_same_paths(self) -> "OnValues":
        """A planner for several strategies, one after another on the same paths. It keeps V in their children."""
        return replace(self, kept={})

    def decide(self, paths: Sample, program: Program, x: ByStage, weights: Floats | None = None) -> tuple[Floats, Mask]:
        """The decisions of the date after `x` on the `paths`, and which broke a limit.

        Their `program` may have each path several times in a row. Those funds then share a family.
        """
        problem, t, count = self.problem, len(x), program.tree.width(0)
        is_common = t == 0 and weights is None  # today is the same on every path
        now, ahead = self.posed(paths, program, x, np.arange(1 if is_common else count))
        decided, broke = decide(problem, holding(problem, now, t, weights), t, self.control, ahead)
        return np.broadcast_to(decided, (count, decided.shape[1]))[:, : len(program.stages[t].columns)], broke

    def posed(
        self, paths: Sample, program: Program, x: ByStage, funds: Ints, today: int = _TODAY
    ) -> tuple[Program, Lookahead | None]:
        """The own rows of some `funds` at the date after `x`, and their children. `today` has so many times more."""
        problem, t = self.problem, len(x)
        later = self.values.get(t + 1)
        carried = past_columns(program, t, later)
        now, past, ahead = restarted(program, t, carried, funds), program.along_path(x, t, carried)[funds], None
        if later:
            children, known = self._children(paths, t, 1 if t else today)
            arrived = problem.arrived(program, paths, x, t) if t else None
            ahead = replace(Lookahead.of(now, past, later, children, arrived), known=known)
        return given_history(now, 1, [past]), ahead

    def _children(self, paths: Sample, t: int, times: int) -> tuple[Outcomes, ContinuationValue | None]:
        if self.kept and (t, times) in self.kept:
            return self.kept[t, times]
        nodes, later = np.arange(paths.tree.width(0) if t else 1), self.values[t + 1]
        at = paths.tree.starts[t] + nodes
        family = self.sampler.family(t, paths.state[at], paths.tree.key[at], times)
        children = remembering(self.problem, paths, t, nodes, family)
        if self.kept is None or len(self.kept) * children.growth[..., 0].size * len(later.knots) > _MOST_KEPT:
            return children, None
        self.kept[t, times] = children, later.given(children.state, children.growth).keeping_curves()
        return self.kept[t, times]


@dataclass(frozen=True, eq=False)
class OnSmallTrees:
    """Decides on a tree to the horizon, of about so many `scenarios`, which `simulator` draws."""

    problem: Problem
    simulator: Simulator
    scenarios: int
    cvar: tuple[float, float] | None
    control: Control
    threshold: float = 0.0  # of CVaR, as the policy set it today. It serves a baseline, which sets none.

    def decide(self, paths: Sample, program: Program, x: ByStage, weights: Floats | None = None) -> tuple[Floats, Mask]:
        problem, t, weighting = self.problem, len(x), Weighting(outcomes=self.problem.outcomes)
        paths = paths.repeated(program.tree.width(0) // paths.tree.width(0))
        tree = weighting.applied(
            numbered_trees(paths.tree.key[paths.tree.nodes(0)], [1] * t + self._shape(t, weighting))
        )
        planned = problem.program(self.simulator.sample(tree, known=paths.first_stages(t + 1)))
        planned = with_cvar(planned, *self.cvar) if self.cvar else planned
        if t and x[0].shape[1] < len(planned.stages[0].columns):
            x = [np.column_stack([x[0], np.full(len(x[0]), self.threshold)]), *x[1:]]
        ahead = holding(problem, _as_arrived(given_history(planned, t, x), program, x), t, weights)
        return decide(problem, self._on_own_pieces(ahead), t, self.control)

    def _on_own_pieces(self, batch: Program) -> Program:
        """A rule that acts on arrival must not become a choice at the later nodes."""
        if not any(len(tier_columns(stage)) for stage in batch.stages[1:]):
            return batch

        def decisions(placed: Program) -> ByStage:
            return solve(relaxed(placed), control=self.control).x

        return replace(batch, stages=on_own_pieces(under_one_root(on_pieces(batch)), decisions).stages[1:])

    def _shape(self, t: int, weighting: Weighting) -> list[int]:
        outcomes = [weighting.count_of_outcomes(later) for later in range(t, len(self.problem.periods))]
        if not outcomes:
            return []
        return with_every_outcome(outcomes, self.scenarios) or front_loaded(
            len(outcomes), self.scenarios, self.problem.factors
        )


Planner = OnValues | OnSmallTrees


def numbered_trees(paths: Ints | Keys, branching: list[int]) -> Tree:
    """One tree for each numbered path, with keys that depend on that number and not on the other paths."""
    single, many = Tree.from_branching(branching), Tree.from_branching(branching, roots=len(paths))
    keys = [derive(single.key[single.nodes(t)][None], paths[:, None]).ravel() for t in range(single.stages)]
    return replace(many, key=np.concatenate(keys))


def _as_arrived(ahead: Program, paths: Program, x: ByStage) -> Program:
    """The trees `ahead`, whose roots take a rule on arrival from the single `paths`, where it may be smoothed."""
    if not len(tier_columns(root := ahead.stages[0])):
        return ahead
    own = given_history(first_stages(paths, len(x) + 1), len(x), x).stages[0]
    row, bounds = tier_row(root), {"row_lower": root.row_lower.dense(), "row_upper": root.row_upper.dense()}
    for values in bounds.values():
        values[:, row] = own.row_lower.dense()[:, tier_row(own)]
    lower, upper = map(Coefficients.from_dense, bounds.values())
    root = replace(root, row_lower=lower, row_upper=upper)
    return replace(ahead, stages=(root, *ahead.stages[1:]))


def without_dust(weights: Floats) -> Floats:
    return np.where(np.abs(weights - weights.round()) < _DUST, weights.round(), weights)


def holding(problem: Problem, now: Program, t: int, weights: Floats | None) -> Program:
    """Date t's program, in which the holdings must have these `weights` (paths, assets), whatever they add up to.

    The limits on weights then have no say. They are lifted, since rounding could put the weights just beyond them.
    """
    if weights is None:
        return now
    hold, weights = [label("hold", t, asset) for asset in problem.assets], without_dust(weights)
    rows = [Row(f"mix_held[{name}]", 0.0, 0.0) for name in hold[:-1]]
    entries: list[Entry] = [
        (row.name, name, (i == j) - weights[:, i]) for i, row in enumerate(rows) for j, name in enumerate(hold)
    ]
    stage = now.stages[0]
    is_lifted = np.isin(stage.rows, MixLimits.at(problem, t).names)
    lower = Coefficients.from_dense(np.where(is_lifted, -np.inf, stage.row_lower.dense()))
    upper = Coefficients.from_dense(np.where(is_lifted, np.inf, stage.row_upper.dense()))
    lifted = replace(now, stages=(replace(stage, row_lower=lower, row_upper=upper), *now.stages[1:]))
    return extend(lifted, 0, [], rows, entries)
