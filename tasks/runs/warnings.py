"""What a run's reader must be told, and whether its objective can be believed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from branchwise.evaluation.certainty_equivalent import USELESS_BOUND, CertaintyEquivalents
from branchwise.evaluation.settings import Risk
from branchwise.evaluation.statistics import Alone, Interval, OutOfSample
from branchwise.evaluation.value_check import WRONG

_SEE_PATHS = "If that is too often, change the fund's limits or its payments."
_NOTICEABLE = 0.05  # of the tree
_WIDE_GAP = 20  # basis points a year
_FAR = 0.01  # of the whole fund's value in the objective's units


@dataclass(frozen=True)
class OutOfSampleTest:
    """How the out-of-sample test went. It is empty if there was none."""

    outcome: OutOfSample | Alone | None = None
    warned: Mapping[str, int] = field(default_factory=dict)  # the paths that set off each of the model's warnings
    failure: str = ""
    dual_bound: Interval | None = None
    equivalents: CertaintyEquivalents | None = None
    chance: Interval | None = None  # of meeting the goal
    stake: float = 0.0  # the whole fund's value in the objective's units, where V says
    has_value_function: bool = False  # whether the policy had one
    findings: Mapping[str, Any] = field(default_factory=dict)  # the rule and the leads, by their keys in the result


def objective_warnings(facts: dict[str, Any], test: OutOfSampleTest) -> list[str]:
    """The reasons not to take the objective for the value of the advice."""
    warnings = []
    if facts["unbranched"] > _NOTICEABLE:
        warnings.append(
            f"{facts['unbranched']:.0%} of the tree's decisions are followed by a single outcome, so they ignore "
            "risk and the objective is too good. Raise sampling.max_scenarios, or branch in every period."
        )
    if facts["collapsed"] > _NOTICEABLE:
        warnings.append(
            f"{facts['collapsed']:.0%} of the tree was collapsed to single paths, because foresight would change no "
            "decision there. Their risk is missing from the tree's objective and CVaR: go by the out-of-sample paths."
        )
    return warnings + ([contradicted] if (contradicted := contradiction(facts, test)) else [])


def contradiction(facts: dict[str, Any], test: OutOfSampleTest) -> str:
    """Why the out-of-sample paths do not bear out the objective, or nothing."""
    tested, objective = test.outcome, facts["objective"]
    if not tested and facts.get("missed", 0) > WRONG:
        return (
            f"The objective rests on a value function that misses what its own policy earns by {facts['missed']:.1%} "
            "of the fund. Set evaluation.paths, and go by the out-of-sample paths."
        )
    if facts["is_exact"]:  # only a policy on small trees could fall short of it
        return ""
    if not tested:
        is_unchecked = facts["closed"] and test.failure
        return (
            "The objective rests on a value function that out-of-sample paths could not confirm."
            if is_unchecked
            else ""
        )
    stake = facts.get("stake") or test.stake or max(abs(objective), abs(tested.mean))
    if max(tested.low - objective, objective - tested.high) <= _FAR * stake:
        return ""
    cause = "The tree is too small."
    if facts["closed"]:
        cause = (
            "Either the tree is too small, or the model's future depends on more than wealth, the holdings and the "
            "market's state, which is all that a closed node sees."
        )
    return (
        f"The objective, {objective:.6g}, is far from the {tested.mean:.6g} that out-of-sample paths give, "
        f"so go by those. {cause} Raise sampling.max_scenarios."
    )


def tree_warnings(facts: dict[str, Any], evpi: float, test: OutOfSampleTest) -> list[str]:
    """The warnings about the last tree.

    The small families of opened nodes often allow arbitrage. Out-of-sample paths show whether the objective gained by
    it.
    """
    warnings, is_checked = [], facts["closed"] and test.outcome and not contradiction(facts, test)
    if facts["arbitrage_at_root"] or (facts["with_arbitrage"] and not is_checked):
        today = (
            "Today's is one of them: branch more at the root." if facts["arbitrage_at_root"] else "Today's is not one."
        )
        warnings.append(
            f"Arbitrage remains among the children of {facts['with_arbitrage']:,} of {facts['families']:,} "
            f"branching nodes, where some mix of assets beats another in every child. {today}"
        )
    if facts["mean_only"]:
        warnings.append(
            f"Only the mean return could be matched, not the covariance, at {facts['mean_only']:,} of the nodes. "
            "Give them more children, or shorter periods."
        )
    if math.isinf(evpi):
        warnings.append("EVPI is infinite: with foresight the model is unbounded. The marginal criterion avoids that.")
    return warnings


def out_of_sample_warnings(test: OutOfSampleTest, risk: Risk, closed: bool, is_relaxed: bool = False) -> list[str]:
    """The warnings about the test. A closed tree cannot see beyond its nodes, so the model's own come from here.

    A dual bound that `is_relaxed` lets foresight ignore a funding policy or a buy-out, so its width is no fault of V's.
    """
    if not (tested := test.outcome):
        return [f"The advice could not be tested out of sample. {test.failure}"] if test.failure else []
    warnings = [
        f"On {count / tested.paths:.1%} of out-of-sample paths {warning}. {_SEE_PATHS}"
        for warning, count in test.warned.items()
        if closed
    ]
    if test.equivalents and not is_relaxed and (left := test.equivalents.left_to_gain.basis_points) > _WIDE_GAP:
        room = f"leaves room for a policy that is better by {left:.0f} basis points a year"
        warnings.append(
            f"The dual bound {room if left <= USELESS_BOUND else 'is too loose to show how good the policy is'}. To "
            "narrow it, raise sampling.max_scenarios, which sharpens the value function, and evaluation.paths."
        )
    if tested.limits_breached:
        warnings.append(
            f"On {tested.limits_breached:.1%} of out-of-sample paths the policy had to break a limit. "
            "Check that the limits can be met together."
        )
    if risk.cvar_floor is not None and isinstance(tested, OutOfSample) and tested.cvar < risk.cvar_floor:
        where = "on the paths that it was learnt from" if closed else "on the tree"
        warnings.append(
            f"The CVaR floor of {risk.cvar_floor:g} holds {where}, but out-of-sample paths give {tested.cvar:.4g}. "
            "Raise the floor to allow for that."
        )
    return warnings
