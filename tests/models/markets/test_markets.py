import numpy as np
import pandas as pd
import pytest

from branchwise import Tree
from branchwise.inputs.history.files import HistoryRequest
from branchwise.models.markets.autoregression.market import Autoregression
from branchwise.models.markets.binomial import Binomial
from branchwise.models.markets.brennan_schwartz.market import BrennanSchwartz
from branchwise.models.markets.catalogue import fit_history
from branchwise.models.markets.wilkie import Wilkie
from branchwise.sampling.datagen import Simulator
from branchwise.sampling.settings import Draws


def draw(market, steps, paths):
    return Simulator(market, [steps], 0, Draws(shocks="plain")).sample(Tree.from_branching([paths])).paths(market)


def one_history(market, steps, seed=0):
    random, state, rows = np.random.default_rng(seed), market.start()[:, None], []
    for _ in range(steps):
        state, growth = market.advance(state, random.standard_normal((market.factors, 1)))
        rows.append(np.concatenate([state[:, 0], growth[:, 0]]))
    dates = [f"{1000 + month // 12}-{month % 12 + 1:02}" for month in range(steps)]
    return pd.DataFrame(rows, pd.Index(dates, name="date"), [*market.states, *market.assets])


def test_brennan_schwartz_has_its_twenty_year_percentiles():
    annual = draw(BrennanSchwartz(), 240, 20_000).growth["stock"][1:] ** (1 / 20) - 1
    assert np.percentile(annual, [5, 50, 95]) == pytest.approx([0.070, 0.094, 0.127], abs=0.0015)


def test_the_fit_to_us_history_has_its_check_values(history):
    fit = fit_history("brennan-schwartz", HistoryRequest(history, first="1972-01", last="1991-12"))
    assert fit.parameters["a"] == pytest.approx([-0.23657, 12.95282, -6.62607, 3.60271], abs=1e-5)
    assert list(fit.parameters["volatility"].values()) == pytest.approx([0.12539, 0.23472, 0.12539, 0.13012], abs=1e-5)
    assert fit.window["steps_fitted"] == 239 and not fit.problems and "percent" in fit.units["short_rate"]


@pytest.mark.parametrize(("first", "last"), [("1960", "2022"), ("2000", "2023"), (None, None)])
def test_fits_to_recent_history_stay_sane(history, first, last):
    fit = fit_history("brennan-schwartz", HistoryRequest(history, first=first, last=last))
    assert not fit.problems and fit.parameters["shift"] > 0
    assert fit.window["to"] <= "2023-06"  # the zeros after that mean missing
    rates = draw(BrennanSchwartz(**fit.parameters), 240, 2000).state["short_rate"]
    assert np.percentile(rates, 1) > -0.05 and np.percentile(rates, 99) < 0.25


def market_file(market, path, steps):
    frame = one_history(market, steps)
    # The stock's return includes the month's dividend, which is the new yield times the new price.
    price = (frame.stock / (1 + frame.dividend_yield / 12)).cumprod()
    columns = {"price": price, "dividend": price * frame.dividend_yield}
    pd.DataFrame(columns | {name: 100 * frame[name] for name in ("short_rate", "long_rate")}).to_csv(path)
    return HistoryRequest([path])


def test_brennan_schwartz_is_recovered_from_its_own_history(tmp_path):
    market = BrennanSchwartz()
    fit = fit_history("brennan-schwartz", market_file(market, tmp_path / "history.csv", 6000))
    for row in "abcd":
        assert (
            np.abs(np.subtract(fit.parameters[row], getattr(market, row))) < 3.5 * np.array(fit.standard_errors[row])
        ).all()
    assert fit.parameters["volatility"] == pytest.approx(market.volatility.model_dump(), rel=0.03)
    assert np.array(fit.parameters["correlation"]) == pytest.approx(np.array(market.correlation), abs=0.04)


def test_negative_short_rates_are_fitted_with_a_shift(tmp_path):
    market = BrennanSchwartz(b=(0.002, 0, -0.4, 0), shift=0.08, volatility={"short_rate": 0.1}, c=(0.1, 0, 0, -2))
    fit = fit_history("brennan-schwartz", market_file(market, tmp_path / "history.csv", 3000))
    assert fit.moments["short_rate"]["historical_mean"] < fit.moments["short_rate"]["historical_deviation"]
    spread = fit.parameters["volatility"]["short_rate"] * (0.005 + fit.parameters["shift"])
    assert spread == pytest.approx(0.1 * 0.085, rel=0.05)


