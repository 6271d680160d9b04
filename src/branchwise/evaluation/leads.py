"""What the test means: the lead over the strongest baseline, where the gain comes from, and what the rule gives up."""

from collections.abc import Mapping
from dataclasses import asdict
from itertools import pairwise
from typing import Any

from branchwise.evaluation.certainty_equivalent import USELESS_BOUND, Difference, MarginalValues
from branchwise.evaluation.statistics import heavy_tailed_interval, is_clear, skewed_interval
from branchwise.numerics.arrays import Floats

Merits = Mapping[str, Floats]  # each strategy's score on each path, where higher is better
_LADDER = ("current", "fixed_mix", "glide_path", "policy")
_SOURCES = ("better_mix", "funding_level", "rest")  # of each step up that ladder


def lead(merits: Merits, strongest: str, prices: MarginalValues | None) -> dict[str, Any]:
    return {"over": strongest} | _gain(merits, strongest, "policy", prices)


def gain_over_current(merits: Merits, prices: MarginalValues | None) -> dict[str, Any] | None:
    """The policy's gain over the current strategy, and its three parts. None if the model has no such strategy."""
    if "current" not in merits:
        return None
    steps = dict(zip(_SOURCES, pairwise(_LADDER), strict=True)) | {"total": ("current", "policy")}
    return {source: _gain(merits, before, after, prices) for source, (before, after) in steps.items()}


def rule_given_up(merits: Merits, bound: Floats | None, prices: MarginalValues | None) -> dict[str, Any]:
    """What the glide path gives up against the policy, and at most against any strategy.

    `bound` has what foresight nets on the first paths, if it is finite. It is left out where it says nothing useful.
    """
    policy, rule, at_most = merits["policy"], merits["glide_path"], None
    to_policy = skewed_interval(policy - rule)
    if bound is not None and prices:
        beyond = heavy_tailed_interval(bound - policy[: len(bound)]).high
        if prices.of(beyond).basis_points <= USELESS_BOUND:
            most = max(to_policy.high + max(beyond, 0), 0)
            at_most = {"objective": most} | asdict(prices.of(most))
    return {
        "gives_up": asdict(Difference.of(to_policy, prices)),
        "gives_up_at_most": at_most,
        "is_recommended": not is_clear(to_policy.low, policy.mean()),
    }


def _gain(merits: Merits, before: str, after: str, prices: MarginalValues | None) -> dict[str, Any]:
    return asdict(Difference.of(skewed_interval(merits[after] - merits[before]), prices))
