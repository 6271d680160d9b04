"""Smoothed assets: a funding policy that sees each year's investment gain or loss only a part at a time.

That needs the path's history, which V does not have. So the policy is learnt on market values. Only its test smooths.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from branchwise.contracts import Liabilities
from branchwise.program import ByStage, Coefficients, Program
from branchwise.program.tiers import tier_row
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem


def smoothed(problem: Problem, paths: Sample, program: Program, x: ByStage) -> Program:
    """The `program`, in which the funding policy of the date after `x` leaves out the gains that are still deferred.

    A gain is what the holdings earned beyond today's valuation rate for that period. None is deferred today.
    """
    t, times, years = len(x), np.array(problem.times), getattr(problem.portfolio, "smoothing", None)
    if not (years and problem.valuation and 0 < t < len(problem.periods)):
        return program
    discount = cast(Liabilities, problem.portfolio).discount_factors(times)
    deferred = np.zeros(program.tree.width(0))
    for end in range(1, t + 1):
        if (share := 1 - (times[t] - times[end - 1]) / years) > 0:
            expected = problem.holdings(program, x, end - 1).sum(axis=1) * discount[end - 1] / discount[end]
            deferred += share * (problem.arrived(program, paths, x, end) - expected)
    stage, deficits = program.stages[t], {}
    for side in ("row_lower", "row_upper"):
        bounds = getattr(stage, side).dense()
        bounds[:, tier_row(stage)] += deferred
        deficits[side] = Coefficients.from_dense(bounds)
    stage = replace(stage, row_lower=deficits["row_lower"], row_upper=deficits["row_upper"])
    return replace(program, stages=(*program.stages[:t], stage, *program.stages[t + 1 :]))
