"""Trade a backtest's baselines in the policy's own model, and so under its limits and costs.

Reads   the rules that the first date's study tuned, and each date's value function.
Does    follow each rule, and take its other decisions, such as calling on the sponsor, as the policy would.
Stores  nothing. The trades go into the ledgers.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from branchwise.evaluation.baselines.decisions import on_equal_terms
from branchwise.evaluation.baselines.levels import liabilities, yardsticks
from branchwise.evaluation.baselines.other_decisions import has_other_decisions
from branchwise.evaluation.baselines.rule import BuyAndHold, Rule
from branchwise.evaluation.baselines.rules import Follower
from branchwise.evaluation.ledger import Ledger
from branchwise.inputs.settings import validated
from branchwise.models.study import Study
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats, shares
from branchwise.program import label
from branchwise.program.tiers import filled, required_contribution, tier_columns
from branchwise.runs import open_run
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.evaluation.objective import planner_of
from branchwise.tasks.evaluation.tuning import stated_rules, tuned_rules
from branchwise.tasks.learning.value_function import stored_values
from branchwise.value.function import ValueFunction


class Baselines:
    """The rules are adopted at the `first` date. If its study could not be tested, they hold the policy's first mix."""

    def __init__(self, first: Folder) -> None:
        instance, result = instance_of(first), open_run(first.url).result
        self._first, self._assets = instance.problem, instance.problem.assets
        self._opening = sum((instance.opening or {}).values())
        today = shares(np.array([max(result["first_stage"][asset], 0) for asset in self._assets]))
        if result.get("rule"):
            tuned = tuned_rules(result)
        else:
            mix = (result["out_of_sample"] or {}).get("fixed_mix_weights")
            keys = (Rule.from_keys({"mix": mix}, self._assets) if mix else Rule.fixed(today)).as_keys(self._assets)
            tuned = {"fixed_mix": keys, "glide_path": keys}
        self.rules = tuned | stated_rules(instance)
        self._followers = {"buy_and_hold": Follower(BuyAndHold(today))}
        self._followers |= {name: Follower(Rule.from_keys(keys, self._assets)) for name, keys in self.rules.items()}

    def trade(
        self, ledgers: Mapping[str, Ledger], month: int, years: float, study: dict[str, Any], solved: Folder | None
    ) -> None:
        """Trade each baseline in `ledgers`, so many `years` in. `solved` is None once the policy has ended."""
        run = solved and open_run(solved.url)
        is_planned = run and run.has_value_function and has_other_decisions(self._first)
        values = stored_values(solved) if solved and is_planned else {}
        facts: dict[str, Any] = {"cvar_weight": 0}
        if run:
            facts = {"cvar_weight": run.result["risk"]["cvar_weight"], "today": list(run.result["today"].values())}
        for name, follower in self._followers.items():
            if not (ledger := ledgers.get(name)):
                continue
            if not ledger.wealth:
                ledger.trade(month, ledger.held)
                continue
            instance = self._holding(study, ledger)
            with instance.blaming_plugins():
                ledger.trade(month, *self._decision(instance, facts, values, follower, years, ledger.held[None]))

    def required(self, study: dict[str, Any], ledger: Ledger) -> float:
        """What a funding policy makes the sponsor pay, at the date of the `study`, to a fund with this `ledger`."""
        if not (ledger.wealth and len(tier_columns(self._first.trial_program.stages[0]))):
            return 0.0
        program = self._holding(study, ledger).problem.trial_program
        names = [program.stages[0].columns[j] for j in tier_columns(program.stages[0])]
        return float(required_contribution(dict(zip(names, filled(program, 0, ())[0], strict=True)), 0))

    def _holding(self, study: dict[str, Any], ledger: Ledger) -> Instance:
        holdings = dict(zip(self._assets, ledger.held.tolist(), strict=True))
        return Instance(validated(Study, study | {"portfolio": study["portfolio"] | {"holdings": holdings}}))

    def _decision(
        self,
        instance: Instance,
        facts: dict[str, Any],
        values: Mapping[int, ValueFunction],
        follower: Follower,
        years: float,
        held: Floats,
    ) -> tuple[Floats, float]:
        """The holdings after today's trades, and what the sponsor adds."""
        problem, path = instance.problem, instance.plain_paths("training", 1)
        if follower.needs_valuation(problem):
            against = (
                yardsticks(problem, liabilities(problem, path), 1)[0] if problem.has_liability else self._target(years)
            )
            aims = follower.valued(problem, 0, years, held, held.sum(axis=1), against)
        else:
            aims = follower.unvalued(years, held)
        program = problem.program(path)
        decided, _ = on_equal_terms(planner_of(instance, facts, values), path, program, [], aims)
        by_name = dict(zip(program.stages[0].columns, decided[0].tolist(), strict=False))
        paid_in = by_name.get(label("extra", 0), 0.0) + required_contribution(by_name, 0)
        return np.maximum(problem.holdings(program, [decided], 0)[0], 0), paid_in

    def _target(self, years: float) -> Floats:
        """The first study's target after so many years. It grows steadily between its dates, and beyond the last."""
        times = np.array(self._first.times)
        logs = np.log(yardsticks(self._first, np.zeros((len(times), 1)), self._opening))
        date = min(int(np.searchsorted(times, years, side="right")), len(times) - 1)
        part = (years - times[date - 1]) / (times[date] - times[date - 1])
        return np.exp(logs[date - 1] + part * (logs[date] - logs[date - 1]))
