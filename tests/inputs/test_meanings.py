"""Words that change what a figure means, and evidence that speaks against the usual reading."""

import numpy as np
import pandas as pd
import pytest
from workbooks import WRITERS

from branchwise import InputError, check
from branchwise.inputs.fund.holdings import read_holdings
from branchwise.inputs.fund.payments import read_payments
from branchwise.inputs.history.files import HistoryRequest
from branchwise.inputs.history.returns import read_returns
from branchwise.inputs.market.assumptions import read_assumptions
from branchwise.inputs.market.correlations import read_correlations
from branchwise.inputs.market.scenario_set import read_scenarios
from branchwise.inputs.options import FileOptions
from branchwise.inputs.reading import Reading

PAID = np.round(9000 * 0.94 ** np.arange(12))


@pytest.fixture
def paid(file):
    def read(columns, key="Year", times=None, title="", **options):
        table = pd.DataFrame(columns)
        table.index = pd.Index(range(1, len(table) + 1) if times is None else times, name=key)
        return read_payments(
            file(f"{title}\n{table.to_csv()}"), Reading(FileOptions(**options)), "liabilities"
        ).by_class

    return read


@pytest.mark.parametrize(
    ("key", "prefix", "parts"),
    [("Quarter", "", 4), ("Month", "", 12), ("Period", "Q", 4), ("Quarter", "+", 4), ("Time (months)", "", 12)],
)
def test_payments_by_month_or_quarter(paid, key, prefix, parts):
    times = [f"{prefix}{number + 1}" for number in range(24 * parts)]
    found = paid({"Benefits": np.repeat([*PAID, *PAID], parts)}, key, times)
    assert found == {"Benefits": [*(parts * PAID), *(parts * PAID)]}


def test_numbered_rows_that_may_be_no_years(paid):
    for columns, title in (({"Benefits": PAID}, "Quarterly cash flows"), ({"Benefits": np.tile(PAID, 15)}, "")):
        with pytest.raises(InputError, match=r"files\.step\.liabilities"):
            paid(columns, "Period", title=title)
    assert paid({"Benefits": PAID}, "Period", step="quarter") == {"Benefits": PAID.reshape(3, 4).sum(axis=1).tolist()}
    with pytest.raises(InputError, match=r"Year in table\.csv counts years, but files\.step says month"):
        paid({"Benefits": PAID}, step="month")
    with pytest.raises(InputError, match=r"said to be monthly.*files\.scale"):
        paid({"Pensions per month": PAID})
    assert (
        paid({"Quarter": [1, 2, 3, 4] * 3, "Benefits": PAID}, times=np.repeat([1, 2, 3], 4))["Benefits"][0]
        == PAID[:4].sum()
    )


@pytest.mark.parametrize(
    "other",
    ["Service cost", "ee_contrib", "Investment earnings", "Funding level", "of which spouses", "Benefits (discounted)"],
)
def test_what_is_no_payment_is_not_added(paid, other):
    assert paid({"Benefits": PAID, other: PAID[::-1] / 3}) == {"Benefits": PAID.tolist()}


@pytest.mark.parametrize(
    "columns",
    [
        {"Technical provisions": PAID, "Solvency": 1.3 * PAID},
        {"Pensions (nominal)": PAID, "Pensions (real)": 0.8 * PAID},
        {"Run A": PAID, "Run B": PAID * 1.01 ** np.arange(12)},
        {"Benefits": PAID, "xyz": PAID[::-1] / 3},
        {"Accrued": PAID, "To be accrued next year": PAID[::-1] / 50},
        {"A": PAID, "B": PAID.cumsum()},
        {"CPI 2%": PAID, "CPI 3%": PAID * 1.01 ** np.arange(12)},
        {"Pensions": PAID, "Members": np.arange(60, 48, -1)},
        {"Pensions": PAID, "Liability": 14 * PAID},
    ],
    ids=lambda columns: list(columns)[1],
)
def test_columns_that_may_not_be_of_one_kind_must_be_chosen(paid, columns):
    with pytest.raises(InputError, match=r"files\.payment_columns"):
        paid(columns)
    assert list(paid(columns, payment_columns=list(columns))) == list(columns)


def test_classes_that_look_alike_are_still_added(paid):
    assert len(paid({"Men": PAID, "Women": 1.02 * PAID})) == len(paid({"North": PAID, "South": PAID[::-1]})) == 2
    assert len(paid({"Run A": PAID, "Run B": PAID, "Total": 2 * PAID})) == 2


