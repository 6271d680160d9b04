"""Follow a rule of the user's along a stored run's own paths, at once and without storing anything.

Reads   the run's study, value function and out-of-sample paths.
Does    simulate the rule as a run simulates a baseline, in the study's own market or under a usual shock.
Stores  nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from branchwise.errors import InputError
from branchwise.evaluation import scheme
from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.rules import simulate_baselines
from branchwise.evaluation.baselines.settings import OwnRule
from branchwise.evaluation.goal import funding_ratios
from branchwise.evaluation.planners import OnValues, Planner
from branchwise.evaluation.simulation import Simulation, simulate_policy
from branchwise.evaluation.year_ahead import has_year_ahead, year_ahead
from branchwise.inputs.reading import Reading
from branchwise.inputs.settings import validated
from branchwise.models.plugins import refuse_changed_plugins
from branchwise.models.study import Study
from branchwise.models.study.instance import Instance
from branchwise.models.study.own_rules import broken_limits, checked_rules
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.runs import StoredRun
from branchwise.sampling.conditioning import StressScenario
from branchwise.sampling.datagen import Sample
from branchwise.tasks.evaluation import scoring
from branchwise.tasks.evaluation.objective import planner_of
from branchwise.tasks.evaluation.tuning import stated_rules
from branchwise.tasks.learning.value_function import stored_values
from branchwise.tasks.questions.folders import require_fund
from branchwise.tasks.questions.stress import stressed_paths
from branchwise.tasks.questions.stress_request import stored_advice, usual_cases

OWN_MARKET = "own market"
_MOST_PATHS = 5_000
_BANDS = (0.05, 0.25, 0.5, 0.75, 0.95)
Rows = Mapping[str, Any]  # the columns of one strategy's paths, stage by stage


@dataclass(frozen=True, eq=False)
class _Futures:
    """The paths of one case, with what every strategy needs of them."""

    paths: Sample
    program: Program
    planner: Planner
    columns: Rows  # that no strategy changes, such as the liability


@dataclass(eq=False)
class WhatIf:
    run: StoredRun
    _futures: tuple[str, _Futures] | None = None  # only the last case's, since they are large
    _standing: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        study = self.run.finished_study()
        require_fund(self.run.result.get("is_fund", True), "The page")
        if not self.run.result["out_of_sample"]:
            raise InputError(
                "This run has no out-of-sample paths to try a mix on. Run it with evaluation.paths above 0."
            )
        refuse_changed_plugins(study, self.run.about.get("plugins", {}))

    @cached_property
    def instance(self) -> Instance:
        return Instance(validated(Study, self.run.finished_study()))

    @property
    def paths(self) -> int:
        return min(self.instance.study.evaluation.paths, _MOST_PATHS)

    @cached_property
    def cases(self) -> dict[str, tuple[str, StressScenario | None]]:
        """By name, a description and the scenario."""
        try:
            usual, _ = usual_cases(self.instance.problem, self._kinds, Reading())
        except InputError:  # no usual shock fits this market
            usual = []
        own = {OWN_MARKET: ("The study's own market.", None)}
        return own | {case.name: (case.description, case.scenario) for case in usual}

    def checked(self, rule: OwnRule) -> dict[str, Any]:
        """The rule's keys, if a study would take it."""
        return checked_rules({"variant": rule}, self.instance.problem)["variant"]

    def broken_limits(self, mix: Mapping[str, float]) -> list[str]:
        """The study keys of those that the `mix` breaks."""
        return broken_limits(mix, self._limits, self.instance.problem)

    def of_rule(self, keys: Mapping[str, Any], case: str) -> dict[str, Any]:
        futures, problem = self._futures_of(case), self.instance.problem
        rule, planner = Rule.from_keys(keys, problem.assets), futures.planner
        with self.instance.blaming_plugins():
            [simulated] = simulate_baselines(problem, futures.paths, futures.program, [rule], planner.control, planner)
        return self._outlook(futures, simulated)

    def standing(self, case: str) -> dict[str, Any]:
        """The outlooks of the `current` strategy, if the model tells it, and of the `advised` one."""
        if case not in self._standing:
            current = stated_rules(self.instance).get("current")
            found = {"current": self.of_rule(current, case)} if current else {}
            self._standing[case] = found | {"advised": self._advised(case)}
        return self._standing[case]

    def _advised(self, case: str) -> dict[str, Any]:
        if case == OWN_MARKET:
            table = self.run.table("fresh_paths")
            rows = table[(table.strategy == "policy") & (table.path < self.paths)].sort_values(["stage", "path"])
            held = [self.run.result["first_stage"][asset] for asset in self.instance.problem.assets]
            return self._summed_up({name: rows[name].to_numpy() for name in rows}, np.array(held))
        futures, today = self._futures_of(case), np.array(self._advice["today"])
        with self.instance.blaming_plugins():
            return self._outlook(futures, simulate_policy(futures.planner, futures.paths, futures.program, today, True))

    @cached_property
    def _limits(self) -> MixLimits:
        return MixLimits.of_fixed_mix(self.instance.problem)

    @cached_property
    def _advice(self) -> dict[str, Any]:
        return stored_advice(self.run)

    @cached_property
    def _kinds(self) -> Mapping[str, str | None]:
        return validated(Study, self.run.about["study"]).market.kinds_of(self.instance.problem.market.assets)

    @cached_property
    def _planner(self) -> Planner:
        return planner_of(
            self.instance, self._advice, stored_values(self.run.folder) if self.run.has_value_function else {}
        )

    def _futures_of(self, case: str) -> _Futures:
        if not self._futures or self._futures[0] != case:
            instance, numbers, (_, scenario), planner = (
                self.instance,
                np.arange(self.paths),
                self.cases[case],
                self._planner,
            )
            self._futures = None
            with instance.blaming_plugins():
                paths = (
                    stressed_paths(instance, scenario.of(numbers), numbers)
                    if scenario
                    else instance.out_of_sample_paths(numbers)
                )
                planner = planner.for_same_paths() if isinstance(planner, OnValues) else planner
                self._futures = (
                    case,
                    _Futures(paths, instance.problem.program(paths), planner, instance.given_columns(paths)),
                )
        return self._futures[1]

    def _outlook(self, futures: _Futures, simulated: Simulation) -> dict[str, Any]:
        table = scoring.rows(self.instance, futures.paths, np.arange(self.paths), "", simulated, futures.columns)
        return self._summed_up({name: table[name].to_numpy() for name in table.column_names[1:]}, simulated.hold[0, 0])

    def _summed_up(self, rows: Rows, held: Floats) -> dict[str, Any]:
        problem, times = self.instance.problem, self.instance.problem.times
        regular, ratios = problem.valuation.contributions if problem.valuation else (), funding_ratios(rows)
        levels = np.reshape(rows["wealth"] if ratios is None else ratios, (len(times), -1))
        paid = scheme.yearly_contributions(rows, times, regular)
        return scheme.outlook(rows, times, self.instance.goal, regular) | {
            "is_ratio": ratios is not None,
            "fan": np.quantile(levels, _BANDS, axis=1).tolist(),
            "paid": [paid.mean(axis=1).tolist(), np.quantile(paid, _BANDS[-1], axis=1).tolist()],
            "highest": float(np.quantile(paid.max(axis=0), _BANDS[-1])),
            "risk": year_ahead(problem).risk(held, self._kinds) if has_year_ahead(problem) else None,
            "breached": float(np.mean(rows["breached"])),
        }
