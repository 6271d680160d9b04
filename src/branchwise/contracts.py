"""The two extension points: a market (the paper's data process) and a portfolio model."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from branchwise.numerics.arrays import Floats
from branchwise.tree import Tree

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel


class Market(Protocol):
    """One step of equation (2), for many paths at once. It draws no random numbers of its own."""

    @property
    def assets(self) -> Sequence[str]:
        """The names of the assets whose returns `advance` gives."""

    @property
    def states(self) -> Sequence[str]:
        """The names of everything that the next step depends on, lags included."""

    @property
    def factors(self) -> int:
        """The number of independent standard normal shocks in a step."""

    @property
    def step(self) -> float:
        """The length of a step, in years."""

    def start(self) -> Floats:
        """Today's state: (states,)."""

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """(states, paths), (factors, paths) -> the next state, and gross returns (assets, paths)."""


@dataclass(frozen=True, eq=False)
class Paths:
    """The market along a tree. Every array has one value per node."""

    tree: Tree
    growth: Mapping[str, Floats]  # by asset: gross return over the period that ends at the node; 1 at a root
    state: Mapping[str, Floats]  # by state variable: its value at the node


class Portfolio(Protocol):
    """A linear Pyomo model of one path, and the values that its random parameters take at each node.

    Six members are optional. `needs` names the market's assets and states that the model uses.
    `limits` names constraints that are policy rather than accounting: on fresh paths a limit that cannot
    be met is broken as little as possible, and the breach is reported. `alarms` maps the name of a
    variable that ought to be zero to the warning that is given when it is not. `target(times)` gives the
    wealth aimed for at each stage; ending below it is a shortfall. `opening(assets)` gives the
    amounts held now, so that trades can be shown. `limit_keys(assets)` maps the name of a row of stage 0
    to what a refusal of conflicting limits should call it.
    """

    def model(self, times: Sequence[float], assets: Sequence[str]) -> "ConcreteModel":
        """The model for stages 0 to T, which fall `times` years from today.

        The first index of every variable and random parameter is its stage, as is a constraint's if it has
        one. Random parameters are mutable. Two variables are required: `hold[t, asset]`, the amount held after
        trading at each stage before T, and `wealth[t]`, at least at T.
        """

    def coefficients(self, paths: Paths, times: Sequence[float]) -> Mapping[Hashable, Floats]:
        """One value per node for each random parameter, using only that node and its ancestors.

        The key `"price"` fills `price[t]`, and `("growth", "stock")` fills `growth[t, "stock"]`.
        """
