"""The assumptions market: its tables, its curve, inflation and crises; and predictors in the autoregression."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import optimize, stats
from simulated import market_of, simulated
from workbooks import WRITERS

from branchwise import InputError, check
from branchwise.cli.main import branchwise
from branchwise.inputs.history.files import HistoryRequest
from branchwise.inputs.options import FileOptions
from branchwise.inputs.reading import Reading
from branchwise.inputs.settings import validated
from branchwise.models.markets.assumptions.parameters import AssumptionsParameters
from branchwise.models.markets.assumptions.table_fit import fit_assumptions
from branchwise.models.markets.autoregression.market import Autoregression
from branchwise.models.markets.catalogue import fit_history
from branchwise.models.markets.matrices import nearest_correlation

TABLE = "Class,Compound return,Volatility|Cash,3,1|Bonds,4,6|Stock,7,18"
MATRIX = ",Cash,Bonds,Stock|Cash,1,0.2,-0.1|Bonds,0.2,1,0.3|Stock,-0.1,0.3,1"
CORRELATION = np.array([[1, 0.2, -0.1], [0.2, 1, 0.3], [-0.1, 0.3, 1]])
CURVE = {"maturities": [1, 5, 10, 30], "yields": [0.05, 0.04, 0.042, 0.047], "correlation_with": {"stock": 0.3}}
INFLATION = {"persistence": 0.5, "with_level": 0.4, "initial": 0.06, "correlation_with": {"level": 0.3}}


@pytest.fixture
def fitted(file):
    def fit(table=TABLE, matrix=MATRIX, columns=None, chosen=None):
        paths = [file(text.replace("|", "\n"), name=name) for text, name in ((table, "t.csv"), (matrix, "c.csv"))]
        return fit_assumptions(paths, columns or {}, chosen or {}, Reading())

    return fit


def assert_gives_back(parameters, expected, volatility, correlation, role, within=0.012):
    market = market_of(**parameters)
    growth = np.array([values[0] for values in simulated(market).values()])
    mean = np.exp(np.log(growth).mean(axis=1)) if role == "compound" else growth.mean(axis=1)
    assert mean - 1 == pytest.approx(np.array(expected), abs=3e-4)
    assert growth.std(axis=1) == pytest.approx(np.array(volatility), rel=0.01)
    assert np.corrcoef(np.log(growth)) == pytest.approx(np.array(correlation), abs=within)


@pytest.mark.parametrize("role", ["compound", "arithmetic"])
def test_simulation_gives_back_the_table(fitted, role):
    fit = fitted(TABLE.replace("Compound", role))
    assert_gives_back(fit.parameters, [0.03, 0.04, 0.07], [0.01, 0.06, 0.18], CORRELATION, role)


@pytest.mark.parametrize(
    ("table", "matrix"),
    [
        ("Class,Geometric,Std dev|Cash,0.03,0.01|Bonds,0.04,0.06|Stock,0.07,0.18", MATRIX),
        ("Our views||Type,Name,Risk,Compund|Safe,,,|Safe,Cash,1%,3%|Safe,Bonds,6%,4%|Risky,Stock,18%,7%", MATRIX),
        ("Class,Compound,Arithmetic,Volatility|Cash,3,3.0,1|Bonds,4,4.2,6|Stock,7,8.5,18", MATRIX),
        (TABLE, ",Cash,Bonds,Stock|Cash,1|Bonds,0.2,1|Stock,-0.1,0.3,1"),
        (TABLE, "Correlations|,Cash,Bonds,Stock|Cash,1,0.2,-0.1|Bonds,,1,0.3|Stock,,,1"),
        (TABLE, ",Cash,Bonds,Stock|Cash,100,0,0|Bonds,20,100,0|Stock,-10,30,100"),
        (TABLE, ",Bonds,Gold,stock,Cash|Stock,0.3,0,1,-0.1|Cash,0.2,0,-0.1,1|Gold,0,1,0,0|BONDS,1,0,0.3,0.2"),
        (TABLE, "No,Class,1,2,3|1,Cash,1.00|2,Bonds,0.20,1.00|3,Stock,-0.10,0.30,1.00"),
        (TABLE, "Cash,1|Bonds,0.2,1|Stock,-0.1,0.3,1"),
    ],
)
def test_any_form_of_the_tables_gives_the_same_market(fitted, table, matrix):
    assert fitted(table, matrix).parameters == fitted().parameters


def test_one_sheet_may_hold_both_tables(fitted, tmp_path):
    rows = [["Class", "Compound", "Volatility", "Cash", "Bonds", "Stock"], ["Cash", 3, 1, 1], ["Bonds", 4, 6, 0.2, 1]]
    WRITERS["xlsx"](tmp_path / "views.xlsx", {"Views": [*rows, ["Stock", 7, 18, -0.1, 0.3, 1]]})
    assert fit_assumptions([tmp_path / "views.xlsx"], {}, {}, Reading(FileOptions())).parameters == fitted().parameters


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"table": TABLE.replace("Compound", "Expected")}, "does not say whether"),
        ({"table": "Class,Geo 10y,Geo 20y,Vol|Cash,3,3,1|Bonds,4,5,6|Stock,7,8,18"}, "Geo 10y and Geo 20y"),
        ({"table": "Class,Compound,Arithmetic,Vol|Cash,3,3,1|Bonds,4,4,6|Stock,7,7,18"}, "several columns"),
        ({"columns": {"arithmetic": "Compound return"}}, "holds compound returns"),
        ({"table": TABLE.replace("Stock", "Stocks")}, "no rows for Stocks. Did you mean Stock"),
        ({"matrix": MATRIX.replace("0.2,1,0.3", "0.2,1,0.5")}, "Bonds with Stock differs"),
        ({"matrix": MATRIX.replace("0.3", "")}, "Bonds with Stock is missing"),
        ({"matrix": MATRIX.replace("0.3,1", "0.3,0.03")}, "not covariances"),
        ({"matrix": ",Cash,Bonds,Stock|Cash,1|Bonds,0.9,1|Stock,-0.9,0.9,1"}, "more than rounding"),
    ],
)
def test_tables_that_cannot_be_read(fitted, changes, message):
    with pytest.raises(InputError, match=message):
        fitted(**changes)


def test_rounding_is_mended_and_reported(fitted):
    fit = fitted(matrix=",Cash,Bonds,Stock|Cash,1|Bonds,0.9,1|Stock,0.61,0.9,1")
    assert "The largest change is 0.00" in fit.warnings[0] and np.linalg.eigvalsh(fit.parameters["correlation"])[0] > 0


def test_the_nearest_matrix_is_the_one_that_a_general_optimiser_finds():
    given, upper = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]), np.triu_indices(3, 1)

    def determinant(x):
        return 1 + 2 * x.prod() - x @ x

    found = optimize.minimize(
        lambda x: ((x - given[upper]) ** 2).sum(),
        np.zeros(3),
        constraints={"type": "ineq", "fun": determinant},
        tol=1e-12,
    )
    assert nearest_correlation(given)[upper] == pytest.approx(found.x, abs=1e-5)


def test_inflation_in_the_table_is_no_asset_and_reaches_the_study(file):
    table, matrix = TABLE.replace("Cash", "CPI inflation"), MATRIX.replace("Cash", "CPI inflation")
    paths = [str(file(text.replace("|", "\n"), name=name)) for text, name in ((table, "t.csv"), (matrix, "c.csv"))]
    market = {"model": "assumptions", "assumptions": paths, "assets": {"equities": "Stock", "bonds": "Bonds"}}
    fund = {"model": "pension", "holdings": {"bonds": 100}, "discount_rate": 0.03, "payment_timing": "year-end"}
    found = check(
        overrides={"market": market, "portfolio": fund | {"pensions": {"a": {"index": "prices", "payments": [9] * 9}}}}
    )
    assert list(found["market"]["assets"]) == ["equities", "bonds"] and found["present_value"] == pytest.approx(81)


@pytest.mark.parametrize(
    ("name", "role", "header", "risk", "scale"),
    [
        ("horizon2017_returns", "compound", "geometric_20y", "volatility", 1),
        ("horizon2017_returns", "arithmetic", "arithmetic_10y", "volatility", 1),
        ("jpm2024_risk_return", "compound", "Compund Return 2024", "Volatility", 100),
    ],
)
def test_published_tables(shared, name, role, header, risk, scale):
    paths = [shared / f"pension/{stem}.csv" for stem in (name, name.partition("_")[0] + "_correlation")]
    done = CliRunner().invoke(
        branchwise, ["calibrate", "assumptions", *map(str, paths), "--column", f"{role}={header}", "--json"]
    )
    parameters = json.loads(done.stdout)["parameters"]
    count, table = len(parameters["assets"]), pd.read_csv(paths[0])
    matrix = pd.read_csv(paths[1], index_col=0).to_numpy()[-count:, -count:]
    assert count == len(table) - ("jpm" in name)
    assert_gives_back(parameters, table[header][-count:] / scale, table[risk][-count:] / scale, matrix, role, 0.015)


def test_a_crisis_keeps_the_moments_and_raises_tails_and_correlations():
    calm, stormy = (
        np.log([values[0] for values in simulated(market_of(crisis=crisis), paths=10**6).values()])
        for crisis in (None, {"panic": 2.5})
    )
    assert stormy.mean(axis=1) == pytest.approx(calm.mean(axis=1), abs=3e-4)
    assert np.cov(stormy) == pytest.approx(np.cov(calm), rel=0.02, abs=1e-5)
    assert stats.kurtosis(stormy[2]) > 2 and stats.skew(stormy[2]) < -0.7
    in_bad_years = [
        np.corrcoef(one[:, one.sum(axis=0) < np.quantile(one.sum(axis=0), 0.1)])[1, 2] for one in (calm, stormy)
    ]
    assert in_bad_years[1] > in_bad_years[0] + 0.3


def with_curve(years, **curve):
    bonds = {f"{kind}_{n}": {"duration": n, "linked": kind == "real"} for kind in ("fixed", "real") for n in years}
    return market_of(
        assets=["stock"],
        mean=[0.07],
        volatility=[0.2],
        correlation=[[1]],
        curve=CURVE | curve,
        inflation=INFLATION,
        bonds=bonds,
    )


def test_the_curve_starts_by_pricing_todays_par_bonds_at_par():
    market = with_curve([])
    for years, coupon in zip(CURVE["maturities"], CURVE["yields"], strict=True):
        discount = np.exp(market.log_price(0, np.arange(0.5, years + 0.1, 0.5))[0])
        assert coupon / 2 * discount.sum() + discount[-1] == pytest.approx(1, abs=1e-4)


def test_without_a_premium_each_bond_is_worth_its_discounted_payment():
    market = with_curve([10, 25], term_premium=0)
    paths, today = simulated(market, 10), market.curve_factors(dict(zip(market.states, market.start(), strict=True)))
    discount = 1 / paths["deposits"].prod(axis=0)
    for log_price, payment in ((market.log_price, 1), (market.real_log_price, paths["prices"][-1])):
        constant, loadings = log_price(0, 10)
        price = np.exp(constant + sum(loadings[name] * today[name] for name in loadings))
        assert (discount * payment).mean() == pytest.approx(price, rel=3e-4)
    for bond in ("fixed_25", "real_25"):
        assert (discount * paths[bond].prod(axis=0)).mean() == pytest.approx(1, rel=2e-3)


def test_the_premium_and_the_stated_correlations_come_back():
    paths = simulated(with_curve([10], term_premium=0.01))
    assert np.log((paths["fixed_10"] / paths["deposits"]).mean()) == pytest.approx(0.01, abs=1e-4)
    own = paths["inflation"] - 0.4 * paths["level"]
    found = np.corrcoef(np.vstack([paths["level"], np.log(paths["stock"]), paths["slope"], own]))[0]
    assert found == pytest.approx([1, 0.3, -0.3, 0.3], abs=0.01)
    with pytest.raises(InputError, match=r"curve\.correlation_with contradicts"):
        validated(AssumptionsParameters, {"curve": {"correlation_with": {"bonds": 0.9, "stock": -0.9}}})


def test_a_curve_is_recovered_from_its_own_history(file):
    random, years, dates = (
        np.random.default_rng(0),
        np.array([1, 2, 3, 5, 7, 10, 15, 20, 30]),
        np.arange(0.5, 30.1, 0.5),
    )
    persistence, factors = np.array([0.97, 0.6]), np.zeros((2400, 2))
    shocks = random.multivariate_normal([0, 0], [[1, -0.3], [-0.3, 1]], 2400) * [0.006, 0.009] / np.sqrt(12)
    for month in range(1, 2400):
        factors[month] = factors[month - 1] * persistence ** (1 / 12) + shocks[month]
    discount = np.exp(-0.08 * dates - factors @ ((1 - persistence[:, None] ** dates) / (1 - persistence[:, None])))
    par = 200 * ((1 - discount) / discount.cumsum(axis=1))[:, 2 * years - 1]
    table = pd.DataFrame(par, pd.period_range("1800-01", periods=2400, freq="M"), [f"{n} Yr" for n in years])
    curve = fit_history("curve", HistoryRequest([file(table.to_csv(index_label="Date"))])).parameters["curve"]
    assert curve["yields"] == pytest.approx(par[-1] / 100) and curve["persistence"] == pytest.approx(
        persistence, abs=0.03
    )
    assert curve["volatility"] == pytest.approx([0.006, 0.009], rel=0.1)


def test_the_federal_reserves_yields_give_a_market(shared):
    files = [shared / "market/FRB_H15.csv", shared / "market/cpiai.csv"]
    fit = fit_history("curve", HistoryRequest(files))
    assert fit.parameters["curve"]["yields"][-3:] == pytest.approx([0.0406, 0.044, 0.0428])
    assert all(
        one["fitted_deviation"] == pytest.approx(one["historical_deviation"], rel=0.15) for one in fit.moments.values()
    )
    paths = simulated(market_of(**fit.parameters), 20, 2000)
    assert 0.02 < np.log(paths["deposits"]).mean() < 0.08 and 0.015 < paths["inflation"].mean() < 0.04


def test_predictors_are_recovered_and_cannot_be_held(file):
    given = {
        "assets": ["stock"],
        "predictors": ["d"],
        "mean": [0.06, -3.4],
        "volatility": [0.16, 0.15],
        "steps_per_year": 12,
    }
    market = Autoregression(**given, correlation=[[1, -0.8], [-0.8, 1]], lags=[[[0, 0.02], [0, 0.95]]])
    assert market.states == ["d_lag1"] and market.assets == ["stock"]
    paths = simulated(market, 6000, 2)
    table = pd.DataFrame({"Stock": paths["stock"][:, 0] - 1, "D": 50 * np.exp(paths["d_lag1"][:, 0]), "P": 50})
    path = file(table.set_axis(pd.period_range("1500-01", periods=6000, freq="M")).to_csv(index_label="Date"))
    fit = fit_history("var", HistoryRequest([path], predictors={"d": "log(D / P)"}))
    for key in ("mean", "volatility", "lags"):
        assert np.all(
            np.abs(np.subtract(fit.parameters[key], getattr(market, key))) <= 3.5 * np.array(fit.standard_errors[key])
        )
    assert Autoregression(**fit.parameters).start() == pytest.approx(paths["d_lag1"][-1, 0])


def test_goyal_and_welchs_regression(shared):
    columns, predictors = {"stock": "CRSP_SPvw", "deposits": "tbl"}, {"d": "log(D12 / Index)"}
    request = HistoryRequest(
        [shared / "market/goyal_welch_monthly.csv"], columns, "1926-09", predictors=predictors, every="quarter"
    )
    stock, deposits, d = (np.array(list(terms.values())) for terms in fit_history("var", request).equations.values())
    assert d == pytest.approx([-0.0872, 0.9752], abs=5e-5) and stock - deposits == pytest.approx(
        [0.0735, 0.0170], abs=5e-4
    )
