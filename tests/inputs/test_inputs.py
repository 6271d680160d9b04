import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from branchwise import InputError
from branchwise.inputs.fund.holdings import read_holdings
from branchwise.inputs.history.files import HistoryFiles, HistoryRequest
from branchwise.inputs.history.series import at_month_ends
from branchwise.inputs.market.partition import read_partition
from branchwise.inputs.options import FileOptions
from branchwise.inputs.parsing import text
from branchwise.inputs.parsing.dates import parse_date
from branchwise.inputs.reading import Reading
from branchwise.models.markets.catalogue import fit_history

CLEAN = "Date,Price\n2020-01-31,1234.5\n2020-02-29,999.25\n2020-03-31,1100\n"


def prices(path, **options):
    series = at_month_ends(HistoryFiles(HistoryRequest([path], options=FileOptions(**options))).column("price").series)
    return (series.months - 2020 * 12).tolist(), series.values.tolist()


EXPECTED = ([0, 1, 2], [1234.5, 999.25, 1100])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("Price\n", "Price\n,$\n"),
        "Datum;Price\n31.01.2020;1.234,5\n29.02.2020;999,25\n31.03.2020;1.100\n",
        'Date,Price\nJan 2020,"1,234.50"\nFeb-20,$999.25\n"March 1, 2020","1,100"\n',
        "sep=;\n date ; PRICE (USD) \n202001;1 234,5\n202002;999,25\n202003;1 100\n",
        "Monthly prices\nExported,2024-05-01\n\nDate,Price,\n"
        "2020-03,1100,\n,,\n2020-02,999.25,\n2020-01,1234.5,\nSource: the exchange\n",
        "Date,Price\n01/01/2020,1234.5\n01/02/2020,999.25\n01/03/2020,1100\n",
        "Date,Price\n01/01/2020,1234.5\n02/01/2020,999.25\n03/01/2020,1100\n",
        CLEAN + "Date,Price\n2020-03-31,1100\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_every_spelling_gives_the_clean_result(file, content, encoding):
    assert prices(file(content, encoding)) == EXPECTED


def test_excel_and_parquet_give_the_clean_result(file, tmp_path):
    frame = pd.read_csv(file(CLEAN), parse_dates=["Date"])
    frame.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1, index=False)
    frame.set_index("Date").to_parquet(tmp_path / "a.parquet")
    assert prices(tmp_path / "a.xlsx") == prices(tmp_path / "a.parquet") == EXPECTED


def test_a_workbook_with_two_tables_needs_a_sheet_and_its_percent_format_counts(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Other")):
        for row in (["Date", "Price"], ["2020-01", 0.05], ["2020-02", 0.06]):
            sheet.append(row)
        sheet["B2"].number_format = sheet["B3"].number_format = "0.0%"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"files\.sheet"):
        prices(tmp_path / "a.xlsx")
    series = HistoryFiles(HistoryRequest([tmp_path / "a.xlsx"], options=FileOptions(sheet="Other"))).columns[0].series
    assert series.percent_signs and series.values.tolist() == [0.05, 0.06]


@pytest.mark.parametrize(
    "cell",
    ["1972-10-01", "1972/10/1", "19721001", "1972.1", "1972M10", "1972Q4", "1-Oct-72", "Okt 1972", "10/1972", "26573"],
)
def test_date_spellings(cell):
    assert parse_date(cell) == datetime.date(1972, 10, 1)


