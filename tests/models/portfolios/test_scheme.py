"""A scheme's projected payments, bases, funding policy, hedge, buy-out and risk budget."""

import numpy as np
import pandas as pd
import pytest
from exact_scheme import SmallScheme
from scipy.stats import norm
from support import instance_for, made_up_history, scheme

from branchwise import InputError, PensionFund, SolveError, Study, backtest, check, frontier, run, stress
from branchwise.evaluation.weight_search import least_within, next_weight

pytestmark = pytest.mark.usefixtures("without_reports")

YEARS = np.arange(1.0, 31)
BONDS = {"long": {"duration": 20}, "ldi": {"duration": 15, "linked": True, "leverage": 3}}
MARKET = {"assets": ["equities"], "mean": [0.065], "volatility": [0.16], "correlation": [[1]], "bonds": BONDS}
MARKET |= {"curve": {"maturities": [1, 30], "yields": [0.04, 0.04], "quoted": "zero"}}
MARKET |= {"inflation": {"maturities": [1, 30], "implied": [0.03, 0.03]}}
FLAT, REAL = {"payments": [3.0] * 30}, {"payments": [2.0] * 30, "index": "prices"}
QUICK = {"horizon.periods": [1, 1, 1], "sampling.max_scenarios": 120, "sampling.iterations": 1, "evaluation.paths": 60}


def fund(market=None, **keys):
    portfolio = {"model": "pension", "holdings": {"equities": 60, "long": 20, "ldi": 5, "deposits": 10}}
    portfolio |= {"pensions": {"flat": FLAT, "real": REAL}, "payment_timing": "year-end"}
    return QUICK | {
        "market": {"model": "assumptions", "parameters": MARKET | (market or {})},
        "portfolio": portfolio | keys,
    }


def paths_of(study, folder):
    stored = run("frc", folder, overrides=study, prefect=False)
    return stored, stored.table("fresh_paths")


@pytest.mark.parametrize("projected", ["market", 0.03, [0.03, 0.03]])
def test_payments_with_their_increases_are_worth_the_same_as_without(projected):
    nominal = {"payments": (2 * 1.03**YEARS).tolist(), "projected_inflation": projected}
    found = check(overrides=fund(pensions={"all": nominal}))
    assert found["present_value"] == pytest.approx(2 * ((1.03 / 1.04) ** YEARS).sum(), rel=1e-9)
    assert found["hedge_ratio"] == pytest.approx(check(overrides=fund(pensions={"all": REAL}))["hedge_ratio"])


def test_bases_and_hedge_ratios_equal_their_closed_forms():
    found = check(overrides=fund(bases={"funding": {"discount_rate": 0.06}, "insurer": {"discount_spread": -0.005}}))
    paid, discount = 3 + 2 * 1.03**YEARS, 1.04**-YEARS
    assert found["bases"]["funding"]["present_value"] == pytest.approx(paid @ 1.06**-YEARS)
    assert found["bases"]["insurer"]["funding_ratio"] == pytest.approx(95 / (paid @ (discount * np.exp(0.005 * YEARS))))
    assert found["hedge_ratio"]["rates"] == pytest.approx((20 * 20 + 5 * 3 * 15) / (paid * YEARS @ discount))
    assert found["hedge_ratio"]["inflation"] == pytest.approx(5 * 3 * 15 / ((paid - 3) * YEARS @ discount))


def test_cash_below_zero_is_what_the_levered_fund_has_borrowed():
    shown = {"equities": 60, "long": 20, "ldi": 24, "cash": -9}
    expected = {"equities": 60, "long": 20, "ldi": 8, "deposits": 7}
    assert check(overrides=fund(holdings=shown))["holdings"] == pytest.approx(expected)
    as_object = PensionFund(holdings=pd.Series(shown), pensions={"all": FLAT})
    assert check(Study(market=fund()["market"], portfolio=as_object))["holdings"] == pytest.approx(expected)


def test_a_stated_accrued_liability_grows_by_interest_and_the_normal_cost():
    keys = {"discount_rate": 0.07, "accrued_liability": 30, "payroll": 4, "payroll_growth": 0.03, "normal_cost": 0.2}
    problem = instance_for(fund(pensions={"all": FLAT}, **keys) | {"horizon.periods": [1] * 8}).problem
    obligations, today = problem.portfolio.obligations, problem.portfolio.basis.today
    owed = 30.0
    for year in range(1, 9):  # what is due is net of the normal cost, so a fund that earns 7% stays fully funded
        owed = 1.07 * owed - np.sum(obligations.due(today, year - 1, year))
        assert np.sum(obligations.liability(today, year)) == pytest.approx(owed, rel=1e-9)
        assert np.sum(obligations.contributions(today, year, year + 1)) == pytest.approx(0.8 * 1.03**year)
    assert np.sum(obligations.due(today, 0, 1)) == pytest.approx(3 - 0.8)