def test_a_total_of_the_years_must_add_up(paid):
    columns, times = {"Benefits": [*PAID, PAID.sum() + 5000]}, [*range(1, 13), "Total"]
    with pytest.raises(InputError, match=r"line 15: the total of Benefits.*files\.rows"):
        paid(columns, times=times)
    assert paid(columns, times=times, rows={"Total": "skip"}) == {"Benefits": PAID.tolist()}


def test_gaps_are_filled_only_when_asked(paid):
    columns, options = (
        {"Benefits": [10, 20, 50, 60]},
        {"key": "Year beginning 1 July", "times": [2030, 2031, 2034, 2035]},
    )
    with pytest.raises(InputError, match=r"no row for year 3.*files\.gaps"):
        paid(columns, **options)
    assert paid(columns, **options, gaps="nil") == {"Benefits": [10, 20, 0, 0, 50, 60]}
    assert paid(columns, **options, gaps="interpolate", valuation_date="2032-07-01") == {"Benefits": [30, 40, 50, 60]}
    decaying = {"Benefits": 100 * 0.9 ** np.array([0, 1, 4, 5])}
    assert paid(decaying, **options, gaps="smooth")["Benefits"] == pytest.approx(100 * 0.9 ** np.arange(6))


def test_real_payments_need_an_index(file):
    path = file("Year,Pensions in today's money\n1,5\n2,4\n")
    study = {"portfolio.liabilities": str(path), "portfolio.pensions": {}}
    with pytest.raises(InputError, match=r"is real.*portfolio\.pensions"):
        check("pension", overrides=study)
    indexed = study | {"portfolio.pensions": {"Pensions in today's money": {"index": "prices"}}}
    assert check("pension", overrides=indexed)["reading"][0]["columns"][1]["basis"] == "real"


@pytest.fixture
def held(file):
    def read(content, **options):
        reading = Reading(FileOptions(**options))
        return read_holdings(file(content.replace("|", "\n")), reading, ["bonds", "stock"]).by_asset, reading.warnings

    return read


@pytest.mark.parametrize(
    "content",
    [
        "Class,Name,Value|Bonds,Gilts,70|Stock,Listed,30|Stock,thereof small firms,8",
        "Asset,Value|Bonds,70|of which linked,20|Stock,30",
        "Class,Long/Short,Value|Bonds,Long,70|Stock,Long,42|Stock,Short,12",
        "Class,Type,Value|Bonds,Long,70|Stock,Long,42|Stock,Short,12",
        "Ticker,Class,Value|SUM,Stock,11|ABC,Stock,19|G1,Bonds,70",
        "Class,Name,Value|Bonds,Short gilts,70|Stock,Listed,42|Stock,Short positions,12|Total,,100",
        "Ticker,Name,Class,Value|TOTAL,An oil firm,Stock,11|ABC,A bank,Stock,19|G1,A gilt,Bonds,70",
        "Our fund|Class,Value,Weight|Bonds,70,70%|Our fund|Class,Value,Weight|Stock,30,30%",
    ],
)
def test_rows_of_holdings_count_as_their_words_say(held, content):
    assert held(content) == ({"Bonds": 70, "Stock": 30}, [])


def test_a_second_table_of_holdings_is_not_added_in_silence(held):
    found, warnings = held(
        "Class,Value,Weight|Bonds,70,70|Stock,30,30|Looked through|Class,Value,Weight|Bonds,65,65|Stock,35,35"
    )
    assert found == {"Bonds": 70, "Stock": 30} and "2 blocks" in warnings[0]
    content = "Class,Value|Bonds,70|Another fund|Class,Value|Stock,30"
    with pytest.raises(InputError, match=r"files\.block"):
        held(content)
    assert held(content, block="all") == ({"Bonds": 70, "Stock": 30}, [])
    with pytest.raises(InputError, match="line 3: this may be a short position"):
        held("Class,Name,Value|Bonds,Gilts (short),70|Stock,Futures (short),12|Stock,Listed,42")
    content = "Class,Name,Value|Bonds,Gilts,70|Stock,Total,11|Stock,A bank,19"
    with pytest.raises(InputError, match=r"line 3: the total is 11\.00.*files\.rows"):
        held(content)
    assert held(content, rows={"line 3": "use"})[0] == {"Bonds": 70, "Stock": 30}


@pytest.fixture
def assumed(file):
    def read(content, **options):
        reading = Reading(FileOptions(**options))
        return read_assumptions(file(content.replace("|", "\n")), {}, {}, reading), reading.warnings

    return read


def test_real_returns_get_the_inflation_of_prices(assumed):
    table, warnings = assumed("Asset,Real compound return,Risk|Salary inflation,4,1|CPI,2,1|Stock,5,16")
    assert (table.assets["stock"].expected, table.inflation.expected) == pytest.approx((1.05 * 1.02 - 1, 0.02))
    assert "Salary inflation" in warnings[0]
    with pytest.raises(InputError, match=r"is real.*files\.basis"):
        assumed("Returns after inflation|Asset,Compound return,Risk|Stock,5,16")
    assert assumed("Asset,Real compound return,Risk|Stock,5,16", basis="nominal")[0].assets["stock"].expected == 0.05


