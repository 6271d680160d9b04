"""What a risk factor of the assumptions market provides.

To add one, write a subclass in a file of this folder, and give `AssumptionsParameters` a field of that type. The
field is its study key. Its states, its correlations, its assets and its stress test all follow.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from branchwise.contracts import State
from branchwise.inputs.settings import Settings

Correlation = Annotated[float, Field(ge=-1, le=1)]
Persistence = Annotated[float, Field(ge=0, lt=1)]
Rate = Annotated[float, Field(gt=-0.1, lt=0.5)]
Deviation = Annotated[float, Field(ge=0, lt=0.1)]


@dataclass(frozen=True)
class Driver:
    """A Gaussian process with mean zero. Each year, x becomes persistence * x plus a shock of this volatility.

    One that `is_proportional` has no persistence, and is the logarithm of a factor with mean 1 and this volatility.
    """

    persistence: float
    volatility: float
    correlation_with: Mapping[str, float]  # of the shock, by asset or by an earlier driver
    is_proportional: bool = False


class RiskFactor(Settings):
    """A part of the market's state that moves with its own drivers. All arguments and results go by name."""

    driver_names: ClassVar[tuple[str, ...]]
    usual_shocks: ClassVar[Mapping[str, float]] = {}
    positive_factors: ClassVar[tuple[str, ...]] = ()

    def drivers(self) -> Mapping[str, Driver]:
        """The process of each of `driver_names`."""
        raise NotImplementedError

    def start(self) -> Mapping[str, float]:
        """Today's value of each state that it adds to the market."""
        raise NotImplementedError

    def drivers_in(self, state: State) -> State:
        """The values in the market's `state` of those of its drivers that have a persistence."""
        return {}

    def advance(self, state: State, drivers: State, after: State) -> State:
        """Its states a year after `state`, when all the market's drivers have moved to `drivers`.

        `after` has the new states of the risk factors that are registered before it.
        """
        raise NotImplementedError

    def observed(self, state: State) -> State:
        """What can be observed of it, and so stressed."""
        return {}

    def stated_factors(self, years: int) -> Mapping[str, tuple[float, float]]:
        """The mean and the standard deviation that its keys give to what is observed, so many `years` from today."""
        return {}

    def returns(self, before: State, after: State) -> State:
        """The gross returns of the assets that it prices, over a year from one state of the market to the next."""
        return {}
