"""The validation of a market, and the part of a lead that comes from timing it."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats
from simulated import EVERY_FACTOR, market_of
from support import SCHEME

from branchwise import InputError, check, run
from branchwise.cli.main import branchwise
from branchwise.models.markets.assumptions.pricing import BondPrices
from branchwise.models.markets.autoregression.market import Autoregression
from branchwise.models.markets.wilkie import Wilkie
from branchwise.models.validation.summary import moving, validation
from branchwise.report.validation import parts, verdict

PREDICTED = {  # the stock's log return has 0.5 times the predictor, which has a long-run deviation of 0.05
    "assets": ["deposits", "stock"],
    "predictors": ["signal"],
    "mean": [0.02, 0.05, 0.0],
    "volatility": [0.0, 0.16, 0.04],
    "correlation": np.eye(3).tolist(),
    "lags": [[[0, 0, 0], [0, 0, 0.5], [0, 0, 0.6]]],
}


def assert_factors_are_as_stated(found):
    pairs = [(h["stated"], h["simulated"]) for f in found["factors"].values() for h in f["horizons"] if h["stated"]]
    assert pairs and not found["failure"]
    for stated, simulated in pairs:
        assert simulated["mean"] == pytest.approx(stated["mean"], abs=0.04 * stated["volatility"] + 1e-8)
        assert simulated["volatility"] == pytest.approx(stated["volatility"], rel=0.07)


def test_a_market_with_every_factor_does_what_was_stated():
    inflation = EVERY_FACTOR["inflation"] | {"risk_premium": 0.004}
    found = validation(market_of(**EVERY_FACTOR | {"inflation": inflation}), 19)
    assert_factors_are_as_stated(found)
    assert all(horizon["stated"] for factor in found["factors"].values() for horizon in factor["horizons"])
    for asset in found["assets"].values():
        first, tenth, _ = asset["simulated"]
        assert tenth["mean"] == pytest.approx(asset["stated"]["mean"], abs=6e-4)
        assert first["volatility"] == pytest.approx(asset["stated"]["volatility"], rel=0.03, abs=1e-8)
    assert found["martingale"]["passes"]
    assert list(found["martingale"]["ratios"]) == ["today's nominal curve", "today's real curve", "gilts", "linkers"]
    assert not moving(found, "premium") and "equities" in moving(found, "volatility")


@pytest.mark.parametrize("market", [Wilkie(initial={"inflation": 0.02}), Autoregression(**PREDICTED)])
def test_other_markets_state_their_risk_factors(market):
    assert_factors_are_as_stated(validation(market, 10))


def test_the_chance_of_negative_rates_is_the_normal_one():
    found = validation(market_of(curve={"yields": [0.005, 0.01, 0.01]}), 5)
    for horizon in found["factors"]["short_rate"]["horizons"]:
        chance = stats.norm.cdf(0, *horizon["stated"].values())
        assert horizon["negative"]["then"] == pytest.approx(chance, abs=0.012)
        assert horizon["negative"]["by_then"] >= horizon["negative"]["then"]
    assert "cannot be timed" in verdict(found)


def test_the_martingale_test_finds_prices_without_their_convexity(monkeypatch):
    recursion = BondPrices._recursion

    def without_convexity(prices, *terms):
        return recursion(BondPrices(prices.curve, prices.inflation, np.zeros((3, 3)), None, 10), *terms)

    monkeypatch.setattr(BondPrices, "_recursion", without_convexity)
    assert "FAILS" in verdict(validation(market_of(curve={}), 5))


def test_a_premium_that_can_be_timed_has_its_range_by_formula():
    found = validation(Autoregression(**PREDICTED), 10)
    low, _, high = np.log1p(found["premia"]["assets"]["stock"]["premium"])
    assert high - low == pytest.approx(2 * 1.645 * 0.5 * 0.05, rel=0.15)
    assert "can be timed: its state changes the expected return over cash of stock." in verdict(found)
    assert moving(validation(market_of(curve={}, returns="absolute"), 10), "premium") == ["bonds", "stock"]


def test_a_market_that_does_not_last_twenty_years_keeps_the_years_that_it_does():
    class Short:
        assets, states, factors, step = ["cash", "stock"], ["year"], 1, 1.0

        def start(self):
            return np.zeros(1)

        def advance(self, state, shocks):
            rate = np.array([1.01, 1.02, 1.03])[state[0].astype(int)]
            return state + 1, np.array([rate, rate * np.exp(0.1 * shocks[0])])

    found = validation(Short(), 2)
    assert "beyond year 3" in verdict(found) and found["premia"]["cash"] == "cash"
    assert [part.title for part in parts(found)] == ["Returns, stated and simulated", "Premia across states"]


def test_check_shows_the_validation_and_writes_its_page(tmp_path):
    shown = CliRunner().invoke(branchwise, ["check", "pension", "--page", str(tmp_path / "market.html")]).output
    page = (tmp_path / "market.html").read_text()
    for words in ("passes the martingale test", "The chance of negative rates", "Premia across states"):
        assert words in shown and words in page
    assert "data:image/svg" in page and "report.xlsx" not in page
    with pytest.raises(InputError, match=r"ends in \.html"):
        check("pension", page=tmp_path / "study.toml")


def predicted_run(folder, slope):
    market = {"model": "var", "parameters": PREDICTED | {"lags": [[[0, 0, 0], [0, 0, slope], [0, 0, 0.6]]]}}
    keys = {"market": market, "horizon.periods": [1] * 5, "sampling.max_scenarios": 200, "sampling.iterations": 1}
    keys |= {"portfolio": {"model": "frc", "holdings": {"deposits": 100}}, "evaluation.paths": 300}
    return run("frc", folder, overrides=keys, prefect=False)


def test_a_lead_that_a_predictor_gives_is_put_down_to_timing(tmp_path):
    stored = predicted_run(tmp_path / "timed", 0.8)
    gain, lead = (stored.result[key]["objective"] for key in ("timing", "lead"))
    assert gain["low"] > 0 and gain["mean"] == pytest.approx(lead["mean"], rel=0.3)
    assert "Timing the market is worth" in (tmp_path / "timed/report.html").read_text()


def test_a_market_that_cannot_be_timed_is_validated_and_not_simulated_again(tmp_path):
    stored = run("frc", tmp_path, overrides=SCHEME, prefect=False)
    assert stored.result["timing"] is None and not list(tmp_path.rglob("timing.json"))
    assert json.loads((tmp_path / "validation.json").read_text()) == check("frc", overrides=SCHEME)["validation"]
    assert "This market cannot be timed" in (tmp_path / "report.html").read_text()
