"""Forward rates, implied inflation and real yields: today's prices by hand, and from the simulated market."""

import numpy as np
import pandas as pd
import pytest
from simulated import market_of, simulated
from support import scheme

from branchwise import Assumptions, InputError, calibrate, check

YEARS = np.arange(1, 41)
FORWARDS, INFLATION = 0.01 + 0.03 * np.sin(YEARS / 20), 0.035 - 0.02 * np.exp(-YEARS / 6)
CURVE = {"maturities": YEARS.tolist(), "yields": FORWARDS.tolist(), "quoted": "forward"}
IMPLIED = {"maturities": YEARS.tolist(), "implied": INFLATION.tolist(), "quoted": "forward"}
DYNAMICS = {"persistence": 0.6, "with_level": 0.4, "correlation_with": {"level": 0.3}}
MARKET = {"market.parameters.curve": CURVE, "market.parameters.inflation": IMPLIED | DYNAMICS | {"initial": 0.09}}


def by_hand(payments, discount, increases, early):
    """The last rates hold after their years, and a payment at mid-year has half of its own year's."""
    net = (1 + np.pad(increases, (0, 99), "edge")) / (1 + np.pad(discount, (0, 99), "edge")[: len(increases) + 99])
    return float(np.sum(payments * (np.cumprod(net) / net**early)[: len(payments)]))


def value(pension, market=MARKET, **keys):
    return check("frc", overrides=scheme(pensions={"all": pension}, **keys) | market)["present_value"]


@pytest.mark.parametrize(("timing", "early"), [("year-end", 0), ("mid-year", 0.5)])
@pytest.mark.parametrize("view", [{}, {"risk_premium": 0.004}, {"mean": 0.02}])
def test_payments_are_valued_on_forward_rates_and_implied_inflation_whatever_the_view(timing, early, view):
    payments = np.linspace(5, 1, 60)
    market = MARKET | {"market.parameters.inflation": MARKET["market.parameters.inflation"] | view}
    market["market.parameters.wages"] = {"real_growth": 0.015}
    for index, increases in {"none": 0 * INFLATION, "prices": INFLATION, "wages": 1.015 * (1 + INFLATION) - 1}.items():
        found = value({"index": index, "payments": payments.tolist()}, market, payment_timing=timing)
        assert found == pytest.approx(by_hand(payments, FORWARDS, increases, early), rel=1e-10)


def test_a_fixed_rate_takes_implied_inflation_and_a_cap_binds_year_by_year():
    payments = np.ones(30)
    pension = {"index": "prices", "payments": payments.tolist()}
    assert value(pension, discount_rate=0.05) == pytest.approx(by_hand(payments, np.full(40, 0.05), INFLATION, 0.5))
    steady = MARKET | {"market.parameters.inflation": IMPLIED | {"volatility": 1e-6}}
    capped = by_hand(payments, FORWARDS, np.minimum(INFLATION, 0.025), 0.5)
    assert value(pension | {"cap": 0.025}, steady) == pytest.approx(capped, rel=1e-6)


def real_prices(market, years):
    return np.exp(market.real_log_price(0.0, np.array(years, dtype=float))[0])


def test_each_way_of_quoting_gives_the_same_real_curve():
    real = np.cumprod((1 + INFLATION) / (1 + FORWARDS))
    quotes = [
        {"implied": np.cumprod(1 + INFLATION) ** (1 / YEARS) - 1},
        {"real_yields": real ** (-1 / YEARS) - 1, "quoted": "zero"},
        {"real_yields": (1 + FORWARDS) / (1 + INFLATION) - 1},
    ]
    for quote in quotes:
        keys = {key: np.asarray(rates).tolist() for key, rates in quote.items()} | {"maturities": YEARS.tolist()}
        assert real_prices(market_of(curve=CURVE, inflation=keys | DYNAMICS), YEARS) == pytest.approx(real, rel=1e-10)
    par = {"maturities": [10, 20, 30], "real_yields": [-0.004, 0.011, 0.015]}
    market = market_of(curve={}, inflation=par)
    for years, coupon in zip(*par.values(), strict=True):
        prices = real_prices(market, np.arange(1, 2 * years + 1) / 2)
        assert coupon / 2 * prices.sum() + prices[-1] == pytest.approx(1, abs=1e-8)
    series = Assumptions(curve={}, inflation={"real_yields": pd.Series(par["real_yields"], par["maturities"])})
    assert series.study_section()["parameters"]["inflation"] == par


def test_the_simulated_market_reprices_both_curves():
    market = market_of(curve=CURVE | {"term_premium": 0}, inflation=IMPLIED | DYNAMICS | {"initial": 0.09})
    paths = simulated(market, 25, 40_000)
    discount = 1 / paths["deposits"].cumprod(axis=0)
    assert discount.mean(axis=1) == pytest.approx(np.cumprod(1 / (1 + FORWARDS))[:25], rel=4e-3)
    real = np.cumprod((1 + INFLATION) / (1 + FORWARDS))[:25]
    assert (discount * paths["prices"]).mean(axis=1) == pytest.approx(real, rel=2e-3)


