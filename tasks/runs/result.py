"""The answer of a run.

Reads   the summaries of all the steps before it.
Does    gather the advice, its tests and the warnings.
Stores  `result.json`, and for the report, `horizon_growth.parquet`.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.other_decisions import spends
from branchwise.evaluation.statistics import OutOfSample, Replications
from branchwise.models.portfolios.pension_keys import PREFERENCES
from branchwise.models.study import Study
from branchwise.models.study.instance import Instance
from branchwise.models.study.own_rules import broken_limits
from branchwise.program.tiers import tier_columns
from branchwise.sampling.stopping import Iteration, StopReason, moved_share
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks import smps
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.runs import risk_budget
from branchwise.tasks.runs.hedge import hedge, with_hedge_ratios
from branchwise.tasks.runs.outlook import mean_decisions, store_horizon_growth
from branchwise.tasks.runs.standing import risk_today, standing
from branchwise.tasks.runs.warnings import (
    OutOfSampleTest,
    contradiction,
    objective_warnings,
    out_of_sample_warnings,
    tree_warnings,
)

_FINDINGS = (
    *("lead", "timing", "gain_over_current", "rule", "marginal_values", "by_strategy", "explanation"),
    *("contributions", "bases", "buyout"),
)


@dataclass(frozen=True)
class Findings:
    """An iteration, and what its steps reported."""

    iteration: Iteration
    facts: dict[str, Any]

    def after(self, before: "Findings") -> "Findings":
        """These findings, with how far today's advice moved from that of the iteration `before`."""
        moved = moved_share(before.iteration.first_stage, self.iteration.first_stage, self.facts["is_fund"])
        return replace(self, iteration=replace(self.iteration, advice_moved=moved))


def store_result(
    run: Folder, history: Sequence[Findings], reason: StopReason, test: OutOfSampleTest, repeats: Replications | None
) -> None:
    instance, last, facts = instance_of(run), history[-1].iteration, history[-1].facts
    for number in layout.iterations(run):
        if number > len(history):  # left by a run on data that has since changed
            layout.remove_iteration(run, number)
    about, held = run.read_json(layout.RUN), instance.opening
    warnings = [*facts["warnings"], *tree_warnings(facts, last.evpi, test)]
    # With doubt or smoothing the paths are not of the market or the rule that was planned for, and cannot refute it.
    is_alike = not (instance.study.evaluation.doubt or getattr(instance.problem.portfolio, "smoothing", None))
    check, inputs = test if is_alike else OutOfSampleTest(), about.get("inputs") or {}
    unsound, closed = objective_warnings(facts, check), bool(facts["closed"])
    cvar = test.outcome.cvar if closed and isinstance(test.outcome, OutOfSample) else facts["cvar"]
    if has_figures := facts["is_fund"] and not layout.is_member(run):
        store_horizon_growth(run)
    result = {
        "objective": last.objective,
        "objective_is_sound": not unsound,
        "closed": facts["closed"],
        "has_value_function": closed or test.has_value_function,
        "sense": "maximise" if facts["maximise"] else "minimise",
        "evpi": last.evpi,
        "scenarios": last.scenarios,
        "first_stage": last.first_stage,
        "trades": held and {asset: amount - held[asset] for asset, amount in last.first_stage.items()},
        "today": facts["today"],
        "is_fund": facts["is_fund"],
        "spends": spends(instance.problem),
        "decisions": mean_decisions(run, last.number, from_paths=bool(test.outcome) and not last.is_exact),
        "has_horizon_growth": has_figures,
        "stop_reason": "unconfirmed" if reason == "stabilised" and contradiction(facts, check) else reason,
        "iterations": [
            asdict(findings.iteration) | {"smps": smps.location(run, findings.iteration.number)} for findings in history
        ],
        "times": instance.problem.times,
        "target": instance.target,
        "risk": {"cvar": cvar, "cvar_weight": facts["cvar_weight"]},
        "arbitrage": {key: facts[key] for key in ("families", "with_arbitrage", "cured")},
        "out_of_sample": test.outcome and asdict(test.outcome),
        "goal": test.chance and asdict(instance.goal) | {"chance": asdict(test.chance)},
        "best_possible": test.dual_bound and asdict(test.dual_bound),
        "worth": test.equivalents and asdict(test.equivalents),
        **{key: test.findings.get(key) for key in _FINDINGS},
        "hedge": hedge(instance.problem, last.first_stage),
        "currency": inputs.get("currency"),
        "standing": standing(instance),
        "is_beyond_limits": _is_beyond_limits(instance),
        "risk_today": risk_today(instance, last.first_stage, inputs.get("asset_kinds", {})) if has_figures else None,
        "has_default_preferences": _has_default_preferences(instance.study),
        "replications": repeats and asdict(repeats),
        "warnings": unsound
        + out_of_sample_warnings(test, instance.study.risk, closed, _is_relaxed(instance))
        + warnings
        + about["warnings"],
    }
    result["risk_budget"] = risk_budget.outcome(instance, last.first_stage, result["contributions"])
    exceeded = risk_budget.exceeded(result["risk_budget"])
    result |= {"exceeds_risk_budget": bool(exceeded), "warnings": exceeded + result["warnings"]}
    if result["hedge"] and result["rule"]:
        result["rule"] = with_hedge_ratios(result["rule"], instance.problem)
    run.write_json(layout.RESULT, result)


def _is_beyond_limits(instance: Instance) -> bool:
    """Whether today's weights break a limit on weights."""
    problem, weights = instance.problem, instance.opening or {}
    return sum(weights.values()) > 0 and bool(broken_limits(weights, MixLimits.at(problem, 0), problem))


def _is_relaxed(instance: Instance) -> bool:
    """Whether the dual bound relaxes a rule that acts on arrival."""
    return instance.problem.can_end or bool(len(tier_columns(instance.problem.trial_program.stages[0])))


def _has_default_preferences(study: Study) -> bool:
    is_stated = (study.portfolio.model_extra or {}).keys() & set(PREFERENCES) or study.risk.cvar_weight
    return study.portfolio.model == "pension" and not is_stated and study.risk.cvar_floor is None
