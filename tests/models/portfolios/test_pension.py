"""The pension portfolio."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from support import followed, instance_for, solved

from branchwise import InputError, check, load_study, run
from branchwise.models.study.instance import Instance
from branchwise.models.study.resolving import resolve

pytestmark = pytest.mark.usefixtures("without_reports")

CERTAIN = {"assets": ["fund"], "mean": [np.log(1.07)], "volatility": [0], "correlation": [[1]]}
BONDS = {"short": {"duration": 3}, "long": {"duration": 20}, "linked": {"duration": 12, "linked": True}}
RATES = {"assets": ["stock"], "mean": [0.06], "volatility": [0.16], "correlation": [[1]], "bonds": BONDS}
RATES |= {"curve": {}, "inflation": {"persistence": 0.5, "with_level": 0.3, "volatility": 0.015}}
QUICK = {"sampling.max_scenarios": 300, "sampling.iterations": 1, "evaluation.paths": 100}


def study(market, periods, **portfolio):
    fund = {"model": "pension", "holdings": {market["assets"][0]: 1000}, "transaction_cost": 0} | portfolio
    return {"horizon.periods": periods, "market": {"model": "assumptions", "parameters": market}, "portfolio": fund}


def projected(settings):
    """The assets at each date of a fund without randomness."""
    instance = instance_for(
        settings | {"tree.branching": [1] * len(settings["horizon.periods"]), "sampling.collapse": "mean"}
    )
    sample, program, solution = solved(instance)
    wealth = np.concatenate([instance.problem.wealth(program, solution.x, t) for t in range(len(program.stages))])
    return wealth + instance.problem.liability(sample), wealth


@pytest.mark.parametrize(("timing", "interest"), [("mid-year", 1.07**0.5), ("year-end", 1)])
@pytest.mark.parametrize("periods", [[1] * 6, [1, 2, 3]])
def test_without_randomness_the_fund_follows_the_actuarys_recursion(timing, interest, periods):
    paid, contributions, expenses = np.linspace(90, 20, 30), [120, 40, 10, 0, 0, 0], [2] * 6
    flows = {"pensions": {"all": {"payments": paid.tolist()}}, "contributions": contributions, "expenses": expenses}
    assets = [1000]
    for net in np.subtract(contributions, expenses) - paid[:6]:
        assets.append(assets[-1] * 1.07 + net * interest)
    found, surplus = projected(study(CERTAIN, periods, discount_rate=0.07, payment_timing=timing, **flows))
    assert found == pytest.approx(np.array(assets)[np.cumsum([0, *periods])])
    assert found[0] - surplus[0] == pytest.approx(interest * paid @ 1.07 ** -np.arange(1.0, 31))


@pytest.fixture
def texas(shared):
    path = str(shared / "pension/texas_trs_2024_projection.csv")
    files = {"liabilities": path, "contributions": path, "expenses": path}
    return study(CERTAIN, [1] * 30, holdings={"fund": 210_543_258_495}, discount_rate=0.07, **files)


def test_texas_is_valued_and_projected_as_its_report_says(texas):
    found = check(overrides=texas)
    assert found["present_value"] == pytest.approx(324_063_525_702, abs=1) and list(found["liabilities"]) == [
        "benefit_payments"
    ]
    assert found["duration"] == pytest.approx(16.13, abs=0.005)
    published = pd.read_csv(texas["portfolio"]["liabilities"]).assets_begin[:31]
    assert projected(texas)[0] == pytest.approx(published, rel=1e-7)


def test_texas_runs_in_dollars(texas, tmp_path):
    market = {"market": {"model": "lognormal"}, "horizon.periods": [1, 4, 5], "portfolio.holdings": {"stock": 210.5e9}}
    result = run("frc", tmp_path, overrides=texas | QUICK | market, prefect=False).result
    assert sum(result["first_stage"].values()) == pytest.approx(210.5e9) and result["objective_is_sound"]


@pytest.mark.parametrize("limits", [{}, {"floor": 0, "cap": 0.025}, {"floor": 0.01}, {"floor": 0.03, "cap": 0.03}])
def test_an_indexed_payment_is_worth_what_simulation_says(limits):
    pensions = {"all": {"index": "prices", "payments": [0] * 9 + [1000]} | limits}
    market = RATES | {"curve": {"term_premium": 0}}
    instance = instance_for(study(market, [1] * 10, pensions=pensions, payment_timing="year-end"))
    paths = instance.plain_paths("test", 20_000)
    named = paths.paths(instance.problem.market)
    increases = np.clip(
        np.expm1(named.state["inflation"].reshape(11, -1)[1:]), limits.get("floor", -1), limits.get("cap", 1)
    )
    paid = instance.problem.coefficients(paths)["pensions"].reshape(11, -1)[-1]
    assert paid == pytest.approx(1000 * (1 + increases).prod(axis=0))
    value = (paid / named.growth["deposits"].reshape(11, -1).prod(axis=0)).mean()
    assert instance.problem.portfolio.present_value == pytest.approx(value, rel=0.006)


@pytest.mark.parametrize("index", ["none", "prices"])
@pytest.mark.drill
def test_a_funded_scheme_that_dreads_shortfall_matches_its_liabilities(tmp_path, index):
    aims = {"pensions": {"all": {"index": index, "payments": [40] * 30}}, "shortfall_cost": 5, "surplus_value": 0.01}
    settings = study(RATES, [1, 1, 1], **aims)
    value = check(overrides=settings)["present_value"]
    stored = run(
        "frc", tmp_path, overrides=settings | QUICK | {"portfolio.holdings": {"deposits": 1.003 * value}}, prefect=False
    )
    weight, paths = stored.allocation.weight, stored.table("fresh_paths").query("strategy == 'policy' and stage == 1")
    assert weight["stock"] < 0.02 and (weight["linked"] > 0.85 if index == "prices" else weight["long"] > 0.4)
    assert paths.liability.std() / value > 0.04 and (paths.wealth / paths.liability).std() < 0.004


def test_one_periods_cvar_optimum_is_that_of_rockafellar_and_uryasevs_program():
    market = {"assets": ["deposits", "bonds", "stock"]}
    settings = study(
        market, [1], pensions={"none": {"payments": [0]}}, discount_rate=0, surplus_value=1, shortfall_cost=0
    )
    instance = instance_for(settings | {"tree.branching": [200], "risk.cvar_weight": 0.3, "risk.cvar_level": 0.9})

    sample, program, solution = solved(instance)
    growth = sample.growth[1:]
    cost = np.concatenate([-growth.mean(axis=0), [-0.3], np.full(200, 0.3 / 20)])
    tail, budget = np.hstack([-growth, np.ones((200, 1)), -np.eye(200)]), [[1] * 3 + [0] * 201]
    expected = linprog(cost, tail, np.zeros(200), budget, [1000])
    assert solution.objective == pytest.approx(-expected.fun) and (expected.x[:3] > 10).sum() > 1
    assert list(instance.allocation(program, solution).values()) == pytest.approx(expected.x[:3], abs=0.01)


def today(**portfolio):
    fund = {
        "pensions": {"all": {"payments": [40] * 30}},
        "holdings": {"deposits": 600},
        "surplus_value": 1,
        "shortfall_cost": 0,
    }
    instance = instance_for(study(RATES, [2], **fund | portfolio) | {"tree.branching": [60]})
    _, program, solution = solved(instance)
    return dict(zip(program.stages[0].columns, solution.x[0][0], strict=True))


def test_limits_on_groups_and_on_the_pace_of_trading():
    assert today()["hold[0,stock]"] == pytest.approx(600)
    groups = {
        "risky": {"assets": ["Stock", "long"], "max_weight": 0.4},
        "safe": {"assets": ["short"], "min_weight": 0.1},
    }
    held = today(groups=groups)
    assert held["hold[0,stock]"] + held["hold[0,long]"] == pytest.approx(240) and held["hold[0,short]"] > 59.99
    assert today(illiquid={"stock": 0.05})["hold[0,stock]"] == pytest.approx(60)
    forced = today(illiquid={"stock": 0}, holdings={"stock": 600}, max_weight={"stock": 0.5})
    assert forced["hurried[0,stock]"] == pytest.approx(600 / 1.75)


def test_the_sponsor_pays_only_where_that_is_worth_its_cost():
    assert today(max_extra_contribution=10, shortfall_cost=0.5)["extra[0]"] == pytest.approx(20)
    assert today(max_extra_contribution=10)["extra[0]"] == pytest.approx(0, abs=1e-4)


def test_a_baseline_wastes_nothing_however_late_the_date():
    instance = Instance(resolve(load_study("pension")).study)
    paths, problem = instance.plain_paths("test", 8), instance.problem
    mix = np.array([instance.study.portfolio.holdings[asset] for asset in problem.assets]) / 1e9
    simulated = followed(instance, paths, mix)
    due = problem.coefficients(paths)["pensions"].reshape(21, -1)
    for t in range(1, 20):
        available = problem.arrived(simulated.program, paths, simulated.x, t) - due[t]
        assert (simulated.hold[:, t].sum(axis=1) > 0.98 * available).all()


@pytest.mark.parametrize(
    ("market", "portfolio", "message"),
    [
        (CERTAIN, {}, "discount_rate is missing, and the market has no curve"),
        (CERTAIN, {"discount_rate": 0.05, "pensions": {"a": {"index": "prices", "payments": [1]}}}, "needs prices"),
        (CERTAIN, {"pensions": {"a": {"index": "prices", "cap": 0.05, "payments": [1]}}}, "cap or a floor"),
        (RATES, {"pensions": {"a": {"cap": 0.05, "payments": [1]}}}, 'index must be "prices"'),
        (RATES, {"groups": {"g": {"assets": ["stocks"]}}}, "Did you mean stock"),
        (RATES, {"funding_target": 105}, "funding_target cannot be"),
    ],
)
def test_a_scheme_that_cannot_be_valued_is_refused(market, portfolio, message):
    with pytest.raises(InputError, match=message):
        check(overrides=study(market, [1], **{"pensions": {"a": {"payments": [1]}}} | portfolio))
