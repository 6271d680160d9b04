"""Yields and inflation as they are published."""

import numpy as np
import pandas as pd
import pytest
from workbooks import WRITERS

from branchwise import InputError, check
from branchwise.inputs.history.files import HistoryRequest
from branchwise.inputs.options import FileOptions
from branchwise.models.markets.catalogue import fit_market

TERMS = [1, 2, 5, 10, 30]
MONTHS = pd.date_range("2000-01-31", periods=240, freq="ME", name="Date")


def history():
    moves = np.random.default_rng(0).normal(0, 0.12, (2, len(MONTHS), 1)).cumsum(axis=1)
    rates = 5 + moves[0] / 2 + moves[1] / 2 / np.array(TERMS) + np.log(TERMS) / 3
    return pd.DataFrame(rates.round(2), MONTHS, [f"{term}y" for term in TERMS])


YIELDS = history()
PRICES = pd.Series(90 * np.exp(np.random.default_rng(1).normal(0.002, 0.002, len(MONTHS)).cumsum()), MONTHS)
TODAY, RISE = (YIELDS.iloc[-1] / 100).tolist(), np.log(PRICES.iloc[-1] / PRICES.iloc[-13])


def fitted(*paths, columns=None, market="curve", **options):
    return fit_market(market, HistoryRequest(paths, columns or {}, options=FileOptions(**options)), None, {})


def curve(*paths, **options):
    return fitted(*paths, **options).parameters["curve"]


@pytest.mark.parametrize(
    ("title", "header", "quoted"),
    [
        ("", "{}y", None),
        ("Spot rates", "{} years", "zero"),
        ("", "ZC{}00YR", "zero"),
        ("Par yields, with maturities in years", "{}", None),
        ("", "{}", None),
        ("", "Y{}", None),
    ],
)
def test_maturities_and_quoting(file, title, header, quoted):
    table = YIELDS.set_axis([header.format(term) for term in TERMS], axis=1)
    if header.startswith("ZC"):
        table = table.assign(ZC025YR=table.iloc[:, 0])
    found = curve(file(f"{title}\n\n{table.to_csv()}"))
    assert found["maturities"][-5:] == TERMS and found["yields"][-5:] == pytest.approx(TODAY)
    assert found.get("quoted") == quoted


def test_bare_numbers_that_may_be_months_must_be_named(file):
    path = file(YIELDS.set_axis([12 * term for term in TERMS], axis=1).to_csv())
    with pytest.raises(InputError, match=r"years or months.*files\.step"):
        curve(path)
    assert curve(path, step="month")["maturities"] == TERMS
    assert curve(path, maturities={str(12 * term): term for term in TERMS})["maturities"] == TERMS
    assert curve(file(YIELDS.rename(columns={"1y": "1.5 Month"}).to_csv()))["maturities"][0] == 0.125


def test_spot_rates_discount_as_spot_rates(file):
    path = file("Zero-coupon yields, continuously compounded\n" + YIELDS.to_csv())
    fund = {"model": "pension", "holdings": {"stock": 70}, "payment_timing": "year-end"}
    fund["pensions"] = {"all": {"payments": [0] * 9 + [100]}}
    market = {"model": "assumptions", "history": [str(path)]}
    market["parameters"] = {"assets": ["stock"], "mean": [0.06], "volatility": [0.16], "correlation": [[1]]}
    study = {"market": market, "portfolio": fund, "horizon.periods": [1, 1], "tree": {}}
    assert check(overrides=study)["present_value"] == pytest.approx(100 * np.exp(-10 * TODAY[3]))

    market["history"] = [str(file("Term,Zero rate (%)\n1,3\n10,4\n30,4.5\n"))]
    with pytest.raises(InputError, match=r"only today's curve.*curve\.volatility"):
        check(overrides=study)
    market["parameters"]["curve"] = {"volatility": [0.008, 0.008]}
    found = check(overrides=study)
    assert found["present_value"] == pytest.approx(100 / 1.04**10) and not found["warnings"]


