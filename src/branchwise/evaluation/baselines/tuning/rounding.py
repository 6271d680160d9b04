"""Round a rule to figures that a board would write down."""

from dataclasses import replace

import numpy as np

from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.rule import Rule
from branchwise.numerics.arrays import Floats

_PARTS = (100, 200, 1000)  # of the fund. Finer ones serve where the limits allow no mix in whole percent.
_FAR_APART = 0.15  # for levels that can be rounded to five points


def with_round_levels(rule: Rule) -> Rule:
    """Each level in whole points, or in fives where no other is near. Of two that then coincide, one row goes."""
    parts = np.where(np.fmin(*rule.gaps()) >= _FAR_APART, 20, 100)
    rule = replace(rule, levels=np.round(rule.levels * parts) / parts)
    for row in np.flatnonzero(rule.gaps()[0] <= 0)[::-1]:
        rule = rule.without(row)
    return rule


def with_round_mixes(rule: Rule, limits: MixLimits) -> Rule:
    mixes = np.array([_round_mix(mix, limits) for mix in rule.mixes])
    return replace(rule, mixes=mixes, band=round(rule.band * 200) / 200)


def _round_mix(mix: Floats, limits: MixLimits) -> Floats:
    """The nearest mix that the limits allow, with each weight rounded either up or down."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

    for parts in _PARTS:
        floor = np.floor(mix * parts + 1e-6)
        left, needed = parts - floor.sum(), -limits.rows @ floor - 1e-7
        rows = LinearConstraint(
            np.vstack([np.ones(len(mix)), limits.rows]), np.append(left, needed), np.append(left, needed + np.inf)
        )
        raised = milp(floor - mix * parts, integrality=1, bounds=Bounds(0, 1), constraints=rows).x
        if raised is not None and limits.allow(rounded := (floor + raised.round()) / parts):
            return rounded
    return mix