def test_a_fit_that_explodes_says_so(tmp_path):
    market = BrennanSchwartz(c=(0.25, 0, 0, 0), initial={"long_rate": 0.02}, volatility={"long_rate": 0.02})
    fit = fit_history("brennan-schwartz", market_file(market, tmp_path / "history.csv", 100))
    assert any("simulated paths take" in problem for problem in fit.problems)


@pytest.mark.parametrize("order", [0, 2])
def test_an_autoregression_is_recovered_from_its_own_history(tmp_path, order):
    lags = [[[0.6, 0, 0], [0.3, 0.1, 0], [0, 0.4, -0.1]], [[0.2, 0, 0], [0, -0.2, 0], [0, 0, 0.15]]][:order]
    market = Autoregression(lags=lags, steps_per_year=12)
    (one_history(market, 5000)[market.assets] - 1).to_csv(tmp_path / "returns.csv")
    fit = fit_history("var", HistoryRequest([tmp_path / "returns.csv"]), order)
    for key in ("mean", "volatility", "lags"):
        assert (
            np.abs(np.subtract(fit.parameters[key], getattr(market, key))) < 3.5 * np.array(fit.standard_errors[key])
        ).all()
    assert fit.parameters["assets"] == market.assets and "fraction" in fit.units["stock"]
    stock = fit.moments["stock_log_return"]
    assert stock["simulated_deviation"] == pytest.approx(stock["historical_deviation"], rel=0.02)


def test_prices_are_not_taken_for_returns(tmp_path):
    growth = one_history(Autoregression(steps_per_year=12), 100)
    (100 * growth.cumprod()).to_csv(tmp_path / "prices.csv")
    fit = fit_history("lognormal", HistoryRequest([tmp_path / "prices.csv"]))
    assert fit.parameters["mean"] == pytest.approx(12 * np.log(growth[1:]).mean())
    assert {column["kind"] for column in fit.series} == {"level"}


def test_wilkie_has_its_check_values():
    paths = draw(Wilkie(edition="1986-reduced"), 1, 100_000)
    inflation = paths.state["prices"][1:] - 1
    assert inflation.mean() == pytest.approx(np.exp(0.05 + 0.05**2 / 2) - 1, abs=5e-4)
    assert inflation.mean() == pytest.approx(0.0530, abs=1e-3)
    correlations = [np.corrcoef(inflation, paths.growth[asset][1:])[0, 1] for asset in ("shares", "consols")]
    assert correlations == pytest.approx([-0.229, -0.405], abs=0.02)


@pytest.mark.parametrize("edition", ["1995", "1986", "1986-reduced"])
def test_wilkies_neutral_start_is_a_fixed_point(edition):
    market = Wilkie(edition=edition)
    state, _ = market.advance(market.start()[:, None], np.zeros((9, 1)))
    assert state[2:, 0] == pytest.approx(market.start()[2:])
    if edition == "1995":
        assert market.start()[4:6] == pytest.approx([0.04081, 0.0775], abs=1e-5)


def test_wilkie_carries_third_order_lags_down_the_tree():
    market = Wilkie(edition="1986")
    state = (
        Simulator(market, [1] * 4, 0, Draws(shocks="plain"))
        .sample(Tree.from_branching([5000, 1, 1, 1]))
        .paths(market)
        .state
    )
    cn = state["cn"][1:].reshape(4, -1)
    assert np.linalg.lstsq(cn[2::-1].T, cn[3])[0] == pytest.approx([1.2, -0.48, 0.2], abs=0.06)


def test_binomial_bond_prices_equal_backward_induction():
    market = Binomial(drift=0.002, volatility=0.015, steps_per_year=2)
    values = np.ones(21)
    for step in range(19, -1, -1):
        rates = 0.04 + 0.001 * step + 0.015 * np.sqrt(0.5) * np.arange(-step, step + 1, 2)
        values = np.exp(-rates / 2) * (values[:-1] + values[1:]) / 2
    assert market.price(np.array([0.04]), 20) == pytest.approx(values, rel=1e-12)
    _, growth = market.advance(np.full((1, 2), 0.04), np.array([[-3.0, 3.0]]))
    assert growth.mean(axis=1) == pytest.approx(np.exp(0.02))
