"""Every extension point: what a market, a portfolio model and an addition to a built-in fund provide.

`Market` and `Portfolio` are required. Each of the others is a capability that a model gains by having the methods,
with no base class. The built-in models gain theirs in the same way.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from branchwise.numerics.arrays import Floats
from branchwise.tree import Tree

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

State = Mapping[str, Floats]  # by name, with one value per node or path
LogPrice = tuple[Floats, Mapping[str, Floats]]  # a constant, and by name a loading on each factor of the curve
Moments = tuple[float, float]  # a mean and a standard deviation


class Market(Protocol):
    """One step of the paper's equation (2), for many paths at once. A market draws no random numbers of its own."""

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
        """Today's state, with one number for each of `states`."""

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """The next state, and the assets' gross returns. Every array has a row per name and a column per path."""


@runtime_checkable
class RiskFactors(Protocol):
    """A market with quantities that can be observed, and so stressed, beside its assets' returns.

    The optional `usual_shocks` maps a risk factor's name to the change that `stress` tries by default. The
    optional `derived_factors` names those that follow from the rest, which another market's paths do not set. The
    optional `positive_factors` names those that stay above zero, whose history is repeated in proportion.
    """

    def risk_factors_in(self, state: State) -> Mapping[str, Floats]:
        """Each risk factor's value, by name. All markets share `short_rate`, `long_rate` and `inflation`."""


@runtime_checkable
class TermStructure(Protocol):
    """A market with a yield curve, on which liabilities can be valued. Log prices are linear in the curve's factors.

    The optional `priced_from` maps an asset to the risk factors whose history gives its return. A factor called
    `credit_spread` is the spread of corporate bonds at every maturity, which a valuation can follow. The optional
    `durations` gives, for `rates` and for `inflation`, the duration of each asset that hedges it, with any leverage,
    and `leverages` the exposure per unit of each levered fund.
    """

    def curve_factors(self, state: State) -> Mapping[str, Floats]:
        """The values of the factors that move the curve, by name."""

    def log_price(self, now: float, years: Floats) -> LogPrice:
        """The log price, `now` years from today, of one unit of money paid after each of `years` more."""


@runtime_checkable
class RealTermStructure(TermStructure, Protocol):
    """A market with a real yield curve too, on which indexed liabilities can be valued. Its state has `prices`."""

    def real_log_price(self, now: float, years: Floats) -> LogPrice:
        """The log price, `now` years from today, of a unit that grows with prices for each of `years` more."""


@runtime_checkable
class InflationProcess(Protocol):
    """A market that says what inflation to expect, which is needed to value increases that have a floor or a cap.

    The optional `implied_inflation` has the log inflation of the years 1, 2, ... that today's curves imply. The
    optional `real_wage_growth` is the expected log growth of the state `wages` over `prices`, in a year.
    """

    def inflation_moments(self) -> tuple[float, float]:
        """The long-run mean and standard deviation of a year's log inflation."""


@runtime_checkable
class StatedMoments(Protocol):
    """A market that says what it should do. Validation sets these figures beside the simulated ones."""

    def stated_returns(self) -> Mapping[str, Moments]:
        """The mean log return of a year and its volatility, for any of the assets."""

    def stated_factors(self, years: int) -> Mapping[str, Moments]:
        """The moments of any of the risk factors, so many `years` from today."""


@runtime_checkable
class PricesRisk(TermStructure, Protocol):
    """A market that can be simulated under the measure that prices its bonds, for the martingale test."""

    def risk_neutral(self) -> Market:
        """That market. It has `deposits`, and only such other assets as should then earn what deposits do."""


class ShockShape(Protocol):
    """The optional `shock_shape` of a market that bends its normal shocks before they move its state.

    Families are then matched in the bent shocks, so that the state agrees with the matched returns.
    """

    def shaped(self, shocks: Floats) -> Floats:
        """One step's shocks (factors, paths) as they are used. They are uncorrelated, with mean 0 and variance 1."""

    def unshaped(self, shaped: Floats) -> Floats:
        """The inverse of `shaped`."""


@dataclass(frozen=True, eq=False)
class Paths:
    """The market along a tree. Every array has one value per node."""

    tree: Tree
    growth: Mapping[str, Floats]  # by asset: gross return over the period that ends at the node; 1 at a root
    state: Mapping[str, Floats]  # by state variable: its value at the node