def test_what_is_ambiguous_names_the_setting_that_settles_it(file):
    path = file("Date,Price\n01/02/2020,1\n01/02/2021,2\n")
    with pytest.raises(InputError, match=r"line 2: 01/02/2020 may be day or month first.*files\.date_order"):
        prices(path)
    assert prices(path, date_order="month-first")[0] == [0, 12]
    path = file("Date;Price\n2020-01;1.234\n2020-02;2.500\n")
    with pytest.raises(InputError, match=r"line 2: 1\.234 may hold.*files\.decimal"):
        prices(path)
    assert prices(path, decimal=",")[1] == [1234, 2500]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "2020-03-31,5\n", "line 5: 2020-03 also stands on line 4"),
        (CLEAN.replace("999.25", "99x"), "line 3: '99x' under Price is not a number"),
        (CLEAN.replace("999.25", "999,25"), "line 3: there are more values"),
        (CLEAN.replace("2020-02-29", "2020-02-30"), "line 3: '2020-02-30' under Date is not a date"),
        (CLEAN.replace("Price", "Prize"), "Did you mean Prize"),
        ("", "no header row"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(file, content, message):
    with pytest.raises(InputError, match=message):
        prices(file(content))


def test_a_code_page_that_is_not_western_must_be_named(file):
    path = file("asset,amount\n" + "Акции,5\n", "cp1251")
    with pytest.raises(InputError, match=r"files\.encoding"):
        read_holdings(path, Reading())
    assert read_holdings(path, Reading(FileOptions(encoding="cp1251"))).by_asset == {"Акции": 5}
    assert read_holdings(file("asset,amount\nImmeubles à louer,5\n", "cp1252"), Reading()).by_asset == {
        "Immeubles à louer": 5
    }


def test_a_file_beyond_the_limit_is_refused(file, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 20)
    with pytest.raises(InputError, match="larger than the limit"):
        prices(file(CLEAN))


@pytest.fixture
def market():
    random, months = np.random.default_rng(0), pd.period_range("2000-01", periods=80, freq="M").astype(str)
    levels = np.exp(random.normal(0, 0.02, (80, 4)).cumsum(axis=0)) * [100, 3, 4, 6]
    return pd.DataFrame(levels, pd.Index(months, name="date"), ["price", "dividend", "short_rate", "long_rate"])


def fitted(frame, file, **options):
    return fit_history("brennan-schwartz", HistoryRequest([file(frame.to_csv())], options=FileOptions(**options)))


@pytest.mark.parametrize(
    ("column", "missing"), [("short_rate", "."), ("short_rate", 0), ("long_rate", 0), ("dividend", 0), ("price", "")]
)
def test_a_missing_value_is_never_fitted_nor_is_a_step_across_it(file, market, column, missing):
    holed = market.astype(object)
    holed.loc["2003-01", column] = missing
    fit = fitted(holed, file)
    assert fit.window["steps_fitted"] == 77 and f"a gap after 2002-12, in {column}" in " ".join(fit.warnings)
    assert fit.parameters == fitted(market.drop("2003-01"), file).parameters


def test_rates_may_be_percent_or_fractions_and_doubt_is_refused(file, market):
    expected = fitted(market, file).parameters["b"]
    assert fitted(market * [1, 1, 0.01, 0.01], file).parameters["b"] == pytest.approx(expected)
    assert fitted(market.assign(short_rate=market.short_rate.astype(str) + "%"), file).parameters["b"] == pytest.approx(
        expected
    )
    with pytest.raises(InputError, match=r"short_rate in table\.csv never exceeds 1.*files\.units"):
        fitted(market * [1, 1, 0.01, 1], file)
    assert fitted(market * [1, 1, 0.01, 1], file, units={"short_rate": "fraction"}).parameters["b"] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "content",
    [
        "1,2,4\n1,3,5\n",
        "scenario,t0,t1,t2\n1,1,2,4\n2,1,3,5\n",
        "1 2 4\n1 3 5\n",
        "t0,t1,t2\n-,-,-\n1,2,4\n1,3,5\n",
        "t2,t0,t1,note\n4,1,2,up\n5,1,3,down\n",
    ],
)
def test_a_partition_matrix(file, content):
    assert read_partition(file(content), Reading()).tolist() == [[1, 2, 4], [1, 3, 5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [("t0,t1,t2\n", "no header row with data"), ("scenario,note\n1,up\n2,down\n", "no column of node labels")],
)
def test_a_bad_partition_matrix(file, content, message):
    with pytest.raises(InputError, match=message):
        read_partition(file(content), Reading())
