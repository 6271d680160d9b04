"""Resolve a study: read its files, fit its market, fill in defaults, and refuse what cannot work.

The result is again a study, but one that names no data file, so it alone decides every later step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from branchwise.contracts import Market
from branchwise.errors import InputError
from branchwise.inputs.fund.holdings import is_financing
from branchwise.inputs.settings import validated
from branchwise.models.liabilities.valuation import NEEDS_INFLATION
from branchwise.models.markets.doubt import standard_errors
from branchwise.models.markets.fit import Fit
from branchwise.models.portfolios.catalogue import PORTFOLIOS
from branchwise.models.portfolios.hedging import net_of_financing
from branchwise.models.portfolios.pension import Pension
from branchwise.models.study.building import blaming_plugins, build_market, build_problem
from branchwise.models.study.check import implausible, study_summary, unpriced_floors
from branchwise.models.study.feasibility import refuse_impossible_limits
from branchwise.models.study.footprint import greatest_need
from branchwise.models.study.own_rules import checked_rules
from branchwise.models.study.reading import StudyFiles
from branchwise.models.study.settings import Study
from branchwise.numerics.memory import refuse_beyond_memory
from branchwise.sampling.outcomes import period_probabilities, step_probabilities
from branchwise.sampling.period import compound
from branchwise.sampling.settings import DEFAULT_BUDGET, INTEGER_BUDGET
from branchwise.sampling.shapes import ROOT_BATCH, closing_branching, first_branching, proper_family, with_every_outcome
from branchwise.sampling.weighting import Kind, Weighting
from branchwise.scengen.problem import Problem
from branchwise.tree import Tree

_ENOUGH_TO_STEER = 3  # iterations, in which a narrow first tree can grow to the whole budget


@dataclass(frozen=True)
class Resolved:
    study: Study
    fit: Fit | None
    warnings: list[str]
    inputs: dict[str, Any]  # what was understood, as `branchwise check` shows it
    pins: dict[str, dict[str, Any]] = field(default_factory=dict)  # the `files.by_file` that fixes this reading


def _add_limited_indices(market: dict[str, Any], portfolio: dict[str, Any]) -> None:
    """A cap works year by year, so the assumptions market must keep an index for each pair of floor and cap."""
    fund = validated(Pension, {key: value for key, value in portfolio.items() if key != "model"}, "portfolio")
    limits = [list(benefits.limits) for benefits in fund.pensions.values() if benefits.limits]
    if not limits:
        return
    inflation = market["parameters"].get("inflation")
    if not isinstance(inflation, dict):
        raise InputError(NEEDS_INFLATION)
    known = [*inflation.get("limits", []), *limits]
    distinct = [pair for i, pair in enumerate(known) if pair not in known[:i]]
    market["parameters"]["inflation"] = inflation | {"limits": distinct}


def _net_financing(market: dict[str, Any], portfolio: dict[str, Any]) -> None:
    """Holdings may show what their levered funds have borrowed as cash below zero."""
    holdings = portfolio.get("holdings")
    if not (isinstance(holdings, dict) and all(isinstance(amount, int | float) for amount in holdings.values())):
        return
    short = [name for name, amount in holdings.items() if amount < 0]
    if len(short) == 1 and is_financing(short[0]):
        portfolio["holdings"] = net_of_financing(holdings, build_market(market))


def first_tree(study: Study) -> Tree:
    """The tree of the first iteration. Where nodes are closed, it ends with the last period that branches."""
    branching, partition = study.tree.branching, study.tree.partition
    try:
        tree = Tree.from_branching(branching) if branching else Tree.from_partition(partition or [])
    except InputError as error:
        raise InputError(f"tree.partition: {error}") from None
    if study.sampling.collapse == "value":
        tree = tree.first_stages(next(t for t in range(1, tree.stages) if tree.width(t) == tree.scenarios) + 1)
    return weighting(study, build_market(study.market.model_dump()), is_first=True).applied(tree)


def weighting(study: Study, market: Market, is_first: bool = False) -> Weighting:
    """The probabilities of new families. Those of the first tree are equal, unless tails are asked for."""
    sampling = study.sampling
    if sampling.shocks == "plain":
        return Weighting()
    if step_probabilities(market) is not None:
        steps = [round(years / market.step) for years in study.horizon.periods]
        return Weighting(outcomes=[period_probabilities(market, count) for count in steps])
    has_tails = sampling.points == "tails"
    kind: Kind = "tails" if has_tails else "equal"
    if market.factors == 1 and (has_tails or (sampling.points == "balanced" and not is_first)):
        return Weighting("staggered" if _has_random_returns(market) else kind, study.seed, slices_root=True)
    return Weighting(kind)


def _has_random_returns(market: Market) -> bool:
    """A few slices suit returns, whose moments are then matched. They would misjudge the chance that a state jumps."""
    start = np.repeat(np.asarray(market.start(), dtype=float)[:, None], 2, axis=1)
    _, growth = compound(market, start, np.tile([-1.0, 1.0], (2, 1, 1)))
    return bool(np.ptp(growth, axis=1).any())


def automatic_branching(study: Study, problem: Problem, budget: int) -> list[int]:
    periods, sampling, outcomes = len(problem.periods), study.sampling, weighting(study, problem.market)
    if listed := with_every_outcome([outcomes.count_of_outcomes(t) for t in range(periods)], budget):
        return listed
    if sampling.collapse != "value":
        return first_branching(periods, budget, problem.factors)
    if problem.can_end:
        return [max(budget // 3, min(budget, proper_family(problem.factors))), *[1] * (periods - 1)]
    can_steer = sampling.criterion != "uniform" and not problem.trial_program.has_integers
    return closing_branching(periods, budget, problem.factors, can_steer and sampling.iterations >= _ENOUGH_TO_STEER)


def _as_no_fund(study: Study) -> Study:
    """A value function and CVaR are both of a fund's wealth. Where the tree stops branching, it follows the mean."""
    if study.risk.cvar_weight or study.risk.cvar_floor is not None:
        raise InputError(
            "risk has no use: CVaR is of a fund's wealth, and the model lacks the variable hold or wealth."
        )
    return on_mean_paths(study) if study.sampling.collapse == "value" else study


