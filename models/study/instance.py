"""A resolved study with its market and portfolio model built: what every step starts from."""

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from branchwise.evaluation.doubt import with_errors
from branchwise.evaluation.goal import Goal
from branchwise.evaluation.planners import numbered_trees
from branchwise.models.markets.doubt import standard_errors
from branchwise.models.portfolios.catalogue import PORTFOLIOS
from branchwise.models.study.building import blaming_plugins, build_market, build_problem
from branchwise.models.study.resolving import first_tree, weighting
from branchwise.models.study.settings import Study
from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program import ByStage, Program
from branchwise.program.subprograms import relaxed
from branchwise.program.tiers import on_own_pieces
from branchwise.sampling.datagen import Sample, Simulator
from branchwise.sampling.one_step import OneStepSampler
from branchwise.sampling.settings import DEFAULT_BUDGET, Draws
from branchwise.sampling.shapes import proper_family
from branchwise.sampling.weighting import Weighting
from branchwise.scengen.decisions import decisions_by_node
from branchwise.scengen.problem import Problem, simulator_for
from branchwise.solvers.dispatch import solve
from branchwise.solvers.solution import Control, Solution, silent
from branchwise.tree import Tree
from branchwise.tree.keys import derive
from branchwise.value.closing import closed_nodes
from branchwise.value.settings import Effort

# Seeds are derived from the spelling of their purposes, so another spelling would change every result.
OUT_OF_SAMPLE, _FORWARD_PASS = "fresh", "pilot"
_FORWARD_PATHS, _TAIL_PATHS, _MOST_PATHS = 96, 25, 4_000  # with CVaR, so many must lie in its tail
_DECIDING = 2  # times the children that learning has: an error in a decision is of first order in the bound
_ROUGH_DRAWS, _DRAWS = 128, 256  # that a decision is valued on
_PROBING_DRAWS = 512  # their noise would pass for an error of V's, and open nodes for nothing


