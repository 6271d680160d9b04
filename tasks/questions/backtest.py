"""Keep the books of a backtest.

Reads   each date's past, and the decision of the study that was solved there.
Does    trade with costs, earn what happened and pay what is due, for the policy and its baselines.
Stores  each date's study, and then `decisions.parquet` and `wealth.parquet`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from branchwise.evaluation.baselines.levels import level_kind
from branchwise.evaluation.baselines.names import title
from branchwise.evaluation.ledger import Ledger
from branchwise.inputs.names import listed
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.settings import validated
from branchwise.models.liabilities.roll_forward import CashFlows
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.markets.fit import Fit
from branchwise.models.study import Study
from branchwise.models.study.building import build_problem
from branchwise.models.study.feasibility import OutOfReach
from branchwise.models.study.resolving import resolve
from branchwise.numerics.arrays import Floats, shares
from branchwise.program.tiers import required_contribution
from branchwise.runs import open_run
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.evaluation.tuning import stated_rules
from branchwise.tasks.questions.backtest_baselines import Baselines
from branchwise.tasks.questions.backtest_request import rolling_fund
from branchwise.tasks.questions.folders import gathered_warnings, prepare_member, request_of, store_answer

_ONE_SAMPLE = "One history is one sample: it cannot show which strategy is best, only what would have happened."
_ANY_TURNOVER = 4.0
_UNSMOOTHED = "The funding policy saw market values at each date. Smoothing acts only on simulated paths."


@dataclass(frozen=True)
class DecisionDate:
    """What holds for every strategy at a date."""

    month: int
    past: dict[str, Any]
    study: dict[str, Any]  # with that date's market, and the payments that remain
    liability: float | None
    due: float  # at the next date
    buyout_price: float


class Books:
    def __init__(self, folder: Folder, pasts: Sequence[dict[str, Any]]) -> None:
        self._folder, self._request, self._instance = folder, request_of(folder), instance_of(folder)
        problem = self._instance.problem
        self._assets, fund = list(problem.market.assets), rolling_fund(problem)
        opening, costs = map(self._in_order, (fund.opening(self._assets), fund.trading_costs(self._assets)))
        cash = self._assets.index(CASH) if CASH in self._assets else None
        names = ["policy", "buy_and_hold", "fixed_mix", "benchmark", "glide_path", *stated_rules(self._instance)]
        self._ledgers = {name: Ledger(opening, costs, cash) for name in names}
        self._going, self._bought_out = dict(self._ledgers), dict[str, int]()
        self._benchmark = self._in_order(self._request["benchmark"])
        self._warnings = {
            month_name(m): list(past["warnings"]) for m, past in zip(self._request["months"], pasts, strict=True)
        }
        self._risk_budget: dict[str, Any] | None = None
        self.dates = self._dates(pasts)

    def _in_order(self, by_asset: Mapping[str, float]) -> Floats:
        return np.array([by_asset.get(asset, 0) for asset in self._assets], dtype=float)

    def _dates(self, pasts: Sequence[dict[str, Any]]) -> list[DecisionDate]:
        base, months, asked = self._instance.study.plain(), self._request["months"], self._request["study"]
        base |= {"sampling": asked["sampling"], "tree": base["tree"] if asked["tree"]["partition"] else asked["tree"]}
        flows, portfolio, dates = CashFlows(**self._request["cash_flows"]), base["portfolio"], []
        flows_key = getattr(self._instance.problem.portfolio, "flows_by_period", "")
        for month, end, past in zip(months, [*months[1:], months[-1]], pasts, strict=True):
            now, then = (month - months[0]) / 12, (end - months[0]) / 12
            if flows.years:
                portfolio = portfolio | {flows_key: flows.by_period(now, self._instance.problem.times)}
            study = base | {"market": past["market"], "portfolio": portfolio}
            problem, due = build_problem(validated(Study, study)), -flows.between(now, then)
            with self._instance.blaming_plugins():
                liability = problem.valuation.present_value if problem.valuation else None
                if end > month:
                    paid, changes = rolling_fund(problem).roll_forward((end - month) / 12, past["closing"])
                    due, portfolio = due + paid, portfolio | dict(changes)
            owed = problem.valuation
            price = owed.bases[owed.buyout_basis] if owed and owed.buyout_basis else np.inf
            dates.append(DecisionDate(month, past, study, liability, due, price))
        return dates

    def study_at(self, date: DecisionDate) -> Folder | None:
        """The folder of the date's study, from the policy's holdings. None if it has nothing left, or has ended."""
        held, is_first = self._ledgers["policy"].held, date is self.dates[0]
        if not held.sum() or "policy" in self._bought_out:
            return None
        portfolio = date.study["portfolio"] | {"holdings": dict(zip(self._assets, held.tolist(), strict=True))}
        if not is_first and self._risk_budget:
            portfolio["risk_budget"] = self._risk_budget
        tested = date.study["evaluation"] | {"replications": 0}
        tested["paths"] = (tested["paths"] or Study().evaluation.paths) if is_first else 0  # they tune the rules
        study = validated(Study, date.study | {"portfolio": portfolio, "evaluation": tested})
        try:
            resolved = resolve(study)
        except OutOfReach:
            if not hasattr(self._instance.problem.portfolio, "max_turnover"):
                raise
            study = validated(Study, study.plain() | {"portfolio": portfolio | {"max_turnover": _ANY_TURNOVER}})
            resolved = resolve(study, ["Meeting the weight limits took more than portfolio.max_turnover."])
        resolved = replace(resolved, fit=date.past["fit"] and Fit(**date.past["fit"]))
        return prepare_member(self._folder, f"dates/{month_name(date.month)}", study, resolved)

    def decide(self, date: DecisionDate, solved: Folder | None) -> None:
        for ledger in self._going.values():
            ledger.note(date.month)
        policy = self._ledgers["policy"]
        if solved is None and "policy" in self._going:
            policy.trade(date.month, policy.held)
            self._warnings[month_name(date.month)].append("The policy has run out of money.")
        elif solved:
            result = open_run(solved.url).result
            paid_in = result["today"].get("extra[0]", 0.0) + required_contribution(result["today"], 0)
            policy.trade(date.month, np.maximum(self._in_order(result["first_stage"]), 0), paid_in)
            self._warnings[month_name(date.month)] += result["warnings"]
        if date is self.dates[0]:
            assert solved is not None
            self._baselines = Baselines(solved)
            self._risk_budget = instance_of(solved).study.plain()["portfolio"].get("risk_budget")  # and its weight
        years = (date.month - self.dates[0].month) / 12
        self._baselines.trade(self._going, date.month, years, date.study, solved)
        if benchmark := self._going.get("benchmark"):
            benchmark.rebalance(date.month, self._benchmark, self._baselines.required(date.study, benchmark))

    def live_through(self, date: DecisionDate, end: int) -> None:
        growth = np.array(date.past["growth"]).reshape(-1, date.past["steps_at_once"], len(self._assets)).prod(axis=1)
        price = next(later.buyout_price for later in self.dates if later.month == end)
        for name, ledger in list(self._going.items()):
            for number, returns in enumerate(growth, 1):
                ledger.earn(returns)
                if number == len(growth):
                    ledger.pay(date.due)
                ledger.note(date.month + number * (end - date.month) // len(growth))
            if ledger.wealth >= price:
                self._bought_out[name] = end
                del self._going[name]

    def close(self) -> None:
        decisions, wealth = self._table("trades"), self._table("values")
        held = np.vstack(decisions.pop("holdings"))
        weights = np.where(held.sum(axis=1, keepdims=True) > 0, shares(held), 0)
        decisions = decisions.assign(**{f"weight_{a}": weights[:, i] for i, a in enumerate(self._assets)})
        decisions = decisions.assign(**{f"hold_{a}": held[:, i] for i, a in enumerate(self._assets)})
        wealth["drawdown"] = 1 - wealth.unit / wealth.groupby("strategy").unit.cummax()
        ends = dict.fromkeys(self._ledgers, self.dates[-1].month) | self._bought_out
        years = {name: (month - self.dates[0].month) / 12 for name, month in ends.items()}
        result = {
            "from": month_name(self.dates[0].month),
            "to": month_name(self.dates[-1].month),
            "decisions": [self._decision(row) for row in decisions[decisions.strategy == "policy"].to_dict("records")],
            "strategies": {
                name: _summary(decisions[decisions.strategy == name], wealth[wealth.strategy == name], years[name])
                for name in self._ledgers
            },
            "benchmark_weights": dict(zip(self._assets, self._benchmark.tolist(), strict=True)),
            "fixed_mix_weights": self._baselines.rules["fixed_mix"]["rows"][0]["mix"],
            "rule": self._baselines.rules["glide_path"] | {"level": level_kind(self._instance.problem)},
            "caution": _ONE_SAMPLE,
            "bought_out": {name: month_name(month) for name, month in self._bought_out.items()},
            "warnings": [*self._request["hindsight"], *self._notes(), *gathered_warnings(self._warnings)],
        }
        store_answer(self._folder, result, {"decisions": decisions, "wealth": wealth})

    def _notes(self) -> list[str]:
        ended = [f"{title(name)} in {month_name(month)}" for name, month in self._bought_out.items()]
        notes = [f"The figures of a strategy stop when it is bought out: {listed(ended)}."] if ended else []
        return [*notes, _UNSMOOTHED] if getattr(self._instance.problem.portfolio, "smoothing", None) else notes

    def _table(self, part: str) -> pd.DataFrame:
        rows = [{"strategy": name} | row for name, ledger in self._ledgers.items() for row in getattr(ledger, part)]
        table = pd.DataFrame(rows)
        if self.dates[0].liability is not None:
            table["funding_ratio"] = table.wealth / table.month.map(
                {d.month: d.liability or np.nan for d in self.dates}
            )
        table.insert(1, "date", table.pop("month").map(month_name))
        return table

    def _decision(self, row: dict[str, Any]) -> dict[str, Any]:
        by_asset = {
            key: {a: row[f"{prefix}_{a}"] for a in self._assets}
            for key, prefix in (("weights", "weight"), ("holdings", "hold"))
        }
        figures = ("wealth", "funding_ratio", "contribution", "turnover", "costs")
        return {"date": row["date"]} | by_asset | {key: row[key] for key in figures if key in row}


def _summary(decisions: pd.DataFrame, wealth: pd.DataFrame, years: float) -> dict[str, float]:
    steps = np.diff(np.log(wealth.unit.to_numpy()))
    summary = {
        "wealth": wealth.wealth.iloc[-1],
        "annual_return": wealth.unit.iloc[-1] ** (1 / years) - 1,
        "volatility": steps.std() * np.sqrt(len(steps) / years),
        "max_drawdown": wealth.drawdown.max(),
        "turnover": decisions.turnover.sum() / years,
        "costs": decisions.costs.sum(),
        "contributions": decisions.contribution.sum(),
    }
    summary |= {"funding_ratio": wealth.funding_ratio.iloc[-1]} if "funding_ratio" in wealth else {}
    return {key: float(value) for key, value in summary.items()}
