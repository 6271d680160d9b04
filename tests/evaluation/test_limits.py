"""Limits: those that conflict are refused, and no strategy meets one by losing money or with another's."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog, minimize
from support import QUICK, followed, instance_for, made_up_history, scheme

from branchwise import InputError, backtest, check, run
from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.other_decisions import spends
from branchwise.evaluation.baselines.rule import BuyAndHold
from branchwise.program.round_trips import smaller_legs
from branchwise.tasks.evaluation.objective import planner_of

pytestmark = pytest.mark.usefixtures("without_reports", "with_little_learning")

TIGHT = scheme(  # property often drifts out of its range by more than its pace can mend
    min_weight={"property": 0.09}, max_weight={"property": 0.11}, illiquid={"property": 0.002}, max_extra_contribution=5
) | {"horizon.periods": [1] * 4, "market.parameters.volatility": [0.2, 0.3]}


def round_trips(simulated, names=("buy", "sell")):
    """The largest amount that is both bought and sold, of any asset at any date on any path."""
    largest = 0.0
    for stage, x in zip(simulated.program.stages, simulated.x, strict=True):
        for j, name in enumerate(stage.columns):
            if name.startswith(f"{names[0]}["):
                sale = name.replace(*names, 1).removesuffix("]")
                sold = x[:, [other.startswith((f"{sale}]", f"{sale},")) for other in stage.columns]].sum(axis=1)
                largest = max(largest, np.minimum(x[:, j], sold).max())
    return largest


def baselines(instance, mix, paths=40):
    problem, fresh = instance.problem, instance.plain_paths("test", paths)
    mix = np.array([mix.get(asset, 0) for asset in problem.assets])
    planner = planner_of(instance, {"cvar_weight": 0}, {}) if spends(problem) else None
    return [followed(instance, fresh, strategy, planner) for strategy in (BuyAndHold(mix), mix)]


def test_a_baseline_meets_a_limit_by_a_forced_trade_and_not_with_the_sponsors_money():
    for simulated in baselines(instance_for(TIGHT), {"long": 0.5, "equities": 0.4, "property": 0.1}):
        weights = simulated.hold[..., -1] / simulated.hold.sum(axis=2)
        assert round_trips(simulated) < 1e-4 and weights.min() > 0.09 - 1e-6 and weights.max() < 0.11 + 1e-6
        assert max(simulated.program.values_of(simulated.x, t, [f"extra[{t}]"]).max() for t in range(4)) < 1e-4
        for t in range(1, 4):
            hurried = simulated.program.values_of(simulated.x, t, [f"hurried[{t},property]"])[:, 0]
            is_at_a_limit = np.abs(np.abs(weights[:, t] - 0.1) - 0.01) < 1e-5
            assert (hurried > 1e-3).any() and is_at_a_limit[hurried > 1e-3].all()


def test_a_baseline_is_given_all_the_utility_that_its_wealth_earns():
    fund = {"portfolio.cash_flows": [-3] * 12, "portfolio.transaction_cost": 0, "portfolio.target_growth": 0.045}
    instance = instance_for(fund | {"horizon.periods": [1] * 12, "market.model": "lognormal"})
    given, target = instance.problem.portfolio, np.array(instance.target)
    points = np.array([-10, *given.utility_breakpoints, 100])
    utility = np.cumsum([0, *np.diff(points) * given.utility_slopes])
    utility += 1 - np.interp(1, points, utility)
    for simulated in baselines(instance, {"deposits": 0.1, "bonds": 0.5, "stock": 0.4}, paths=500):
        ratio = 1 + (simulated.wealth - target) / (100 * 1.045 ** np.arange(13))
        assert simulated.value == pytest.approx(100 * np.interp(ratio[:, 1:], points, utility).mean(axis=1), abs=2e-3)


def test_a_round_trip_through_lots_is_found_and_one_without_costs_is_no_loss():
    problem = instance_for({"horizon.periods": [1, 1, 1]}, "watson").problem
    columns, amounts = problem.trial_program.stages[2].columns, {"buy[2,shares]": 5, "buy[2,property]": 4}
    amounts |= {"sell[2,shares,0]": 1, "sell[2,shares,1]": 2, "sell[2,consols,0]": 6}
    [legs] = smaller_legs(problem.trades[2], np.array([[amounts.get(name, 0.0) for name in columns]]))
    assert list(np.array(columns)[legs]) == ["sell[2,shares,0]", "sell[2,shares,1]"]
    assert not any(instance_for({"portfolio.transaction_cost": 0}).problem.trades)


PLUGIN = """
from dataclasses import dataclass
import pyomo.environ as pyo