@dataclass(frozen=True, eq=False)
class Instance:
    study: Study
    build: Callable[[Study], Problem] = field(default=build_problem, repr=False)
    _samplers: dict[tuple[str, bool, int], OneStepSampler] = field(default_factory=dict, repr=False)

    @cached_property
    def problem(self) -> Problem:
        return self.build(self.study)

    @cached_property
    def simulator(self) -> Simulator:
        """The simulator of the sampling loop's trees, which needs nothing of the portfolio."""
        market = build_market(self.study.market.model_dump())
        return simulator_for(market, self.study.horizon.periods, self.study.seed, self.study.sampling.draws)

    @cached_property
    def branching(self) -> list[int]:
        """The shape of new subtrees: the first tree's mean branching."""
        tree = first_tree(self.study)
        return [round(tree.width(t + 1) / tree.width(t)) for t in range(tree.stages - 1)]

    @cached_property
    def weighting(self) -> Weighting:
        return weighting(self.study, self.simulator.market)

    @property
    def target(self) -> list[float] | None:
        return self.problem.target

    @property
    def opening(self) -> dict[str, float] | None:
        return self.problem.opening

    @cached_property
    def goal(self) -> Goal:
        """The study's own line, or else the model's target."""
        valuation, below = self.problem.valuation, self.study.evaluation.shortfall_below
        if below is not None:
            return Goal(below)
        return Goal((self.target or [0.0])[-1], valuation.funding_target if valuation else None)

    def seed_for(self, purpose: str) -> int:
        """A seed that shares no random numbers with the study's own, or with that of another purpose."""
        return int(derive(self.study.seed, *purpose.encode())[0]) >> 1

    def closed(self, tree: Tree) -> Mask:
        """The nodes at which the value function stands for the rest."""
        return closed_nodes(tree, len(self.study.horizon.periods)) & (self.study.sampling.collapse == "value")

    def has_every_outcome(self, tree: Tree, stages: int | None = None) -> bool:
        """Whether the `tree` is the data process itself, or its first `stages` are."""
        counts = [self.weighting.count_of_outcomes(t) for t in range(stages or len(self.study.horizon.periods))]
        return tree.stages > len(counts) and all(
            (tree.children[tree.nodes(t)] >= n).all() for t, n in enumerate(counts)
        )

    @property
    def plain_draws(self) -> Draws:
        return self.study.sampling.draws.model_copy(update={"shocks": "plain"})

    def plain_simulator(self, purpose: str) -> Simulator:
        return self.problem.simulator(self.seed_for(purpose), self.plain_draws)

    def single_paths(self, paths: Ints | int) -> Tree:
        return numbered_trees(np.arange(paths) if isinstance(paths, int) else paths, [1] * len(self.problem.periods))

    def plain_paths(self, purpose: str, paths: Ints | int) -> Sample:
        """Independent paths to the horizon, by their numbers or by how many."""
        return self.plain_simulator(purpose).sample(self.single_paths(paths))

    def out_of_sample_paths(self, paths: Ints) -> Sample:
        return self.doubted(self.plain_paths(OUT_OF_SAMPLE, paths))

    def doubted(self, paths: Sample) -> Sample:
        """The single `paths`, each with its own errors in the expected returns, if the study has `evaluation.doubt`."""
        if not (doubt := self.study.evaluation.doubt):
            return paths
        problem = self.problem
        return with_errors(paths, problem, standard_errors(doubt, problem.market), self.seed_for("doubt"))

    def effort(self, rough: bool) -> Effort:
        return Effort.of(
            self.problem.value_states,
            self.study.sampling.max_scenarios or DEFAULT_BUDGET,
            rough,
            self.problem.tells_owed,
        )

    @cached_property
    def forward_paths(self) -> tuple[Sample, Program]:
        """The paths of learning's forward passes, and their program, in which integer decisions are relaxed."""
        risk, histories = self.study.risk, self.effort(rough=False).histories
        has_tail = risk.cvar_weight or risk.cvar_floor is not None
        count = max(
            histories, min(round(_TAIL_PATHS / (1 - risk.cvar_level)), _MOST_PATHS) if has_tail else _FORWARD_PATHS
        )
        paths = self.plain_paths(_FORWARD_PASS, count)
        return paths, relaxed(self.problem.program(paths))

    def sampler(self, purpose: str, rough: bool = False, least: int = 0) -> OneStepSampler:
        """A one-step sampler whose families have at `least` so many children. It is kept, since it is slow to make."""
        if (key := (purpose, rough, least)) not in self._samplers:
            simulator = self.problem.simulator(self.seed_for(purpose), Draws())
            times = _DECIDING if purpose == "planning" else 1
            proper = [proper_family(self.problem.factors, 1 if rough else years) for years in self.problem.periods]
            sizes = [max(times * size, least + least % 2) for size in proper]
            draws = _PROBING_DRAWS if purpose == "probing" else _ROUGH_DRAWS if rough else _DRAWS
            self._samplers[key] = OneStepSampler(simulator, draws, sizes, self.problem.value_states > 0)
        return self._samplers[key]

    def blaming_plugins(self) -> AbstractContextManager[None]:
        return blaming_plugins(self.study)

    def control(self, progress: Callable[[str], None] = silent, time_limit: float | None = None) -> Control:
        return Control(time_limit or math.inf, progress, repeated=True)

    def solve(self, program: Program, progress: Callable[[str], None] = silent) -> Solution:
        return solve(program, self.study.solver.method, self.control(progress, self.study.solver.time_limit))

    def on_own_pieces(self, program: Program) -> Program:
        """A tree's program, with any rule that acts on arrival on the pieces that its solution leads to."""
        return on_own_pieces(program, lambda placed: solve(relaxed(placed), control=self.control()).x)

    def allocation(self, program: Program, solution: Solution) -> dict[str, float]:
        """Today's holdings by asset, or for a model that is no fund, all its first decisions by name."""
        if not self.problem.is_fund:
            return dict(zip(program.stages[0].columns, solution.x[0][0].tolist(), strict=True))
        return dict(zip(self.problem.assets, self.problem.holdings(program, solution.x, 0)[0].tolist(), strict=True))

    @property
    def shows_decisions(self) -> bool:
        """Whether the model is a plug-in. What a built-in one decides beside its holdings has tables of its own."""
        return self.study.portfolio.model not in PORTFOLIOS

    def decision_columns(self, program: Program, x: ByStage) -> dict[str, Floats]:
        """Table columns, with a value per node, of a plug-in's decisions beside its holdings."""
        if not self.shows_decisions:
            return {}
        return {f"decision_{name}": values for name, values in decisions_by_node(self.problem, program, x).items()}

    def given_columns(self, sample: Sample) -> dict[str, Floats]:
        """Table columns that no decision changes. A model with a coefficient `liability` is a pension fund."""
        liability = self.problem.liability(sample)
        return ({} if liability is None else {"liability": liability}) | self.problem.reported(sample)

    def fund_columns(
        self, sample: Sample, wealth: Floats, held: Floats, given: Mapping[str, Floats] | None = None
    ) -> dict[str, Floats]:
        """Table columns with a value per node, with the `given` ones if those are known already."""
        if not self.problem.is_fund:
            return {}
        holdings = {f"hold_{asset}": held[:, i] for i, asset in enumerate(self.problem.assets)}
        return {"wealth": wealth, **(self.given_columns(sample) if given is None else given), **holdings}