@pytest.mark.parametrize("header", ["DFII20", "20y real", "TIPS 20-year", "20-year inflation-indexed"])
def test_real_yields_are_no_part_of_a_nominal_curve(file, header):
    found = fitted(path := file(YIELDS.assign(**{header: YIELDS["10y"] - 2}).to_csv()))
    assert found.parameters["curve"]["maturities"] == TERMS and header in found.warnings[0]
    with pytest.raises(InputError, match=r"are real.*files\.basis"):
        fitted(path, market="lognormal", columns={"linkers": header})


@pytest.mark.parametrize(
    "header", ["20y inflation swap", "20y implied inflation", "T20YIEM", "20y mortgage rate", "5y5y"]
)
def test_other_rates_are_no_part_of_the_curve_nor_inflation(file, header):
    found = fitted(file(YIELDS.assign(**{header: YIELDS["10y"] - 2}).to_csv())).parameters
    assert found["curve"]["maturities"] == TERMS and "inflation" not in found


@pytest.mark.parametrize("title", ["Implied inflation spot curve", "Breakevens", "Corporate spreads"])
def test_a_curve_of_something_else_is_refused(file, title):
    with pytest.raises(InputError, match=r"needs nominal yields.*files\.kinds"):
        curve(file(f"{title}\n{YIELDS.to_csv()}"))


def test_a_short_rate_near_zero_has_the_unit_of_its_table(file):
    table = YIELDS.assign(**{"3m": (YIELDS["1y"] / 47).round(3)})
    assert curve(file(table.to_csv()))["yields"][0] == pytest.approx(table["3m"].iloc[-1] / 100)


def test_a_pinned_unit_that_no_longer_fits_is_named(file):
    found = fitted(file((YIELDS / 100).to_csv()), by_file={"table.csv": {"units": {"5y": "percent"}}})
    assert found.warnings[0].startswith("5y in table.csv looks like fraction")


def test_maturities_down_the_rows_and_notes_under_the_header(file, tmp_path):
    expected = curve(file(YIELDS.to_csv()))
    years = ["", *(date.year if date.month == 1 else None for date in MONTHS)]
    rows = [years, ["Maturity", *MONTHS.strftime("%b")], *([term, *YIELDS[f"{term}y"]] for term in TERMS)]
    WRITERS["xlsx"](tmp_path / "down.xlsx", {"Curve": rows})
    assert curve(tmp_path / "down.xlsx") == expected
    notes = [["Name", *(f"State bond of {term} years" for term in TERMS)], ["Units", *["Per cent"] * 5], []]
    notes += [["Release date", *["3 Feb 2020"] * 5], ["Code", *"ABCDE"]]
    assert curve(file("\n".join(map(",".join, notes)) + "\n" + YIELDS.to_csv(header=False))) == expected
    long = YIELDS.set_axis(pd.Index(TERMS, name="Maturity (years)"), axis=1).stack().rename("Yield")
    assert curve(file(long.to_csv())) == expected


def test_files_that_continue_each_other(file):
    expected, parts = curve(file(YIELDS.to_csv())), [YIELDS[150:], YIELDS[:81], YIELDS[80:150]]
    paths = [file(part.to_csv(), name=f"{number}.csv") for number, part in enumerate(parts)]
    assert curve(*paths) == expected
    assert curve(*paths[1:], file(parts[0].add_prefix("Gilt ").to_csv())) == expected
    with pytest.raises(InputError, match=r"On 2006-09-30, 30y in 1\.csv is .* but 30y in table\.csv"):
        curve(*paths[:2], file((parts[2] + 0.5).to_csv()))
    with pytest.raises(InputError, match="in another unit"):
        curve(*paths[1:], file((parts[0] / 100).to_csv()))
    returns = PRICES.pct_change().dropna().sub(0.002).mul(20).rename("Fund")
    halves = [file(part.to_csv(), name=f"{len(part)}.csv") for part in (returns[100:], returns[:100])]
    assert fitted(*halves, market="lognormal").window["observations"] == len(returns)


