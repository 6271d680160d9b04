"""History in the forms that people have it."""

import random
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from ledgers import told
from workbooks import WRITERS

from branchwise import InputError
from branchwise.inputs.history.files import HistoryRequest
from branchwise.inputs.history.returns import read_returns
from branchwise.inputs.options import FileOptions
from branchwise.models.markets.catalogue import fit_history

ASSETS = {"Cash": (0.03, 0), "Bonds": (0.04, 0.05), "Equities": (0.07, 0.17), "High Yield": (0.06, 0.09)}
ASSETS |= {"Corporate - UK": (0.04, 0.07), "Short gilts": (0.03, 0.02), "Gold": (0.04, 0.3)}


def returns_of(names=("Bonds", "Equities"), count=96, seed=0, freq="ME", start="2005-01-01"):
    draws, step = np.random.default_rng(seed), {"ME": 1 / 12, "QE": 1 / 4, "YE": 1, "B": 1 / 260, "W-FRI": 1 / 52}[freq]
    columns = {n: ASSETS[n][0] * step + ASSETS[n][1] * step**0.5 * draws.standard_normal(count) for n in names}
    if "Cash" in columns:
        columns["Cash"] *= np.exp(draws.normal(0, 0.2 * step**0.5, count).cumsum().clip(-1, 0.8))
    return pd.DataFrame(columns, pd.date_range(start, periods=count, freq=freq, name="Date")).pipe(np.expm1)


def wandering(start, count=96, seed=5):
    return start * np.exp(np.random.default_rng(seed).normal(0, 0.04, count).cumsum())


def read(*paths, columns=None, window=(None, None), **options):
    request = HistoryRequest(paths, columns or {}, *window, FileOptions(**options))
    found = read_returns(request)
    return pd.DataFrame(found.history.values, found.history.months, list(found.units)), told(request.reading)


def assert_same(found, expected):
    assert found.index.tolist() == (12 * expected.index.year + expected.index.month - 1).tolist()
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-9)


def in_some_kind(returns, choose):
    """A table of the same returns, and whether its header and size leave no doubt about what it holds."""
    kind = choose(["fraction", "percent", "signs", "marked", "log", "base 100", "base 1", "prices", "mixed"])
    if kind in ("base 100", "base 1", "prices", "mixed"):
        starts = {"base 100": 100, "base 1": 1}.get(kind) or [choose([3.2, 47, 1800]) for _ in returns]
        before = pd.DataFrame(0.0, [returns.index[0] - returns.index.freq], returns.columns)
        levels = (1 + pd.concat([before, returns])).cumprod() * starts
        table = levels.assign(Equities=100 * returns.Equities) if kind == "mixed" else levels
        return table, kind.startswith("base")
    if kind == "log":
        return np.log1p(returns).add_suffix(" (log)") * choose([1, 100]), True
    if kind == "signs":
        return (100 * returns).map("{}%".format), True
    return returns.add_suffix(" (%)" * (kind == "marked")) * (1 if kind == "fraction" else 100), True


