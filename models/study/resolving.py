"""Resolve a study: read its files, fit its market, fill in defaults, and refuse what cannot work.

The result is again a study, but one that names no data file, so it alone decides every later step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from branchwise.errors import InputError, SolveError, did_you_mean
from branchwise.inputs.fund import read_holdings, read_partition, read_yearly
from branchwise.inputs.history import HistoryRequest
from branchwise.inputs.settings import Settings, validated
from branchwise.inputs.table import plain
from branchwise.models.markets.catalogue import MARKETS, calibrate
from branchwise.models.markets.fit import Fit
from branchwise.models.plugins import blamed_on, load_plugin
from branchwise.models.portfolios.calm import Calm
from branchwise.models.portfolios.frc import Frc
from branchwise.models.portfolios.liabilities import by_period
from branchwise.models.study.settings import Study
from branchwise.program.subprograms import first_stages, without_costs
from branchwise.sampling.settings import DEFAULT_BUDGET, INTEGER_BUDGET
from branchwise.sampling.shapes import ROOT_BATCH, closing_branching, first_branching
from branchwise.sampling.tails import with_tails
from branchwise.scengen.problem import Problem
from branchwise.solvers.dispatch import solve
from branchwise.tree import Tree

PORTFOLIOS: dict[str, type[Settings]] = {"frc": Frc, "calm": Calm}
_ENOUGH_TO_STEER = 3  # iterations, in which a narrow first tree can grow to the whole budget
_MARKET_MEMBERS = ("assets", "states", "factors", "step", "start", "advance")


@dataclass(frozen=True)
class Resolved:
    study: Study
    fit: Fit | None
    warnings: list[str]


def build_problem(study: Study) -> Problem:
    """The market and the portfolio model of a resolved study."""

    market = _build(study.market.model, MARKETS, study.market.parameters, "market.parameters", _MARKET_MEMBERS)
    if study.market.model == "lognormal" and market.lags:
        raise InputError("market.parameters.lags has no use in the lognormal model. Set market.model to var.")
    settings = study.portfolio.model_extra or {}
    portfolio = _build(study.portfolio.model, PORTFOLIOS, settings, "portfolio", ("model", "coefficients"))
    return Problem(market, portfolio, study.horizon.periods)


def _build(
    name: str, known: dict[str, type[Settings]], values: dict[str, Any], key: str, members: tuple[str, ...]
) -> Any:
    if ":" in name:
        return load_plugin(name, values, members)
    if name not in known:
        raise InputError(
            f"{key.partition('.')[0]}.model cannot be {name}. Use {', '.join(known)}, or your own as "
            f"file.py:name.{did_you_mean(name, known)}"
        )
    return validated(known[name], values, key)


def first_tree(study: Study) -> Tree:
    """Where nodes are closed, it ends with the last period that branches."""
    branching, partition = study.tree.branching, study.tree.partition
    try:
        tree = Tree.from_branching(branching) if branching else Tree.from_partition(partition or [])
    except InputError as error:
        raise InputError(f"tree.partition: {error}") from None
    if study.sampling.collapse == "value":
        tree = tree.first_stages(next(t for t in range(1, tree.stages) if tree.width(t) == tree.scenarios) + 1)
    return weighted(tree, study)


def weighted(tree: Tree, study: Study) -> Tree:
    return with_tails(tree) if study.sampling.points == "tails" and study.sampling.shocks == "matched" else tree


def automatic_branching(study: Study, assets: int, budget: int, has_integers: bool = False) -> list[int]:
    periods, sampling = len(study.horizon.periods), study.sampling
    if sampling.collapse != "value":
        return first_branching(periods, budget, assets)
    steered = sampling.iterations >= _ENOUGH_TO_STEER and sampling.criterion != "uniform" and not has_integers
    return closing_branching(periods, budget, assets, steered)


def resolve(study: Study, notes: Sequence[str] = ()) -> Resolved:
    """`notes` join the warnings."""
    values, warnings = study.plain(), list(notes)
    fit = _fit_market(study, values["market"], warnings) if study.market.history else None
    if study.portfolio.model in PORTFOLIOS:
        _read_fund(study, values["portfolio"], warnings)
    if isinstance(study.tree.partition, str):
        values["tree"]["partition"] = read_partition(study.tree.partition, study.files).tolist()
    values["files"] = {}
    problem = build_problem(validated(Study, values))
    with blamed_on(study.market.model, study.portfolio.model):
        trial = problem.check()
    automatic = values["tree"]["branching"] is None and values["tree"]["partition"] is None
    if study.sampling.redraw_root_below is None:  # plain draws lose nothing by coming in batches
        values["sampling"]["redraw_root_below"] = ROOT_BATCH if automatic and study.sampling.shocks == "matched" else 0
    usual = (
        INTEGER_BUDGET if automatic and trial.has_integers and study.sampling.collapse == "value" else DEFAULT_BUDGET
    )
    if automatic:
        budget = study.sampling.max_scenarios or usual
        values["tree"]["branching"] = automatic_branching(study, len(problem.market.assets), budget, trial.has_integers)
    if study.sampling.max_scenarios is None:
        values["sampling"]["max_scenarios"] = max(usual, first_tree(validated(Study, values)).scenarios)
    resolved = validated(Study, values)
    first_tree(resolved)

    if trial.has_integers and study.sampling.criterion == "marginal":
        raise InputError(
            "sampling.criterion cannot be marginal: the model has integer decisions, such as minimum trade "
            "sizes, and so no duals. Use evpi."
        )
    if trial.has_integers and study.solver.method in ("benders", "tree"):
        raise InputError(f"solver.method cannot be {study.solver.method}: the model has integer decisions. Use highs.")
    try:
        solve(first_stages(without_costs(trial), 1), "highs")
    except SolveError as error:
        raise InputError(
            "portfolio: no trade from today's holdings meets the limits (such as min_weight, max_weight and "
            f"max_turnover). {error}"
        ) from None
    return Resolved(resolved, fit, warnings)


def _fit_market(study: Study, market: dict[str, Any], warnings: list[str]) -> Fit:
    choice = study.market
    request = HistoryRequest(choice.history, choice.columns, choice.first, choice.last, study.files)
    fit = calibrate(choice.model, request, choice.order)
    if fit.problems:
        raise InputError("market.history gives no usable model. " + " ".join(fit.problems))
    warnings += fit.warnings
    parameters = dict(fit.parameters)
    for key, value in choice.parameters.items():
        both = isinstance(value, dict) and isinstance(parameters.get(key), dict)
        parameters[key] = parameters[key] | value if both else value
    market.clear()
    market.update(model=choice.model, parameters=parameters)
    return fit


def _read_fund(study: Study, portfolio: dict[str, Any], warnings: list[str]) -> None:
    """Replace each file that a built-in portfolio model names by its content."""
    if isinstance(portfolio.get("holdings"), str):
        portfolio["holdings"] = read_holdings(portfolio["holdings"], study.files)
    if isinstance(portfolio.get("cash_flows"), str):
        columns = {plain(title): flows for title, flows in read_yearly(portfolio["cash_flows"], study.files).items()}
        if len(columns) != 1:
            raise InputError("portfolio.cash_flows must have just two columns, year and amount. Net the flows first.")
        [yearly], periods = columns.values(), study.horizon.periods
        portfolio["cash_flows"] = by_period(yearly, [sum(periods[:t]) for t in range(len(periods) + 1)]).tolist()
        if any(yearly[int(sum(periods) + 1e-9) :]):
            warnings.append("portfolio.cash_flows has amounts beyond the horizon. They are not used.")
    if study.portfolio.model == "calm" and isinstance(portfolio.get("liabilities"), str):
        columns = read_yearly(portfolio.pop("liabilities"), study.files)
        described = portfolio.get("pensions", {})
        for name in (name for name in described if plain(name) not in map(plain, columns)):
            raise InputError(
                f"portfolio.pensions has {name}, but portfolio.liabilities has no such column. Remove the class, "
                f"or add its column.{did_you_mean(name, columns)}"
            )
        settings = {plain(name): value for name, value in described.items()}
        portfolio["pensions"] = {
            title: settings.get(plain(title), {}) | {"payments": paid} for title, paid in columns.items()
        }