def test_every_strategy_is_paid_what_the_funding_policy_says_on_every_path(tmp_path):
    policy = {"years": 6, "growth": 0.02, "cap": 3, "holiday_above": 1.05}
    keys = {"discount_rate": 0.04, "assumed_inflation": 0.03, "contributions": [1] * 3, "funding_policy": policy}
    stored, paths = paths_of(fund(transaction_cost=0, **keys), tmp_path)
    paths, annuity = paths.query("stage < 3"), ((1.02 / 1.04) ** np.arange(6)).sum()
    required = np.clip(-paths.wealth / annuity, 0, 3 * 1.02**paths.stage)
    withheld = np.clip((paths.wealth - 0.05 * paths.liability) / annuity, 0, 1)
    assert (required == 3 * 1.02**paths.stage).any() and (withheld == 1).any() and paths.strategy.nunique() == 5
    assert paths.required_contribution.to_numpy() == pytest.approx(required - withheld, abs=1e-6)
    assert stored.result["contributions"]["money"]["highest"]["policy"] <= 1 + 3 * 1.02**2 + 1e-6


def test_smoothing_defers_gains_and_losses_in_the_simulation_only(tmp_path):
    keys = {"discount_rate": 0.04, "pensions": {"all": {"payments": [6.5] * 30}}, "transaction_cost": 0}
    plain, _ = paths_of(fund(funding_policy={"years": 5}, **keys), tmp_path / "plain")
    smoothed, paths = paths_of(fund(funding_policy={"years": 5, "smoothing": 4}, **keys), tmp_path / "smoothed")
    assert smoothed.result["first_stage"] == plain.result["first_stage"]
    later, invested = paths.query("stage == 1 and strategy == 'policy'"), sum(plain.result["first_stage"].values())
    gain = later.wealth + later.liability + 6.5 - 1.04 * invested
    expected = np.maximum(0.75 * gain - later.wealth, 0) / (1.04 ** -np.arange(5.0)).sum()
    assert later.required_contribution.to_numpy() == pytest.approx(expected, abs=1e-6)


def test_limits_on_the_hedge_the_collateral_the_years_and_the_first_trade_all_hold(tmp_path):
    keys = {"hedge_ratio": {"rates": {"least": 0.6, "most": 0.9}}, "collateral": {"rise": 0.04, "assets": ["deposits"]}}
    keys |= {"from_year": {"2": {"max_weight": {"equities": 0.2}}}, "max_trade_today": 0.1}
    stored, paths = paths_of(fund(**keys), tmp_path)
    held, policy = paths.filter(like="hold_").dropna(), paths.query("strategy == 'policy' and stage < 3")
    assert 0.6 - 1e-6 <= stored.result["hedge"]["advised"]["rates"] <= 0.9 + 1e-6
    assert (held.hold_deposits + (1 + 3 * np.expm1(-0.04 * 15)) * held.hold_ldi).min() > -1e-6
    equities = (policy.hold_equities / policy.filter(like="hold_").sum(axis=1)).groupby(policy.stage).max()
    assert equities[2] < 0.2 + 1e-6 < equities[1]
    assert -stored.allocation.trade.clip(upper=0).sum() <= 9.5 + 1e-6
    assert len(stored.result["rule"]["hedge_ratios"]) == len(stored.result["rule"]["rows"])


def test_a_levered_fund_that_loses_its_stake_does_not_end_the_run(tmp_path):
    bonds = {"bonds": BONDS | {"ldi": {"duration": 30, "linked": True, "leverage": 8}}}
    stored, paths = paths_of(fund(bonds, min_weight={"ldi": 0.05}), tmp_path)
    assert stored.result["out_of_sample"] and paths.filter(like="hold_").min().min() > -1e-6
    assert any("can lose its stake and no more" in warning for warning in stored.result["warnings"])
    assert not any("stake" in warning for warning in check(overrides=fund())["warnings"])


def test_a_rich_scheme_takes_less_risk_with_a_buyout_and_then_none(tmp_path):
    small = {"sampling.max_scenarios": 300, "sampling.iterations": 1, "evaluation.paths": 200}
    going_on = paths_of(SmallScheme(135).study() | small, tmp_path / "on")[0]
    ending, paths = paths_of(SmallScheme(135, buyout_rate=0.04).study() | small, tmp_path / "ending")
    assert ending.allocation.weight["equities"] < 0.15 < 0.3 < going_on.allocation.weight["equities"]
    ended = paths[paths.bought_out]
    assert (ended.wealth + ended.liability).to_numpy() == pytest.approx(ended.liability_insurer)
    chance = ending.result["buyout"]["chance"]
    assert chance == sorted(chance) and chance[0] == 0 < chance[-1] and ended.hold_equities.isna().all()


def test_a_risk_budget_is_met_with_little_to_spare(tmp_path):
    study = SmallScheme(110).study() | {"portfolio.risk_budget": {"funding_fall": 0.05}, "evaluation.paths": 0}
    stored = run("frc", tmp_path, overrides=study | {"sampling.max_scenarios": 400}, prefect=False)
    held, small = stored.result["first_stage"], SmallScheme(110)
    worst = held["deposits"] * np.exp(0.04) + held["equities"] * np.exp(0.065 + 0.17 * norm.ppf(0.05)) - 8
    assert 0.047 < 110 / small.liability(0) - worst / small.liability(1) < 0.051
    assert stored.study["portfolio"]["risk_budget"]["weight"] == stored.result["risk_budget"]["weight"] > 0
    assert not stored.result["has_default_preferences"]
    assert (
        run("frc", tmp_path, overrides=study | {"sampling.max_scenarios": 400}, prefect=False).result == stored.result
    )