@dataclass
class Fund:
    form: str
    pace: float = 100
    limits = ("floor",)

    def coefficients(self, paths, times):
        return {("growth", asset): growth for asset, growth in paths.growth.items()}

    def model(self, times, assets):
        last, m = len(times) - 1, pyo.ConcreteModel()
        dates = range(last)
        m.growth, m.wealth = pyo.Param(range(1, last + 1), assets, mutable=True), pyo.Var(range(last + 1))
        m.hold, m.bought, m.sold = (pyo.Var(dates, assets, bounds=(0, None)) for _ in range(3))
        m.spend = pyo.Var(dates, bounds=(0, 2))
        arrived = lambda t, a: m.growth[t, a] * m.hold[t - 1, a] if t else 100 / len(assets)
        total = lambda t: sum(m.hold[t, a] for a in assets)
        costs = lambda t: 0.01 * sum(m.bought[t, a] + m.sold[t, a] for a in assets)
        m.value = pyo.Constraint(range(last + 1), rule=lambda _, t: m.wealth[t] == sum(arrived(t, a) for a in assets))
        traded = lambda t, a: arrived(t, a) + m.bought[t, a] - m.sold[t, a]
        m.trade = pyo.Constraint(dates, assets, rule=lambda _, t, a: m.hold[t, a] == traded(t, a))
        m.budget = pyo.Constraint(dates, rule=lambda _, t: {
            "equation": total(t) + costs(t) + m.spend[t] == m.wealth[t],
            "inequality": total(t) + costs(t) + m.spend[t] <= m.wealth[t]}[self.form])
        m.floor = pyo.Constraint(dates, rule=lambda _, t: m.hold[t, "stock"] >= 0.33 * total(t))
        m.slow = pyo.Constraint(dates, rule=lambda _, t: m.bought[t, "stock"] <= self.pace)
        m.aim = pyo.Objective(expr=m.wealth[last] + 2 * sum(m.spend.values()), sense=pyo.maximize)
        return m
