"""Credit, wages and lasting crises: their stated moments, their constant premia, their hedges and their stresses."""

import numpy as np
import pytest
from simulated import EVERY_FACTOR, market_of, simulated
from support import scheme

from branchwise import InputError, check, load_study, run, stress
from branchwise.models.markets.risk_factors import risk_factors, risk_factors_today
from branchwise.models.scenarios import stresses
from branchwise.models.study.building import build_problem
from branchwise.models.study.resolving import resolve
from branchwise.sampling.conditioning import conditioned_steps
from branchwise.sampling.datagen import Simulator
from branchwise.sampling.settings import Draws
from branchwise.tree import Tree

pytestmark = pytest.mark.usefixtures("without_reports", "with_little_learning")
NAMES = ["equities", "property", "long_rate", "short_rate", "inflation", "linkers", "real_wage_growth"]


def changed(**keys):
    return market_of(**EVERY_FACTOR | keys)


def next_year(market, paths=400_000, **state):
    """The closing state and the returns after today's state, with these changes to it."""
    opening = dict(zip(market.states, market.start(), strict=True)) | state
    shocks = np.random.default_rng(1).standard_normal((market.factors, paths // 2))
    closing, growth = market.advance(
        np.tile([[value] for value in opening.values()], paths), np.hstack([shocks, -shocks])
    )
    return dict(zip(market.assets, growth, strict=True)) | risk_factors(market, closing)


@pytest.mark.parametrize("crisis", [None, {"lasting": {}}])
def test_the_spread_stays_positive_and_has_its_stated_moments(crisis):
    credit = {"spread": 0.025, "mean": 0.01, "volatility": 0.004, "persistence": 0.7, "loss": 0.003}
    market = changed(credit=credit, crisis=crisis)
    paths = simulated(market, 15, 60_000)
    spread = paths["credit_spread"]
    assert spread.min() > 0
    assert spread.mean(axis=1) == pytest.approx(0.01 + 0.015 * 0.7 ** np.arange(1, 16), rel=0.01)
    assert spread[-1].std() == pytest.approx(0.004 / np.sqrt(1 - 0.7**2), rel=0.03)
    assert spread[2].std() == pytest.approx(market.stated_factors(3)["credit_spread"][1], rel=0.03)
    assert np.log(paths["corporates"] / paths["gilts"])[5:].mean() == pytest.approx(0.01 - 0.003, abs=3e-4)
    assert np.corrcoef(spread[0], np.log(paths["equities"][0]))[0, 1] < -0.45


def test_no_state_changes_a_premium_unless_the_study_says_so():
    def premia(market, **state):
        year = next_year(market, **state)
        return np.array([(year[asset] / year["deposits"]).mean() for asset in market.assets])

    market = changed()
    calm, wild = premia(market, crisis=0, credit_spread=0.006), premia(market, crisis=1, credit_spread=0.03, level=0.02)
    assert wild == pytest.approx(calm, abs=6e-4)
    timed = changed(credit={"loss_share": 0.4})
    gain = np.log(premia(timed, credit_spread=0.022) / premia(timed))[timed.assets.index("corporates")]
    assert gain == pytest.approx(0.6 * 0.01 * (1 + 14 * 0.2), rel=0.05)


@pytest.mark.parametrize("rates", [-0.008, 0.008])
def test_a_crisis_moves_everything_as_stated_and_keeps_the_years_covariances(rates):
    lasting = {"rates": rates, "spread": 0.006, "inflation": 0.005}
    year, normal = next_year(changed(crisis={"lasting": lasting})), next_year(changed(crisis=None))
    logs = [np.log(one[name]) if name in changed().assets else one[name] for one in (year, normal) for name in NAMES]
    assert np.corrcoef(logs[: len(NAMES)]) == pytest.approx(np.corrcoef(logs[len(NAMES) :]), abs=0.01)
    assert np.std(logs[: len(NAMES)], axis=1) == pytest.approx(np.std(logs[len(NAMES) :], axis=1), rel=0.01)
    is_crisis = year["crisis"] > np.quantile(year["crisis"], 0.9)
    for name, move in {"long_rate": rates, "credit_spread": 0.006, "inflation": 0.005}.items():
        assert year[name][is_crisis].mean() - year[name].mean() == pytest.approx(move, rel=0.15)
    assert logs[0][is_crisis].mean() - logs[0].mean() == pytest.approx(-1.2 * 0.16 * 0.88, rel=0.15)


def test_volatility_persists_and_the_long_run_moments_hold():
    market = changed(returns="absolute")
    paths = simulated(market, 12, 100_000)
    equities, depth = np.log(paths["equities"]), paths["crisis"]
    assert equities.mean(axis=1) == pytest.approx(np.full(12, 0.065), abs=1e-3)
    assert equities.std(axis=1) == pytest.approx(np.full(12, 0.16), rel=0.015)
    after = [equities[6 + years][depth[5] > 0.9].std() for years in range(5)]
    assert after[0] > 1.4 * 0.16 and after == sorted(after, reverse=True) and after[-1] < 1.1 * 0.16
    assert (depth[-1].mean(), depth[-1].std()) == pytest.approx(market.stated_factors(12)["crisis"], rel=0.02)


def test_wages_grow_with_prices_and_by_their_real_growth():
    paths = simulated(changed(wages={"real_growth": 0.02, "volatility": 0.015}), 9, 40_000)
    real = (paths["wages"] / paths["prices"])[-1]
    assert real.mean() == pytest.approx(1.02**9, rel=2e-4) and np.log(real).std() == pytest.approx(0.045, rel=0.02)


@pytest.mark.parametrize("branching", [[12], [40]])
def test_matched_siblings_keep_their_bonds_in_line_with_their_rates(branching):
    market = changed()
    sample = Simulator(market, [1], 0, Draws()).sample(Tree.from_branching(branching))
    rate, year = risk_factors(market, sample.state[1:].T)["long_rate"], next_year(market)
    assert rate.mean() == pytest.approx(year["long_rate"].mean(), abs=2e-5)
    assert rate.std() == pytest.approx(year["long_rate"].std(), rel=0.01)
    corporates = sample.growth[1:, market.assets.index("corporates")]
    assert corporates.mean() == pytest.approx(year["corporates"].mean(), abs=5e-4)


HEDGES = {"gilts": ({}, {}), "linkers": ({"index": "prices"}, {}), "corporates": ({}, {"discount_credit": 1})}


@pytest.mark.parametrize("bond", HEDGES)
def test_the_matching_bond_keeps_the_funding_ratio_under_every_shock(bond):
    index, basis = HEDGES[bond]
    pensions = {"all": {"payments": [0] * 14 + [100]} | index}
    keys = scheme(holdings={bond: 50}, pensions=pensions, payment_timing="year-end", **basis)
    problem = build_problem(resolve(load_study("frc", keys | {"market.parameters": EVERY_FACTOR})).study)
    market, liabilities = problem.market, []
    for name, size in [
        ("rates", -0.02),
        ("rates", 0.02),
        ("inflation", 0.05),
        ("credit_spread", 0.02),
        ("crisis", 0.6),
    ]:
        [(state, growth)] = stresses.likeliest(market, stresses.shock(market, {}, {name: size}, 1))
        owed = problem.portfolio.owed_in_state(dict(zip(market.states, state, strict=True)), [0, 1], 1)
        liabilities.append(float(owed[0]) / problem.valuation.present_value)
        lost = state[market.states.index("credit_loss"), 0] if bond == "corporates" else 0
        assert growth[market.assets.index(bond), 0] == pytest.approx(liabilities[-1] * np.exp(-lost), rel=1e-9)
    assert max(liabilities) > 1.2 * min(liabilities)


@pytest.mark.parametrize("lasting", [{}, {"rates": 0.0125}])
@pytest.mark.parametrize(
    "changes",
    [
        {"crisis": 0.68},
        {"credit_spread": 0.02},
        {"credit_spread": -0.004},
        {"credit_loss": 0.02},
        {"real_wage_growth": 0.03},
        {"implied_inflation": 0.005},
        {"rates": -0.02},
        {"rates": 0.02, "equities": -0.3, "inflation": 0.05},
    ],
    ids=str,
)
def test_every_path_of_a_stress_meets_it(lasting, changes):
    market = changed(crisis={"lasting": lasting})
    scenario = stresses.shock(market, {}, changes, 1)
    shocks = np.random.default_rng(0).standard_normal((1, market.factors, 1000))
    [(state, _)] = conditioned_steps(market, lambda state: risk_factors(market, state), scenario, shocks)
    reached = risk_factors(market, state)
    for name, level in scenario.risk_factors.items():
        assert reached[name] == pytest.approx(np.full(1000, level[0, 0]), abs=1e-4)


def test_a_run_with_every_factor_is_stressed_in_each_and_in_another_market(tmp_path):
    pensions = {"all": {"index": "wages", "first_payment": 3, "years": 30}}
    keys = scheme(holdings={"gilts": 50, "equities": 50}, pensions=pensions, discount_credit=1)
    stored = run("frc", tmp_path / "run", overrides=keys | {"market.parameters": EVERY_FACTOR}, prefect=False)
    usual = stress(stored, tmp_path / "usual", prefect=False).result
    assert {"credit_spread +2%", "real_wage_growth +3%", "crisis +68%"} <= {case["name"] for case in usual["cases"]}
    other = stress(
        stored, tmp_path / "other", overrides={"market.parameters.crisis.lasting.rates": 0.01}, prefect=False
    )
    assert other.result["cases"][1]["name"] == "changed market"
    with pytest.raises(InputError, match="takes credit_spread to zero or below"):
        stresses.shock(changed(), {}, {"credit_spread": -risk_factors_today(changed())["credit_spread"]}, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"credit": {"spread": 1.2}}, r"credit\.spread cannot be"),
        ({"credit": {"loss": 0.02}}, r"credit\.loss is above the mean spread"),
        ({"credit": {"volatility": 0.03}}, r"credit\.volatility is above"),
        ({"credit": {"correlation_with": {"equity": -0.5}}}, r"credit\.correlation_with names equity.*equities"),
        (
            {"credit": {"correlation_with": {"equities": -0.9, "property": 0.9}}},
            r"credit\.correlation_with contradicts",
        ),
        ({"credit": None}, r"bonds\.corporates\.credit needs"),
        ({"curve": None, "bonds": {}, "inflation": {}}, "credit is a spread over a yield curve"),
        ({"inflation": None, "bonds": {}}, "wages rise with prices"),
        ({"crisis": {"lasting": {"rates": 0.025}}}, r"crisis\.lasting has moves.*4\.\d for rates.*probability to 0\.0"),
        ({"crisis": {"lasting": {"spread": 0.01}}, "credit": None, "bonds": {}}, r"crisis\.lasting\.spread has no use"),
    ],
)
def test_parameters_that_make_no_market_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        changed(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"discount_credit": 1}, r"portfolio\.discount_credit follows a credit spread"),
        ({"discount_credit": 1, "discount_rate": 0.04}, "discount_credit has no use"),
        ({"pensions": {"all": {"index": "wages", "payments": [1]}}}, r"give market\.parameters\.wages"),
        ({"pensions": {"all": {"index": "wages", "cap": 0.05, "payments": [1]}}}, 'index must be "prices"'),
    ],
)
def test_a_fund_cannot_follow_what_the_market_lacks(keys, message):
    with pytest.raises(InputError, match=message):
        check("frc", overrides=scheme(**keys))
