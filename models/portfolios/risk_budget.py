"""A board's preferences as a budget of risk, and the cost of shortfalls whose weight is set to meet it."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from branchwise.inputs.settings import Settings

_RUNGS = range(-4, 4)  # steps from today's funding ratio
_STEEPER, _WITH_WEIGHT = 2.0, 0.35


class RiskBudget(Settings):
    funding_fall: float | None = Field(None, ge=0.005, le=0.5)
    """The fall in the funding ratio that the coming year may exceed one time in twenty. 0.1 is ten points."""
    contribution_rate: float | None = Field(None, gt=0, le=5)
    """The share of the payroll that contributions may exceed, at some date, in one future of twenty."""
    weight: float | None = Field(None, ge=0, le=100)
    """The further yearly cost of a unit of shortfall at today's funding ratio. By default the least that meets the
    budget is found. Give that of an earlier run to save the search.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.limits:
            raise ValueError("funding_fall or contribution_rate must be given.")
        return self

    @property
    def limits(self) -> dict[str, float]:
        return self.model_dump(exclude={"weight"}, exclude_none=True)

    def used_by(self, risks: Mapping[str, float]) -> float:
        """The largest share of a limit that these `risks` take."""
        return max(risks[key] / most for key, most in self.limits.items())


def ladder(today: float, step: float, weight: float) -> dict[str, tuple[float, float]]:
    """Funding ratios a `step` apart, each with the yearly cost of a unit below it.

    A unit of shortfall costs `weight` just below the ratio of `today`, and at least twice as much with each step down.
    One kink would leave a fund that is far below it with nothing more to fear, and so with a reason to gamble. Once
    these costs outweigh all others, only their steepness can add caution, so that rises with the weight too.
    """
    rungs, above, steeper = {}, 0.0, _STEEPER * (1 + weight) ** _WITH_WEIGHT
    for number in reversed(_RUNGS):
        below = weight / steeper**number
        if (ratio := today + number * step) > 0:
            rungs[f"rung_{number - _RUNGS[0]}"] = ratio, below - above
        above = below
    return rungs