def test_monthly_moments_are_those_of_twelve_months_in_a_row(assumed):
    stock = assumed("Asset,Arithmetic mean per month (%),Monthly volatility (%)|Stock,0.6,4.5")[0].assets["stock"]
    square = (1.006**2 + 0.045**2) ** 12
    assert (stock.expected, stock.volatility) == pytest.approx((1.006**12 - 1, np.sqrt(square - 1.006**24)))
    with pytest.raises(InputError, match=r"monthly.*files\.step"):
        assumed("Asset,Monthly arithmetic mean (%),Volatility (%)|Stock,0.6,16")
    for content in ("Asset,Arithmetic mean,Risk|Stock,0.6%,4.5%", "Asset,Weekly arithmetic mean,Risk|Bonds,0.1%,1%"):
        with pytest.raises(InputError, match=r"files\.step"):
            assumed(content)
    yearly = assumed("Asset,Compound return,Risk|Stock,7,16|Note: estimated from monthly returns")[0]
    assert yearly.assets["stock"].expected == 0.07


def test_a_title_above_some_headers_does_not_rename_the_others(tmp_path):
    rows = [["Spring edition", "Geometric returns and risks"], ["Currency", "Asset", "Return", "Volatility"]]
    WRITERS["xlsx"](tmp_path / "a.xlsx", {"A": [*rows, ["EUR", "Stock", 0.06, 0.15], ["USD", "Stock", 0.07, 0.16]]})
    table = read_assumptions(tmp_path / "a.xlsx", {}, {}, Reading(FileOptions(select={"Currency": "USD"})))
    assert (table.assets["stock"].expected, table.assets["stock"].volatility, table.is_compound) == (0.07, 0.16, True)


@pytest.mark.parametrize(
    "content",
    [
        ",Asset,Geometric,Risk,,1,2|1,Bonds,4%,6%,1,1.00|2,Stock,7%,16%,2,(0.20),1.00|,Inflation,2%,1%",
        "Asset,Geometric,Risk|Bonds,4%,6%|Stock,7%,16%||Asset,Bonds,Stock|Bonds,1,-0.2|Stock,-0.2,1",
    ],
    ids=["numbered, beside", "below"],
)
def test_one_file_may_hold_the_table_and_the_matrix(assumed, file, content):
    assert list(assumed(content)[0].assets) == ["bonds", "stock"]
    matrix = read_correlations(file(content.replace("|", "\n")), ["Stock", "Bonds"], Reading(), [])
    assert matrix.tolist() == [[1, -0.2], [-0.2, 1]]


def test_history_that_is_real_is_not_mixed_with_nominal(file):
    draws, months = np.random.default_rng(0), pd.period_range("2000-01", periods=80, freq="M", name="Date")
    names = ["Real estate", "Real Return", "Stock", "Stock (real)"]
    path = file(pd.DataFrame(draws.normal(0.005, 0.03, (80, 4)), months, names).to_csv())
    request = HistoryRequest([path])
    assert len(read_returns(request).units) == 3 and "Stock (real)" in request.reading.warnings[0]
    assert len(read_returns(HistoryRequest([path], options=FileOptions(basis="nominal"))).units) == 4


def test_a_monthly_scenario_set_is_not_read_as_yearly(file):
    growth = np.exp(np.random.default_rng(0).normal(0.004, 0.03, (10, 48)))
    levels = pd.DataFrame(np.hstack([np.ones((10, 1)), growth.cumprod(axis=1)]))
    expected = growth.reshape(10, 4, 12).prod(axis=2)[:, :3] - 1

    def read(content, **options):
        reading = Reading(FileOptions(**options))
        found = read_scenarios(file(content), "table", 3, True, reading)
        assert [column["numbers"] for column in reading.ledger()[0]["columns"] if column["title"] == "figures"] == [
            [[2, 37]]
        ]
        return found

    with pytest.raises(InputError, match=r"files\.step\.scenarios"):
        read(levels.to_csv(header=False, index=False))
    assert read(levels.to_csv(header=False, index=False), step={"scenarios": "month"}) == pytest.approx(expected)
    for header in (
        levels.columns.map("Month {}".format),
        (levels.columns / 12).round(4),
        pd.period_range("2030-12", periods=49, freq="M"),
    ):
        assert read(levels.set_axis(header, axis=1).to_csv(index=False)) == pytest.approx(expected)