def test_a_view_is_a_premium_that_index_linked_bonds_give_up_in_every_year():
    def paths(**view):
        bonds = {"linkers": {"duration": 25, "linked": True}}
        return simulated(market_of(curve=CURVE, inflation=IMPLIED | DYNAMICS | view, bonds=bonds), 15, 2)

    without, with_premium = paths(), paths(risk_premium=0.005)
    lower = (without["inflation"] - with_premium["inflation"]).mean(axis=1)
    assert lower == pytest.approx(0.005 * (1 - 0.6 ** np.arange(1, 16)))
    assert np.log(without["linkers"] / with_premium["linkers"]) == pytest.approx(np.full((15, 2), 0.005), rel=1e-4)
    assert paths(mean=0.02)["inflation"][:10].mean() == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"curve": {"maturities": [0.5, 1], "yields": [0.01, 0.02], "quoted": "forward"}},
            r"curve\.maturities must be",
        ),
        ({"curve": None, "inflation": IMPLIED}, "inflation has rates from the market.*Give curve"),
        ({"inflation": IMPLIED | {"implied": [0.02]}}, r"inflation\.implied has 1 entries for 40"),
        ({"inflation": IMPLIED | {"implied": [2.5] * 40}}, r"inflation\.implied\[0\] cannot be"),
        ({"inflation": IMPLIED | {"real_yields": [0.01] * 40}}, r"inflation\.implied and real_yields"),
        ({"inflation": IMPLIED | {"quoted": "par"}}, r"inflation\.quoted cannot be par"),
        ({"inflation": IMPLIED | {"mean": 0.02, "risk_premium": 0.01}}, r"inflation\.mean and risk_premium"),
        ({"inflation": IMPLIED | {"mean": 0.02, "volatility": 0}}, r"inflation\.mean sets a premium"),
        ({"inflation": IMPLIED | {"mean": 0.25}}, r"inflation\.mean is so far"),
        ({"inflation": {"risk_premium": 0.01}}, r"inflation\.risk_premium has no use"),
        ({"inflation": {"maturities": [2.5], "real_yields": [0.01]}}, r"inflation\.maturities must be whole"),
    ],
)
def test_rates_that_make_no_market_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        market_of(**{"curve": CURVE} | keys)


def test_the_published_curves_of_a_real_scheme(shared):
    folder = shared / "schemes/uss"
    cpi, gilts = pd.read_csv(folder / "forward_rates.csv").dropna().to_numpy()[:, 2:].T
    keys = {"market.history": str(folder / "forward_rates.csv"), "market.parameters.curve": {"volatility": [0.008, 0]}}
    keys["portfolio.pensions"] = {"Cashflows accrued at 31 March 2020": {"index": "prices"}}
    found = check(folder / "study.toml", overrides=keys)
    [payments] = found["liabilities"].values()
    discount = (1 + gilts) * np.exp(0.01565) - 1
    assert found["present_value"] == pytest.approx(by_hand(np.array(payments), discount, cpi, 0.5), rel=1e-9)
    assert found["validation"]["martingale"]["passes"]


def test_published_real_yields_are_those_of_the_nominal_curves_day(shared):
    files = [shared / f"market/{name}.csv" for name in ("FRB_H15", "DFII10", "DFII30", "cpiai")]
    inflation = calibrate("curve", *files, first="1995", last="2019-12").parameters["inflation"]
    published = [pd.read_csv(file, index_col=0).iloc[:, 0]["2019-12-31"] for file in files[1:3]]
    assert inflation["real_yields"] == pytest.approx([float(percent) / 100 for percent in published])
    assert inflation["maturities"] == [10, 30] and inflation["quoted"] == "par" and "mean" not in inflation
    early = calibrate("curve", *files[:3], first="1995", last="2005-12")
    assert early.parameters["inflation"]["maturities"] == [10] and any("DFII30" in text for text in early.warnings)


def one_day(file, header, *columns, name="day.csv"):
    rows = [",".join(map(str, row)) for row in zip([1, 5, 10, 30], *columns, strict=True)]
    return file("\n".join([header, *rows]), name=name)


NOMINAL, OTHER = [4.1, 4.2, 4.4, 4.8], [2.1, 2.3, 2.4, 2.5]


@pytest.mark.parametrize(
    ("header", "key", "rates"),
    [
        ("Spot rate (%),Implied inflation (%)", "implied", OTHER),
        ("Nominal spot (%),Consumer price inflation spot (%)", "implied", OTHER),
        ("Nominal spot (%),Real spot (%)", "real_yields", OTHER),
        ("Par yield (%),Breakeven (%)", "real_yields", np.subtract(NOMINAL, OTHER)),
    ],
)
def test_one_days_file_gives_both_curves(file, header, key, rates):
    fitted = calibrate("curve", one_day(file, f"Maturity (years),{header}", NOMINAL, OTHER)).parameters
    assert fitted["curve"]["yields"] == pytest.approx(np.divide(NOMINAL, 100))
    assert fitted["inflation"][key] == pytest.approx(np.divide(rates, 100))


def test_a_curve_of_inflation_may_have_its_own_file_and_gaps_but_no_rival(file):
    nominal = one_day(file, "Maturity (years),Spot rate (%)", NOMINAL, name="a.csv")
    titled = one_day(file, "Implied inflation curve\nMaturity (years),Spot rate (%)", OTHER, name="b.csv")
    assert calibrate("curve", titled, nominal).parameters["inflation"]["implied"][0] == pytest.approx(0.021)
    with pytest.raises(InputError, match="needs nominal yields"):
        calibrate("curve", titled)
    both = one_day(file, "Maturity (years),Spot (%),RPI (%),CPI (%)", NOMINAL, OTHER, ["", 1.5, 1.6, 1.7])
    with pytest.raises(InputError, match=r"several curves of implied inflation: RPI.*role implied"):
        calibrate("curve", both)
    chosen = calibrate("curve", both, columns={"implied": "CPI (%)"}).parameters["inflation"]
    assert chosen["maturities"] == [5, 10, 30] and chosen["implied"] == pytest.approx([0.015, 0.016, 0.017])
    with pytest.raises(InputError, match="each have implied inflation or real yields"):
        calibrate("curve", both, titled, columns={"implied": "CPI (%)"})