def test_holidays_written_as_zero(file):
    days = pd.bdate_range("2001-01-01", periods=900, name="Date")
    rate = pd.Series(3 + np.random.default_rng(2).normal(0, 0.04, len(days)).cumsum(), days, name="10y").round(2)
    is_holiday, options = np.arange(len(days)) % 11 == 7, {"market": "lognormal", "columns": {"bonds": "10y"}}
    found = fitted(file(rate.mask(is_holiday, 0).to_csv()), **options)
    assert found.parameters == fitted(file(rate[~is_holiday].to_csv()), **options).parameters
    assert "10y in table.csv has zeros that are taken as missing" in found.warnings[0]
    crossing = (rate - rate.median().round(2)).round(2)
    assert (crossing == 0).any() and "zeros" not in str(
        fitted(file(crossing.to_csv()), units="percent", **options).warnings
    )


def test_a_slip_is_named_by_its_series_and_date(file):
    table = YIELDS.copy()
    table.loc["2011-05-31", "5y"] *= 10
    with pytest.raises(InputError, match=r"5y in table\.csv is .* in 2011-05"):
        curve(file(table.to_csv()))
    prices = (PRICES**8).rename("Trust")
    for slipped in (
        prices.mask(MONTHS == "2011-05-31", 100 * prices),
        prices.mask(MONTHS >= "2011-05-31", prices / 100),
    ):
        with pytest.raises(InputError, match=r"Trust in table\.csv .* in 2011-05"):
            fitted(file(slipped.to_csv()), market="lognormal")


def stacked(index):
    by_step = {"%Y": index.resample("YE").mean(), "%Y Q%q": index.resample("QE").mean(), "%Y %b": index}
    rows = (
        f"{date.strftime(form)},{value}" for form, one in by_step.items() for date, value in one.to_period().items()
    )
    return "Title,Consumer prices: all items\nCode,AB12\nUnit,Index\nRelease date,15-01-2020\nNotes,\n" + "\n".join(
        rows
    )


@pytest.mark.parametrize(
    "content",
    [
        PRICES.rename("Retail prices, all items").to_csv(),
        stacked(PRICES),
        PRICES[2::3].to_period("Q").rename("CPI").to_csv(),
        (100 * PRICES.pct_change(12)).rename("CPI, change on a year earlier").to_csv(),
        PRICES.pct_change().rename("Inflation").to_csv(),
    ],
    ids=["long name", "stacked", "quarterly", "yearly rate", "monthly rate"],
)
def test_inflation_in_any_form(file, content):
    found = fitted(file(YIELDS.to_csv(), name="yields.csv"), file(content)).parameters["inflation"]
    assert found["initial"] == pytest.approx(RISE) and found["mean"] == pytest.approx(0.024, abs=0.005)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ((PRICES**25).rename("Index"), "does not move as prices do"),
        (PRICES.mask(MONTHS > "2010", PRICES / 2).rename("CPI"), r"changes by -50% in 2010-01"),
        ((100 * PRICES.pct_change(12)).rename("CPI"), r"as a rate does.*files\.kinds"),
        ((100 * PRICES.pct_change(12)).rename("CPI monthly change"), r"files\.kinds"),
        ((100 + 100 * PRICES.pct_change()).rename("CPI"), "keeps coming back"),
        (PRICES.rename("Something"), "would change nothing"),
    ],
)
def test_what_is_not_clearly_inflation_is_refused(file, series, message):
    with pytest.raises(InputError, match=message):
        fitted(file(YIELDS.to_csv(), name="yields.csv"), file(series.to_csv()))


def test_one_days_curve(file):
    forwards = "Year,Term,Implied CPI,Gilt forward rate\n2031,1,0.02,0.011\n2032,2,0.02,0.023\n2033,3,0.021,0.032\n"
    found = fitted(file(forwards))
    assert (1 + np.array(found.parameters["curve"]["yields"])) ** [1, 2, 3] == pytest.approx(
        np.cumprod([1.011, 1.023, 1.032])
    )
    assert found.parameters["curve"]["quoted"] == "zero" and "only today's curve" in found.warnings[0]
    bare = file("6m,0.0312\n1y,0.0325\n10y,0.0401\n")
    with pytest.raises(InputError, match=r"files\.quoted"):
        curve(bare)
    with_history = curve(bare, file(YIELDS.to_csv(), name="yields.csv"), quoted="par")
    assert with_history == curve(file(YIELDS.to_csv())) | {
        "maturities": [0.5, 1, 10],
        "yields": [0.0312, 0.0325, 0.0401],
    }