@pytest.mark.drill
def test_a_budget_of_contributions_is_met_or_refused_with_the_nearest(tmp_path):
    study = SmallScheme(118, amortised=4, accrues=True).study() | {"sampling.max_scenarios": 300}
    found = paths_of(study | {"portfolio.risk_budget": {"contribution_rate": 0.28}}, tmp_path / "met")[0].result
    assert 0.265 < found["contributions"]["share_of_payroll"]["highest"]["policy"] < 0.283
    with pytest.raises(SolveError, match=r"contribution_rate is 0.21, but the nearest policy .* has 0\.2"):
        paths_of(study | {"portfolio.risk_budget": {"contribution_rate": 0.21}}, tmp_path / "missed")


@pytest.mark.parametrize("needed", [0, 0.002, 0.07, 1, 15])
def test_the_search_ends_near_the_least_weight_that_is_enough(needed):
    trials = {}
    while (weight := next_weight(trials)) is not None:
        trials[weight] = ((needed + 0.01) / (weight + 0.01)) ** 0.2
    assert 0.97 <= trials[least_within(trials)] <= 1 and len(trials) <= 6


def test_advice_on_default_preferences_says_so(tmp_path):
    assert run("frc", tmp_path, overrides=scheme(), prefect=False).result["has_default_preferences"]


@pytest.mark.drill
def test_a_stress_and_a_frontier_take_the_whole_scheme(tmp_path):
    keys = {"funding_policy": {"years": 8}, "bases": {"insurer": {"discount_spread": -0.004}}}
    keys |= {"buyout": {"basis": "insurer"}, "risk_budget": {"funding_fall": 0.1, "weight": 0.2}}
    study = fund({"longevity": {}}, **keys)
    cases = stress(paths_of(study, tmp_path / "run")[0], tmp_path / "stress", prefect=False).result["cases"]
    [longer] = [case for case in cases if case["name"].startswith("longevity")]
    assert longer["mean"] < cases[0]["mean"]
    points = frontier("frc", tmp_path / "frontier", values=[0, 3], overrides=study, prefect=False).result["points"]
    assert points[1]["weights"]["equities"] < points[0]["weights"]["equities"] and points[0]["contributions"] > 0


@pytest.mark.drill
def test_a_backtest_has_the_sponsor_pay_every_strategy_and_stops_at_a_buyout(tmp_path):
    history = made_up_history()
    history.loc["2012-01":"2012-12", "stock"] += 0.04
    history.to_csv(tmp_path / "returns.csv")
    keys = {"model": "pension", "holdings": {"stock": 90}, "pensions": {"all": {"payments": [7] * 30}}}
    keys |= {"discount_rate": 0.05, "accrued_liability": 100, "payroll": 5, "payroll_growth": 0.02, "normal_cost": 0.2}
    keys |= {"funding_policy": {"years": 5}, "bases": {"insurer": {"discount_rate": 0.04}}}
    keys |= {"buyout": {"basis": "insurer"}, "risk_budget": {"funding_fall": 0.1}}
    study = QUICK | {"market.model": "lognormal", "market.history": [str(tmp_path / "returns.csv")], "portfolio": keys}
    asked = {"benchmark": {"stock": 1}, "overrides": study, "prefect": False}
    walked = backtest("frc", "2010-12", "2014-12", tmp_path / "out", **asked)
    first = walked.table("decisions").query("date == '2010-12'")
    assert first.contribution.to_numpy() == pytest.approx(10 / (1.05 ** -np.arange(5.0)).sum())
    last = walked.table("wealth").query("strategy == 'benchmark'").iloc[-1]
    assert last.date == walked.result["bought_out"]["benchmark"] < "2014-12" and last.funding_ratio > 1.1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bases": {"insurer": {}}}, r"bases.insurer.*discount_rate or discount_spread"),
        ({"bases": {"insurer": {"discount_rate": 0.03}}, "buyout": {"basis": "insure"}}, "Did you mean insurer"),
        ({"holdings": {"equities": 60, "ldi": 9, "cash": -8}}, "Raise the leverage to at least 9"),
        ({"accrued_liability": 500}, "accrued_liability is 500, but all the payments are worth only"),
        ({"normal_cost": 0.2}, "normal_cost needs a payroll"),
        ({"from_year": {"3": {"max_weight": {"equity": 0.2}}}}, "Did you mean equities"),
        ({"discount_before_retirement": 0.02}, "years_to_retirement"),
        ({"risk_budget": {"contribution_rate": 0.3}}, "needs a payroll and a funding_policy"),
        ({"hedge_ratio": {"inflation": {"least": 2.9}}, "max_trade_today": 0.01}, "portfolio.max_trade_today = 0.01"),
    ],
)
def test_what_cannot_hold_is_refused_by_key(keys, message):
    with pytest.raises(InputError, match=message):
        check(overrides=fund(**keys))
