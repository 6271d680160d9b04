"""Resolve a study: read its files, fit its market, fill in defaults, and refuse what cannot work.

The result is again a study, but one that names no data file, so it alone decides every later step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.settings import Settings, validated
from branchwise.models.markets.assumptions.market import Assumptions
from branchwise.models.markets.catalogue import MARKETS
from branchwise.models.markets.fit import Fit
from branchwise.models.plugins import blamed_on, load_plugin
from branchwise.models.portfolios.calm import Calm
from branchwise.models.portfolios.frc import Frc
from branchwise.models.portfolios.pension import Pension
from branchwise.models.study.check import implausible, study_summary
from branchwise.models.study.feasibility import refuse_impossible_limits
from branchwise.models.study.footprint import greatest_need
from branchwise.models.study.reading import StudyFiles
from branchwise.models.study.settings import Study
from branchwise.numerics.memory import refuse_beyond_memory
from branchwise.sampling.settings import DEFAULT_BUDGET, INTEGER_BUDGET
from branchwise.sampling.shapes import ROOT_BATCH, closing_branching, first_branching
from branchwise.sampling.tails import with_tails
from branchwise.scengen.problem import Problem
from branchwise.tree import Tree

PORTFOLIOS: dict[str, type[Settings]] = {"frc": Frc, "calm": Calm, "pension": Pension}
_ENOUGH_TO_STEER = 3  # iterations, in which a narrow first tree can grow to the whole budget
_FLOOR_WEIGHT = 5  # on CVaR, which a floor seldom needs more than
_MARKET_MEMBERS = ("assets", "states", "factors", "step", "start", "advance")


@dataclass(frozen=True)
class Resolved:
    study: Study
    fit: Fit | None
    warnings: list[str]
    inputs: dict[str, Any]  # what was understood, as `branchwise check` shows it


def build_problem(study: Study) -> Problem:
    """The market and the portfolio model of a resolved study."""
    market = build_market(study.market.model_dump())
    if study.market.model == "lognormal" and (market.lags or market.predictors):
        raise InputError("market.parameters.lags has no use in the lognormal model. Set market.model to var.")
    settings = study.portfolio.model_extra or {}
    portfolio = _build(study.portfolio.model, PORTFOLIOS, settings, "portfolio", ("model", "coefficients"))
    if isinstance(portfolio, Pension):
        weight = study.risk.cvar_weight if study.risk.cvar_floor is None else max(study.risk.cvar_weight, _FLOOR_WEIGHT)
        portfolio = portfolio.in_market(market, weight / (1 - study.risk.cvar_level))
    return Problem(market, portfolio, study.horizon.periods)


def build_market(section: dict[str, Any]) -> Any:
    market = _build(section["model"], MARKETS, section["parameters"], "market.parameters", _MARKET_MEMBERS)
    return market.market() if isinstance(market, Assumptions) else market


def _add_limited_indices(market: dict[str, Any], portfolio: dict[str, Any]) -> None:
    """A cap works year by year, so the market must keep an index for it."""
    fund = validated(Pension, {key: value for key, value in portfolio.items() if key != "model"}, "portfolio")
    limits = [list(one.limits) for one in fund.pensions.values() if one.limits]
    inflation = market["parameters"].get("inflation") if market["model"] == "assumptions" else None
    if limits and not isinstance(inflation, dict):
        raise InputError("portfolio.pensions has a cap or a floor, which needs the assumptions market with inflation.")
    if inflation and limits:
        known = [*inflation.get("limits", []), *limits]
        distinct = [pair for i, pair in enumerate(known) if pair not in known[:i]]
        market["parameters"]["inflation"] = inflation | {"limits": distinct}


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


def resolve(study: Study, notes: Sequence[str] = (), known_until: int | None = None) -> Resolved:
    """`notes` join the warnings. History after the month `known_until` is not read."""
    values, files = study.plain(), StudyFiles(study, known_until)
    fit = files.read_market(values["market"])
    if study.portfolio.model in PORTFOLIOS:
        files.read_fund(values["portfolio"], lambda: build_market(values["market"]).assets)
    if study.portfolio.model == "pension":
        _add_limited_indices(values["market"], values["portfolio"])
    files.read_partition(values["tree"])
    files.reading.finish()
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
    first = first_tree(resolved)

    if trial.has_integers and study.sampling.criterion == "marginal":
        raise InputError(
            "sampling.criterion cannot be marginal: the model has integer decisions, such as minimum trade "
            "sizes, and so no duals. Use evpi."
        )
    if trial.has_integers and study.solver.method in ("benders", "tree"):
        raise InputError(f"solver.method cannot be {study.solver.method}: the model has integer decisions. Use highs.")
    refuse_impossible_limits(problem)
    with blamed_on(study.market.model, study.portfolio.model):
        need = greatest_need(resolved, problem, first)
        inputs = study_summary(resolved, problem, fit, first, files.currency)
    refuse_beyond_memory(need.bytes, need.part, need.remedy)
    inputs["size"]["memory"] = need.bytes
    inputs["asset_kinds"] = study.market.kinds_of(problem.market.assets)
    return Resolved(resolved, fit, [*notes, *files.reading.notes, *implausible(inputs, study)], inputs)