class Portfolio(Protocol):
    """A linear Pyomo model of one path, and the values that its random parameters take at each node.

    Six members are optional:

    - `needs` names the market's assets and states that the model uses.
    - `limits` names the constraints that are policy rather than accounting. On an out-of-sample path, a limit that
      cannot be met is broken as little as possible, and the breach is reported.
    - `alarms` maps the name of a variable that ought to be zero to the warning that is given when it is not.
    - `target(times)` gives the wealth that is aimed for at each stage. Ending below it is a shortfall.
    - `opening(assets)` gives the amounts that are held now, so that trades can be shown.
    - `limit_keys(assets)` maps the name of a row of stage 0 to what a refusal of conflicting limits should call it.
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


@runtime_checkable
class NeedsMarket(Protocol):
    """The settings of a portfolio model that must see the market first, as to value payments on its curve."""

    def in_market(self, market: Market, tail_price: float) -> Portfolio:
        """The portfolio model itself. `tail_price` is the most that CVaR adds to the marginal value of money."""


@dataclass(frozen=True)
class Valuation:
    """A fund's liabilities as they stand today. Every series has an amount for each of the years 1, 2, ..."""

    payments: Mapping[str, Sequence[float]]  # by class of member
    present_value: float
    duration: float  # Macaulay's, in years
    funding_target: float | None = None  # the funding ratio that is aimed for
    indexed_to: Mapping[str, str] = field(default_factory=dict)  # by class: the market's state that it grows with
    depends_on: Sequence[str] = ()  # the risk factors that move the liability, whose history a backtest needs
    contributions: Sequence[float] = ()
    expenses: Sequence[float] = ()
    bases: Mapping[str, float] = field(default_factory=dict)  # the present value on each further basis, by name
    buyout_basis: str | None = None  # the one of those on which the fund can end
    sensitivities: Mapping[str, float] = field(default_factory=dict)  # the value times its duration, by risk


@runtime_checkable
class Liabilities(Protocol):
    """A portfolio model that owes payments. It has a coefficient `liability`, and its `wealth` is net of that."""

    def value_liabilities(self) -> Valuation:
        """Today's valuation. Its present value is the coefficient `liability` at the root."""

    def discount_factors(self, years: Floats) -> Floats:
        """Today's value of one unit of money paid after each of `years`."""


@runtime_checkable
class KnownDebts(Protocol):
    """A portfolio model whose debts follow from the market's state. The value function then need not learn them."""

    def owed_in_state(self, state: State, times: Sequence[float], t: int) -> Floats | float:
        """All that `wealth[t]` deducts from the holdings that arrive at stage t, in each `state`."""


@runtime_checkable
class RollsForward(Protocol):
    """A portfolio model that can be backtested, because its whole position is its setting `holdings`.

    The optional `flows_by_period` names a setting that has one cash flow per period. A backtest pays those as they
    fall due, and shares the rest among the periods of each later date.
    """

    def opening(self, assets: Sequence[str]) -> Mapping[str, float]:
        """The amount of each asset that is held now."""

    def trading_costs(self, assets: Sequence[str]) -> Mapping[str, float]:
        """The fraction that is lost on buying or selling each asset."""

    def roll_forward(self, years: float, state: Mapping[str, float]) -> tuple[float, Mapping[str, Any]]:
        """What the fund pays out over `years` that end in the market's `state`, and the settings that then differ.

        Every other setting is carried to the next date as it is.
        """


class Addition(Protocol):
    """A constraint or a cost that a study adds to a built-in fund. It needs only one of these methods.

    Each is called for every decision date t, with the fund's Pyomo model and the years until the next date. It gives
    None for a date at which it does not apply.
    """

    def constraint(self, model: "ConcreteModel", t: int, years: float) -> Any:
        """A linear constraint, or a list of them. It is one of the fund's limits, so it binds the baselines too."""

    def payment(self, model: "ConcreteModel", t: int, years: float) -> Any:
        """Money that leaves the fund, such as a fee, as a linear expression."""

    def penalty(self, model: "ConcreteModel", t: int, years: float) -> Any:
        """Money that counts against the objective without being paid: a linear expression, or the largest of a list."""