"""


@pytest.mark.parametrize(("form", "pace"), [("equation", 100), ("inequality", 100), ("equation", 0)])
def test_a_plug_ins_baseline_loses_no_money_whatever_its_trades_are_called(file, form, pace):
    fund = {"model": f"{file(PLUGIN, name='fund.py')}:Fund", "form": form, "pace": pace}
    instance = instance_for({"horizon.periods": [1, 1, 1], "market.model": "lognormal", "portfolio": fund})
    for simulated in baselines(instance, {"deposits": 0.33, "bonds": 0.33, "stock": 0.34}):
        kept = (simulated.hold.sum(axis=2) + 2) / simulated.wealth[:, :-1]
        assert round_trips(simulated, ("bought", "sold")) < 1e-2 and kept.min() > 0.99 and kept.max() < 1 + 1e-6
        assert simulated.breached.any() == (pace == 0)


@pytest.mark.parametrize("study", [{"horizon.periods": [1]}, {"horizon.periods": [1, 1, 1]}])
def test_a_fund_that_has_no_use_for_more_money_is_not_told_to_lose_any(tmp_path, study):
    rich = scheme(surplus_value=0, illiquid={"property": 0.02}, pensions={"all": {"payments": [1] * 10}})
    stored = run("frc", tmp_path, overrides=rich | study, prefect=False)
    today, paths = stored.result["today"], stored.table("fresh_paths")
    traded = {a: (today[f"buy[0,{a}]"], today[f"sell[0,{a}]"]) for a in ("short", "long", "equities", "property")}
    assert max(map(min, traded.values())) < 2e-3 and today["hurried[0,property]"] < 2e-3
    assert (paths.wealth + paths.liability).min() > 50


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        (
            {"groups": {"a b": {"assets": ["long"], "min_weight": 0.7}, "c": {"assets": ["short"], "min_weight": 0.4}}},
            ["groups.a b.min_weight = 0.7", "groups.c.min_weight = 0.4"],
        ),
        (
            {"groups": {"g": {"assets": ["long", "short"], "min_weight": 0.5}}, "max_weight": 0.2},
            ["groups.g.min_weight = 0.5", "max_weight.long = 0.2", "max_weight.short = 0.2"],
        ),
        (
            {"groups": {"g": {"assets": ["long"], "max_weight": 0.1}}, "min_weight": {"long": 0.1001, "short": 0.2}},
            ["groups.g.max_weight = 0.1", "min_weight.long = 0.1001"],
        ),
    ],
)
def test_limits_that_conflict_are_refused_by_name(tmp_path, limits, named):
    for command in (check, lambda **given: run("frc", tmp_path / "run", **given)):
        with pytest.raises(InputError, match="No mix of") as refusal:
            command(overrides=scheme(**limits))
        assert all(f"portfolio.{key}" in str(refusal.value) for key in named)
        assert str(refusal.value).count("portfolio.") == len(named) and not (tmp_path / "run").exists()


def test_a_plug_ins_limits_that_only_a_fund_of_nothing_could_meet_are_refused(file):
    cap = 'm.cap = pyo.Constraint(dates, rule=lambda _, t: m.hold[t, "stock"] <= 0.2 * total(t))\n        m.slow ='
    text = PLUGIN.replace("m.slow =", cap).replace('limits = ("floor",)', "")
    fund = {"model": f"{file(text, name='fund.py')}:Fund", "form": "inequality"}
    with pytest.raises(InputError, match=r"meets all of these limits: (floor\[0\], cap\[0\]|cap\[0\], floor\[0\])"):
        check(overrides={"horizon.periods": [1], "market.model": "lognormal", "portfolio": fund})


def test_limits_that_today_only_a_round_trip_could_meet_are_refused(file):
    text = PLUGIN.replace("0.33 * total", "0.5 * total")
    fund = {"model": f"{file(text, name='fund.py')}:Fund", "form": "equation", "pace": 1}
    with pytest.raises(InputError, match=r"no trade from today's holdings.*floor\[0\]"):
        check(overrides={"horizon.periods": [1], "market.model": "lognormal", "portfolio": fund})


@pytest.mark.parametrize("seed", range(30))
def test_the_nearest_allowed_mix_is_that_of_a_general_solver(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 13))
    members = random.random((int(random.integers(1, 2 * count)), count)) < 0.3
    rows = (members - random.uniform(0, 0.6, (len(members), 1))) * random.choice([1, -1, -1], (len(members), 1))
    limits, mix = MixLimits([str(i) for i in range(len(rows))], rows), random.dirichlet(np.ones(count))
    feasible = linprog(np.zeros(count), -rows, np.zeros(len(rows)), np.ones((1, count)), [1])
    assert limits.can_be_met() == feasible.success == (not limits.conflict())
    if feasible.success:
        constraints = [LinearConstraint(rows, 0), LinearConstraint(np.ones(count), 1, 1)]
        options = {"bounds": [(0, 1)] * count, "constraints": constraints, "tol": 1e-14}
        assert limits.nearest(mix) == pytest.approx(
            minimize(lambda w: (w - mix) @ (w - mix), feasible.x, **options).x, abs=1e-5
        )


@pytest.mark.parametrize("collapse", ["value", "mean"])
@pytest.mark.parametrize(
    "limits",
    [{"max_weight": 0.25}, {"min_weight": {"bonds": 0.4, "stock": 0.5}, "max_weight": {"bonds": 0.4, "stock": 0.5}}],
)
def test_the_fixed_mix_that_is_printed_is_the_one_that_was_held(tmp_path, limits, collapse):
    study = QUICK | {"market.model": "lognormal", "sampling.collapse": collapse}
    stored = run("frc", tmp_path, overrides=study | {f"portfolio.{k}": v for k, v in limits.items()}, prefect=False)
    held = stored.table("fresh_paths").query("strategy == 'fixed_mix' and stage < 2").filter(like="hold_").to_numpy()
    printed = list(stored.result["out_of_sample"]["fixed_mix_weights"].values())
    assert held / held.sum(axis=1, keepdims=True) == pytest.approx(np.tile(printed, (len(held), 1)), abs=1e-5)


def test_a_backtests_baselines_keep_to_the_policys_limits_and_pace(tmp_path):
    history = made_up_history()
    history.loc["2011":, "stock"] += 0.02
    history.to_csv(tmp_path / "returns.csv")
    fund = {"model": "pension", "holdings": {"bonds": 50, "deposits": 20, "stock": 30}, "discount_rate": 0.04}
    fund |= {"pensions": {"all": {"payments": [0, 0, 0, 120]}}, "max_weight": {"stock": 0.3}, "surplus_value": 1}
    fund |= {"illiquid": {"bonds": 0.01}}
    market = {"model": "lognormal", "history": [str(tmp_path / "returns.csv")]}
    study = QUICK | {"market": market, "portfolio": fund, "sampling.collapse": "mean"}
    walked = backtest(
        "frc", "2010-12", "2012-12", tmp_path / "out", overrides=study, benchmark={"stock": 1}, prefect=False
    )
    growth = (1 + history.loc["2011", "bonds"]).prod()
    for name in ("policy", "buy_and_hold", "fixed_mix", "glide_path", "current"):
        first, second = walked.table("decisions").query(f"strategy == '{name}'").itertuples()
        assert max(first.weight_stock, second.weight_stock) < 0.3 + 1e-6
        assert abs(first.hold_bonds - 50) < 1.001
        assert abs(second.hold_bonds - growth * first.hold_bonds) < 0.01001 * second.wealth
    assert any("benchmark lies outside the fund's limits" in warning for warning in walked.result["warnings"])
