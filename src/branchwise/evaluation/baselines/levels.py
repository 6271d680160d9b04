"""The funding level that a rule follows: assets over liabilities, or for a fund without any, over its target."""

from typing import Literal

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem

LevelKind = Literal["funding_ratio", "wealth_over_target", "wealth_over_today"]
_NEXT_TO_NOTHING = 1e-6  # of the largest yardstick. A fund with nothing left to cover is beyond every row.


def level_kind(problem: Problem) -> LevelKind:
    if problem.has_liability:
        return "funding_ratio"
    return "wealth_over_target" if max(problem.target or [0]) > 0 else "wealth_over_today"


def liabilities(problem: Problem, paths: Sample) -> Floats:
    """What the model's `wealth` is net of, as (stages, paths)."""
    owed = problem.liability(paths) if problem.has_liability else None
    return (np.zeros(len(paths.tree)) if owed is None else owed).reshape(paths.tree.stages, -1)


def yardsticks(problem: Problem, owed: Floats, assets_today: float) -> Floats:
    """What the assets are divided by to give their level, as (stages, paths). `owed` has the liabilities."""
    kind = level_kind(problem)
    if kind == "funding_ratio":
        amounts = owed
    else:
        by_stage = problem.target if kind == "wealth_over_target" else [assets_today]
        amounts = np.broadcast_to(np.array(by_stage)[:, None], owed.shape)
    return np.maximum(amounts, _NEXT_TO_NOTHING * (amounts.max() if amounts.max() > 0 else 1))
