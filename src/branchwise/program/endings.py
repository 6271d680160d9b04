"""A fund that ends before the horizon, as a pension scheme does when it can afford its buy-out.

At each stage after today such a model has three columns, which no decision of that stage can change. `ENDING` is
how far the fund arrives above the price of its end. `VALUE` is what the objective then gets, in place of that
stage and all later ones. `WEALTH` stands for its wealth from then on.

The rows go on as though the fund had not ended. Whoever adds up a path stops at its end.
"""

import numpy as np

from branchwise.numerics.arrays import Floats, Mask
from branchwise.program.stages import ByStage, Program, label

ENDING, VALUE, WEALTH = "early_end_margin", "early_end_value", "early_end_wealth"
PRICE, REWARD = "price_of_ending", "value_if_ended"  # the coefficients: the assets that it takes, and that value


def can_end(program: Program) -> bool:
    return label(ENDING, 1) in program.stages[1].columns


def has_ended(program: Program, x: ByStage) -> Mask:
    """Whether each of the single paths has ended by each stage: (stages, paths)."""
    if not can_end(program):
        return np.zeros((len(x), len(x[0])), bool)
    arrives_above = by_stage(program, x, ENDING) >= 0
    arrives_above[0] = False
    return np.logical_or.accumulate(arrives_above)


def stage_costs(program: Program, x: ByStage) -> Floats:
    """What each stage of each single path adds to the objective: (stages, paths)."""
    costs = program.node_costs(x).reshape(len(x), -1)
    if not can_end(program):
        return costs
    ended = has_ended(program, x)
    is_the_end = np.diff(ended, axis=0, prepend=False)
    return np.where(is_the_end, by_stage(program, x, VALUE), np.where(ended, 0, costs))


def by_stage(program: Program, x: ByStage, name: str) -> Floats:
    """One of the three columns, as (stages, paths). Today's is zero."""
    later = [program.values_of(x, t, [label(name, t)])[:, 0] for t in range(1, len(x))]
    return np.array([np.zeros(len(x[0])), *later])