def in_some_layout(table, choose):
    table = table.map(lambda value: "" if value != value else str(value))
    dates = choose(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m", "%b %Y", "%Y-%m-%d 00:00:00-05:00", "%YM%m"])
    rows = [[f"{date:{dates}}", *values] for date, values in zip(table.index, table.to_numpy(), strict=True)]
    header, layout = [["Date", *table]], choose(["wide", "long", "split", "across", "described", "blocks", "summary"])
    if layout == "long" and "(" not in table.columns[0]:
        header = [["Date", "Series", "Figure"]]
        rows = [[row[0], name, value] for row in rows for name, value in zip(table, row[1:], strict=True)]
    elif layout == "split":
        header = [["Year", "Month", *table]]
        rows = [[str(date.year), str(date.month), *row[1:]] for date, row in zip(table.index, rows, strict=True)]
    elif layout == "across":
        header, rows = [], [list(row) for row in zip(*header, *rows, strict=True)]
    elif layout == "described":
        header += [["Class", *["Listed"] * table.shape[1]]]
    rows = rows[:: choose([1, -1]) if header else 1]
    if layout == "blocks":
        rows += [[], ["Yearly figures"], *header, *([str(year), *rows[0][1:]] for year in range(2005, 2009))]
    elif layout == "summary":
        rows += [[], ["Average", *rows[1][1:]], ["2005-2012", *rows[2][1:]], ["Source: made up"]]
    rows = choose([[], [["Our market data"], []]]) + header + rows
    if choose([True, False]):
        return "\n".join(map(",".join, rows))
    return "\n".join(";".join(cell if cell.count(".") == 2 else cell.replace(".", ",") for cell in row) for row in rows)


@pytest.mark.parametrize("seeds", [range(first, first + 50) for first in range(0, 200, 50)], ids=str)
def test_any_form_gives_the_same_numbers_or_names_the_doubt(file, seeds):
    for seed in seeds:
        chance = random.Random(seed)
        names = ["Equities", *chance.sample([name for name in ASSETS if name != "Equities"], chance.randint(1, 4))]
        returns = returns_of(names, chance.choice([24, 40, 90]), seed, chance.choice(["ME", "ME", "QE", "YE"]), "1930")
        table, is_clear = in_some_kind(returns, chance.choice)
        try:
            found, _ = read(file(in_some_layout(table, chance.choice)))
        except InputError as error:
            assert not is_clear and "table.csv" in str(error) and "files.kinds" in str(error), seed
        else:
            in_order = found[["_".join(re.findall(r"\w+", name.lower())) for name in names]]
            assert in_order.to_numpy() == pytest.approx(returns.to_numpy(), abs=1e-9), seed


def test_a_clean_file_needs_no_word(file):
    returns = returns_of(list(ASSETS))
    found, _ = read(path := file(returns.to_csv()))
    assert_same(found, returns)
    assert not fit_history("lognormal", HistoryRequest([path])).warnings and list(found)[3:5] == [
        "high_yield",
        "corporate_uk",
    ]


@pytest.mark.parametrize("freq", ["B", "W-FRI"])
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_daily_and_weekly_data_become_whole_months(file, freq, kind):
    returns = returns_of(count=800, freq=freq, start="2005-01-17").loc[:"2007-12-12"]
    table = 40 * (1 + returns).cumprod() if kind == "prices" else returns
    found, notes = read(file(table.to_csv()))
    assert_same(found, ((1 + returns).resample("ME").prod() - 1).iloc[1:-1])
    assert ("daily" if freq == "B" else "weekly") in notes and "only a part of" in notes


@pytest.mark.parametrize("form", ["one file", "rows of header", "long", "suffixes", "files"])
def test_the_adjusted_close_is_chosen_among_quotes(file, form):
    adjusted = 8 * (1 + returns_of(count=520, freq="B")).cumprod().loc[:"2006-11-30"].set_axis(["AAA", "BBB"], axis=1)
    plain = adjusted.mul(np.linspace(1.2, 1, len(adjusted)), axis=0)
    fields = {"Open": plain * 1.01, "Close": plain, "Adj Close": adjusted, "Volume": (1000 * plain).round()}
    quotes = pd.concat(fields, axis=1, names=["Price", "Ticker"])
    each = {name: quotes.xs(name, axis=1, level=1) for name in adjusted}
    tables = {
        "one file": {"AAA": each["AAA"]},
        "rows of header": {"both": quotes},
        "long": {"both": pd.concat(each, names=["Ticker"]).swaplevel()},
        "suffixes": {"both": quotes.set_axis([f"{name}.{field}" for field, name in quotes], axis=1)},
        "files": each,
    }[form]
    found, notes = read(*(file(table.to_csv(), name=f"{name}.csv") for name, table in tables.items()))
    assert list(found) == (["adj_close"] if form == "one file" else ["aaa", "bbb"]) and "Adj Close" in notes
    assert_same(found, adjusted.resample("ME").last().pct_change().iloc[1:, : found.shape[1]])


@pytest.mark.parametrize("title", ["10y", "Gilt yield", "Base rate (%)", "DGS10", "Credit spread", "Equities - Bonds"])
def test_what_is_no_asset_is_left_out_by_name(file, title):
    returns = returns_of()
    other = returns.Equities - returns.Bonds if " - " in title else wandering(3.0)
    found, notes = read(file(returns.assign(**{title: other}).to_csv()))
    assert_same(found, returns)
    assert f"{title} in table.csv" in notes and "files.kinds" in notes


def test_a_slow_series_that_could_be_anything_must_be_named(file):
    returns = returns_of()
    path = file(returns.assign(Other=wandering(3.0)).to_csv())
    with pytest.raises(InputError, match=r"Other in table\.csv moves slowly.*files\.kinds"):
        read(path)
    assert read(path, kinds={"Other": "level"})[0].other.to_numpy() == pytest.approx(
        np.expm1(np.diff(np.log(wandering(3))))
    )
    assert list(read(path, kinds={"other": "yield"})[0]) == ["bonds", "equities"]
    assert list(read(path, columns={"stock": "Equities"})[0]) == ["stock"]
    with pytest.raises(InputError, match=r"files\.kinds names Otter.*Did you mean other"):
        read(path, kinds={"Otter": "level"})


@pytest.mark.parametrize(("suffix", "options"), [(" Total Return", {}), ("", {"units": "percent"})])
def test_indices_from_one_are_not_taken_for_returns_in_percent(file, suffix, options):
    returns = returns_of(["Cash", "Bonds", "Equities"])
    assert_same(read(file((1 + returns).cumprod().add_suffix(suffix).to_csv()), **options)[0], returns[1:])


@pytest.mark.parametrize(
    "table",
    [
        ((1 + returns_of()).cumprod() - 1).add_suffix(" cumulative return"),
        returns_of().assign(Bonds=wandering(0.5), Equities=wandering(0.6, seed=6)).add_suffix(" (%)"),
        (100 * (1 + returns_of()).cumprod()).assign(Bund=wandering(2.0)),
    ],
    ids=["cumulative", "low yields", "a yield among indices"],
)
def test_what_only_looks_like_returns_or_prices_is_not_read_as_them(file, table):
    with pytest.raises(InputError, match=r"files\.kinds"):
        read(file(table.to_csv()))


def test_a_chosen_yield_earns_what_a_par_bond_does(file):
    yields = pd.DataFrame({"Yield": wandering(4.0)}, returns_of().index)
    with pytest.raises(InputError, match=r"files\.maturities"):
        read(file(yields.to_csv()), columns={"bonds": "Yield"})
    found = read(file(yields.to_csv()), maturities={"Yield": 10 + 1 / 12})[0].to_numpy().ravel()
    coupon, rate = yields.Yield.to_numpy()[:-1] / 100, yields.Yield.to_numpy()[1:] / 100
    price = sum(coupon / 2 / (1 + rate / 2) ** k for k in range(1, 21)) + (1 + rate / 2) ** -20
    assert found == pytest.approx(price - 1 + coupon / 12)
    bills = read(file(yields.add_prefix("1-month ").to_csv()), columns={"cash": "1-month Yield"})[0]
    assert bills.cash.to_numpy() == pytest.approx(coupon / 12)


def test_an_excess_return_gets_its_risk_free_rate_back(file):
    returns = returns_of(["Equities", "Cash"])
    factors = pd.DataFrame(
        {"Mkt-RF": returns.Equities - returns.Cash, "SMB": returns_of(seed=1).Bonds, "RF": returns.Cash}
    )
    found, notes = read(path := file((100 * factors).to_csv()))
    assert_same(found, returns)
    assert list(found) == ["market", "rf"] and "SMB" in notes and "Mkt-RF + RF" in notes
    with pytest.raises(InputError, match=r"SMB in table\.csv is a spread"):
        read(path, columns={"small": "SMB"})


def test_each_column_has_its_own_unit(file):
    returns = returns_of()
    found, notes = read(file((returns * [100, 1]).to_csv()))
    assert_same(found, returns)
    assert "Equities is read as fractions" in notes
    assert_same(read(file((returns * 1e4).add_suffix(" (bp)").to_csv()))[0], returns)
    assert_same(read(file((1 + returns).to_csv()))[0], returns)
    assert_same(read(file("Monthly log returns, in percent\n\n" + (100 * np.log1p(returns)).to_csv()))[0], returns)
    for table in (returns.add_suffix(" (%)"), returns_of(["Cash", "Equities"]) * [1, 100]):
        with pytest.raises(InputError, match=r"files\.units"):
            read(file(table.to_csv()))


def test_returns_of_unlike_frequency_are_compounded_before_they_are_joined(file):
    returns = returns_of(count=240)
    yearly = (1 + returns).resample("YE").prod() - 1
    by_year = file(yearly.Bonds.to_csv(date_format="%Y"), name="yearly.csv")
    found, notes = read(by_year, file(returns.Equities.to_csv()))
    assert_same(found, yearly)
    assert "compounded to yearly" in notes


def test_calendars_blocks_and_tables_side_by_side(file, tmp_path):
    returns = returns_of()
    calendar = pd.DataFrame(
        returns.Bonds.to_numpy().reshape(8, 12), range(2005, 2013), returns.index[:12].strftime("%b")
    )
    found, notes = read(file(calendar.assign(YTD=0.1).to_csv(index_label="Year"), name="Fund.csv"))
    assert_same(found, returns[["Bonds"]])
    assert list(found) == ["fund"] and "YTD" in notes

    stacked = file(f"Value weighted\n{returns.to_csv()}\nEqual weighted\n{(returns / 2).to_csv()}")
    assert_same(read(stacked)[0], returns)
    assert_same(read(stacked, block=2)[0], returns / 2)
    assert_same(read(file(f"{returns[:50].to_csv()}Page 2\n{returns[50:].to_csv()}"))[0], returns)

    beside = pd.concat([returns.Bonds[6:].reset_index(), returns.Equities.reset_index()], axis=1)
    assert_same(read(file(beside.to_csv(index=False)))[0], returns[6:])
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", returns.to_csv())
    assert_same(read(tmp_path / "data.zip")[0], returns)


def test_a_long_table_of_several_countries_needs_one_chosen(file):
    north, south = returns_of(), returns_of(seed=1)
    path = file(pd.concat({"North": north, "South": south}, names=["country"]).to_csv())
    with pytest.raises(InputError, match=r"country: North and South.*files\.select"):
        read(path)
    assert_same(read(path, select={"country": "south"})[0], south)
    assert_same(read(path, columns={"bonds": "North Bonds"})[0], north[["Bonds"]])


@pytest.mark.parametrize("code", ["-99.99", "-999", "ND", "#N/A N/A", "0"])
def test_the_series_that_shortens_the_period_is_named(file, code):
    returns = returns_of()
    table = (100 * returns).astype(object)
    table.iloc[:30, 1] = code
    found, notes = read(file(table.to_csv()))
    assert_same(found, returns[30:])
    assert "Equities in table.csv starts in 2007-07, which cuts 30 months" in notes


@pytest.mark.parametrize(
    ("other", "model", "message"),
    [
        ("#DIV/0!", "lognormal", "Other has the spreadsheet error #DIV/0!"),
        ("", "lognormal", "Other in table.csv has no values"),
        (0.002, "var", "Other in table.csv is constant"),
        (lambda table: table.Bonds, "var", "Other in table.csv is a copy of Bonds"),
        (lambda table: table.Bonds.mask(table.index == "2006-03-31", -35), "lognormal", "100% or more in 2006-03"),
    ],
)
def test_a_broken_column_is_named_unless_it_is_not_chosen(file, other, model, message):
    path = file(returns_of().assign(Other=other).to_csv())
    with pytest.raises(InputError, match=message):
        fit_history(model, HistoryRequest([path]))
    assert not fit_history(model, HistoryRequest([path], {"bonds": "Bonds"})).warnings


def test_a_split_and_a_constant_are_flagged(file):
    prices = 50 * (1 + returns_of()).cumprod()
    prices.loc["2008":, "Equities"] /= 4
    assert "in 2008-01. Look for a split" in read(file(prices.to_csv()))[1]
    assert "Other in table.csv is constant" in read(file(returns_of().assign(Other=0.002).to_csv()))[1]


def test_nothing_after_the_window_changes_what_is_read(file):
    returns = returns_of()
    later = returns.copy()
    later.loc["2010":] *= 1000
    assert_same(read(file(later.to_csv()), window=(None, "2009"))[0], returns[:"2009"])


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.parametrize(("number_format", "factor"), [(None, 1), ("0.0%", 1), ('0.0"%"', 100)])
def test_workbooks(tmp_path, extension, number_format, factor):
    returns, path = returns_of(count=30).round(6), tmp_path / f"book.{extension}"
    rows = [[date.date(), *((round(factor * v, 6), number_format) for v in row)] for date, row in returns.iterrows()]
    header = ["Date", *returns.add_suffix(" (%)" if number_format else "")]
    WRITERS[extension](path, {"Notes": [["Made up"]], "Data": [["Returns"], [], header, *rows]})
    assert_same(read(path)[0], returns)
    WRITERS[extension](path, {"Data": [header, *rows[:-1], [*rows[-1][:2], "#REF!"]]})
    with pytest.raises(InputError, match=r"line 31: Equities.* #REF!"):
        read(path)


@pytest.mark.parametrize(
    ("name", "columns", "window", "mean", "volatility"),
    [
        ("damodaran_returns", {"stock": "S&P 500 (includes dividends)", "gold": "Gold*"}, (), 0.0955, 0.1887),
        ("cpiai", {"prices": "Index"}, ("1990-01", "2020-01"), np.log(1.0238), None),
    ],
)
def test_published_figures(shared, name, columns, window, mean, volatility):
    fitted = fit_history("lognormal", HistoryRequest([shared / f"market/{name}.csv"], columns, *window)).parameters
    assert fitted["mean"][0] == pytest.approx(mean, abs=5e-5)
    assert volatility is None or fitted["volatility"][0] == pytest.approx(volatility, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "columns", "assets", "months"),
    [
        ("french_factors", {}, 2, 1146),
        ("multiasset_returns", {}, 19, 292),
        ("yfinance_SPY", {}, 1, 299),
        ("DGS3MO", {"cash": "DGS3MO"}, 1, 534),
        ("TB3MS", {"cash": "TB3MS"}, 1, 1078),
        ("FRB_H15", {"bonds": "RIFLGFCY10_N.B"}, 1, 744),
        ("shiller_sp500_monthly", {"stock": "SP500"}, 1, 1865),
        ("goyal_welch_monthly", {"stock": "CRSP_SPvw", "bonds": "ltr", "cash": "Rfree"}, 3, 1164),
    ],
)
def test_public_files_are_read_as_published(shared, name, columns, assets, months):
    found, _ = read(shared / f"market/{name}.csv", columns=columns)
    assert found.shape == (months, assets) and (12 * found.mean()).between(0.01, 0.13).all()
