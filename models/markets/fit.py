"""What every fit to history reports, and the pieces that fits share."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from branchwise import display
from branchwise.contracts import Market
from branchwise.errors import InputError
from branchwise.inputs import brief
from branchwise.inputs.history.joining import History
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.settings import dotted
from branchwise.numerics.arrays import Floats

CHECK_PATHS, CHECK_YEARS = 2_000, 20


@dataclass(frozen=True)
class Fit:
    """A fit with `problems` is not usable, and a study refuses to run on it."""

    market: str
    parameters: dict[str, Any]
    standard_errors: dict[str, Any]
    window: dict[str, Any]
    units: dict[str, str]
    moments: dict[str, dict[str, float]]  # by series: historical and simulated mean and deviation
    warnings: list[str]
    problems: list[str]
    series: list[dict[str, Any]]  # each column that was read: its kind, unit, dates, mean and volatility
    inflation: dict[str, Any] | None = None  # the parameters of that, where a table of assumptions has it
    equations: dict[str, dict[str, float]] | None = None  # with predictors: each regression's coefficients
    returns_horizon: int | None = None  # in years, where a table of assumptions says
    reading: list[dict[str, Any]] = field(default_factory=list)  # the ledger of its files
    shrinkage: dict[str, Any] | None = None  # the raw figures beside the shrunk ones, if that was asked for

    @property
    def all_parameters(self) -> dict[str, Any]:
        """The fitted keys of `market.parameters`, with those of inflation where a table has a row for it."""
        return self.parameters | ({"inflation": self.inflation} if self.inflation else {})

    def study_section(self) -> dict[str, Any]:
        """The fitted market, as a study's `[market]`."""
        if self.problems:
            raise InputError(f"This fit is not usable. {' '.join(self.problems)}")
        if self.market == "curve":
            raise InputError(
                "A curve is only part of a market. Use Assumptions(returns, correlation, **fit.parameters)."
            )
        return {"model": self.market, "parameters": copy.deepcopy(self.all_parameters)}

    def _repr_html_(self) -> str:
        window = (
            self.window
            and f", fitted to {self.window['steps_fitted']} steps from {self.window['from']} to {self.window['to']}"
        )
        header = ["", *(key.replace("_", " ") for key in next(iter(self.moments.values()), {}))]
        moments = ([name, *(f"{value:.2%}" for value in row.values())] for name, row in self.moments.items())
        return (
            display.heading(f"{self.market}{window or ''}")
            + display.table(["", "read as"], list(self.units.items()), aligned="left")
            + (display.table(header, moments) if self.moments else "")
            + self._shrinkage_as_html()
            + display.keys(dotted(self.all_parameters))
            + brief.as_html(self.reading)
            + display.warnings([*self.problems, *self.warnings])
        )

    def _shrinkage_as_html(self) -> str:
        means = (self.shrinkage or {}).get("means", {})
        rows = [[asset, *(f"{value:.2%}" for value in one.values())] for asset, one in means.items()]
        return display.table(["mean log return", "history", "prior", "shrunk", "standard error"], rows) if rows else ""


def window(history: History, fitted: int) -> dict[str, Any]:
    first, last = month_name(history.months[0]), month_name(history.months[-1])
    return {"from": first, "to": last, "observations": len(history.months), "steps_fitted": fitted}


def steps_per_year(history: History) -> int:
    if 12 % history.spacing:
        raise InputError(
            f"The history has a row every {history.spacing} months. Give monthly, quarterly or yearly rows."
        )
    return 12 // history.spacing


def need_steps(count: int, least: int) -> None:
    if count < least:
        raise InputError(f"The history has {count} usable steps, and this fit needs {least}. Widen the window.")


def least_squares(inputs: Floats, output: Floats) -> tuple[Floats, Floats, Floats]:
    """Coefficients, their standard errors, and the residuals."""
    lengths = np.linalg.norm(inputs, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(inputs / lengths, tol=1e-9) < inputs.shape[1]:
        raise InputError("A series in the history is constant, or a copy of another. Check the columns and the window.")
    inverse = np.linalg.pinv(inputs)
    coefficients = inverse @ output
    residuals = output - inputs @ coefficients
    variance = residuals @ residuals / (len(output) - inputs.shape[1])
    return coefficients, np.sqrt(variance * (inverse**2).sum(axis=1)), residuals


def simulate(market: Market) -> tuple[Floats, Floats]:
    """The fit's check on itself: states (states, steps, paths) and gross returns (assets, steps, paths)."""
    random = np.random.default_rng(0)
    state = np.repeat(market.start()[:, None], CHECK_PATHS, axis=1)
    states, returns = [], []
    for _ in range(round(CHECK_YEARS / market.step)):
        state, growth = market.advance(state, random.standard_normal((market.factors, CHECK_PATHS)))
        states.append(state)
        returns.append(growth)
    return np.stack(states, axis=1), np.stack(returns, axis=1)


def compare(historical: Floats, simulated: Floats, step: float = 1.0) -> dict[str, float]:
    """Means and standard deviations. Pass the step for log returns, which are annualised."""
    return {
        f"{kind}_{moment}": float(value)
        for kind, values in (("historical", historical), ("simulated", simulated))
        for moment, value in (("mean", values.mean() / step), ("deviation", values.std() / np.sqrt(step)))
    }