def _refuse_what_cannot_end(study: Study, first: Tree) -> None:
    """Only the value function knows that a scheme may end, so it must close every node after today's."""
    if study.sampling.collapse != "value" or study.sampling.criterion == "uniform" or first.stages > 2:
        raise InputError(
            "portfolio.buyout needs a tree that branches only today, and is closed by the value function. Remove "
            "sampling.collapse, sampling.criterion, and any later branching in tree."
        )
    if study.risk.cvar_weight or study.risk.cvar_floor is not None:
        raise InputError(
            "risk has no use with portfolio.buyout, which leaves no wealth at the horizon. Use funding_floor."
        )


def on_mean_paths(study: Study) -> Study:
    return study.model_copy(update={"sampling": study.sampling.model_copy(update={"collapse": "mean"})})


def resolve(
    study: Study,
    notes: Sequence[str] = (),
    known_until: int | None = None,
    build: Callable[[Study], Problem] = build_problem,
) -> Resolved:
    """Resolve a study, with no history after the month `known_until`. The `notes` join its warnings."""
    values, files = study.plain(), StudyFiles(study, known_until)
    fit = files.read_market(values["market"])
    if study.portfolio.model in PORTFOLIOS:
        files.read_fund(values["portfolio"], lambda: build_market(values["market"]).assets)
        files.read_currency(values["portfolio"])
    if study.portfolio.model == "pension":
        _net_financing(values["market"], values["portfolio"])
    if study.portfolio.model == "pension" and study.market.model == "assumptions":
        _add_limited_indices(values["market"], values["portfolio"])
    files.read_partition(values["tree"])
    files.reading.finish()
    if known_until is None:
        files.reading.refuse_options_of_other_files()
    values["files"] = {}
    problem = build(validated(Study, values))
    with blaming_plugins(study):
        trial = problem.check()
    if not problem.is_fund:
        study = _as_no_fund(study)
        values["sampling"]["collapse"] = study.sampling.collapse
    automatic = values["tree"]["branching"] is None and values["tree"]["partition"] is None
    if study.sampling.redraw_root_below is None:  # plain draws lose nothing by coming in batches
        values["sampling"]["redraw_root_below"] = ROOT_BATCH if study.sampling.shocks == "matched" else 0
    usual = (
        INTEGER_BUDGET if automatic and trial.has_integers and study.sampling.collapse == "value" else DEFAULT_BUDGET
    )
    if automatic:
        budget = study.sampling.max_scenarios or usual
        with blaming_plugins(study):
            values["tree"]["branching"] = automatic_branching(study, problem, budget)
    if study.sampling.max_scenarios is None:
        values["sampling"]["max_scenarios"] = max(usual, first_tree(validated(Study, values)).scenarios)
    resolved = validated(Study, values)
    first = first_tree(resolved)

    if problem.can_end:
        _refuse_what_cannot_end(resolved, first)
    if trial.has_integers and study.sampling.criterion == "marginal":
        raise InputError(
            "sampling.criterion cannot be marginal: the model has integer decisions, such as minimum trade "
            "sizes, and so no duals. Use evpi."
        )
    if trial.has_integers and study.solver.method in ("benders", "tree"):
        raise InputError(f"solver.method cannot be {study.solver.method}: the model has integer decisions. Use highs.")
    if problem.is_fund:
        refuse_impossible_limits(problem)
    if study.evaluation.doubt:
        standard_errors(study.evaluation.doubt, problem.market)  # it refuses a name that is no asset's
    if study.evaluation.baselines:
        values["evaluation"]["baselines"] = checked_rules(study.evaluation.baselines, problem)
        resolved = validated(Study, values)
    with blaming_plugins(study):
        need = greatest_need(resolved, problem, first)
        inputs = study_summary(resolved, problem, fit, first, files.currency)
    refuse_beyond_memory(need.bytes, need.part, need.remedy)
    inputs["size"]["memory"] = need.bytes
    inputs["asset_kinds"] = study.market.kinds_of(problem.market.assets)
    inputs |= {"views": files.views or None, "shrinkage": fit and fit.shrinkage}
    inputs["reading"] = files.reading.ledger()
    warnings = [*implausible(inputs, study), *unpriced_floors(problem.market), *files.reading.warnings, *notes]
    return Resolved(resolved, fit, warnings, inputs, files.reading.pinned())
