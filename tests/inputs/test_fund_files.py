"""Liabilities, cash flows and holdings in the forms that people have them, and `branchwise check`."""

import json

import pytest
from click.testing import CliRunner
from ledgers import told
from support import EXAMPLES
from workbooks import WRITERS

from branchwise import InputError, check
from branchwise.cli.main import branchwise
from branchwise.inputs.fund.holdings import read_holdings
from branchwise.inputs.fund.payments import read_payments
from branchwise.inputs.options import FileOptions
from branchwise.inputs.reading import Reading

PAID = {"Retired": [5000, 4200, 3100], "Deferred": [0, 700, 1900]}
HELD = {"Bonds": 6500, "Equities": 3000}
ROWS = "{},5000,0|{},4200,700|{},3100,1900"
PLAIN = "Year,Retired,Deferred|" + ROWS.format(1, 2, 3)
THOUSANDS = "1,5,0|2,4.2,0.7|3,3.1,1.9"


@pytest.fixture
def paid(file):
    def read(content, subject="liabilities", **options):
        reading = Reading(FileOptions(**options))
        return read_payments(file(content.replace("|", "\n")), reading, subject).by_class, told(reading)

    return read


@pytest.fixture
def held(file):
    def read(content, assets=("bonds", "equities"), **options):
        reading = Reading(FileOptions(**options))
        return read_holdings(file(content.replace("|", "\n")), reading, assets).by_asset, told(reading)

    return read


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (PLAIN, ""),
        ("Year,Retired (GBP),Deferred [GBP]|3,3100,1900|2,4200,700|1,5000,0", ""),
        ("A scheme of 2 billion, rounded to the nearest thousand||" + PLAIN, ""),
        ("Year,Retired,Deferred|" + ROWS.format("Year 1", "Year 2", "Year 3"), ""),
        ("Year,Retired,Deferred|" + ROWS.format(0.5, 1.5, 2.5), "parts of years"),
        ("Year,Retired,Deferred|" + ROWS.format(2031, 2032, 2033), "2031 is taken as year 1"),
        (",Retired,Deferred|" + ROWS.format("FY31", "FY32", "FY33"), "FY31 is taken as year 1"),
        ("Scheme year,Retired,Deferred|" + ROWS.format("2010/11", "2011/12", "2012/13"), "2010/11 is taken as year 1"),
        ("Year ending,Retired,Deferred|" + ROWS.format(*(f"31 March {y}" for y in (2031, 2032, 2033))), "2030-03-31"),
        ("Date,Retired,Deferred|" + ROWS.format(*(f"01/04/{y}" for y in (2031, 2032, 2033))), "is in year 1"),
        (
            "As at 31 December 2030||Year,Retired,Deferred|2030,9,9|" + ROWS.format(2031, 2032, 2033),
            "line 4: before the valuation date",
        ),
        (
            "Date,Retired,Deferred|2031-06-30,2500,0|2031-12-31,2500,0|2032-06-30,2200,300|2032-12-31,2000,400"
            "|2033-06-30,1600,900|2033-12-31,1500,1000",
            "added together",
        ),
        (
            "Class,2031,2032,2033,Total|Retired,5000,4200,3100,12300|Deferred,-,700,1900,2600|Total,5000,4900,5000,",
            "total",
        ),
        ("In $000|,1,2,3|Retired,5,4.2,3.1|Deferred,0,0.7,1.9", "thousands"),
        (
            "Year,Class,Amount|1,Retired,5000|2,Retired,4200|3,Retired,3100|2,Deferred,700|3,Deferred,1900",
            "names the class",
        ),
        ("Year,All members,Retired,Deferred|1,5000,5000,0|2,4901,4200,700|3,5000.5,3100,1900", "All members"),
        ("Year,Retired,Deferred,Total payments,PV|1,5000,0,5000,1|2,4200,700,4900,1|3,3100,1900,5000,1", "PV"),
        ("Year,Retired,Deferred,Contributions|1,-5000,0,9|2,-4200,-700,9|3,-3100,-1900,9", "sign is changed"),
        (PLAIN + "|Total,12300,2600||Present value,9000,2000|Discount rate,4%,", "summary"),
        ("Year,Retired,Deferred|1,5000,|2,4200,700|3,3100,1900", "nil"),
        ("Year,Retired,Deferred|1,$ 5000, $ -  |2,$ 4200,$ 700|3,$ 3100,$ 1900", "nil"),
        ("Payments in thousands of euros||Year,Retired,Deferred|" + THOUSANDS, "thousands"),
        ("Year,Retired,Deferred|" + THOUSANDS + "|Note: all figures in £'000", "thousands"),
        ("Year,Retired,Deferred|,EUR 000s,EUR 000s|" + THOUSANDS, "thousands"),
        (",Retired,Deferred|Year ending,£000,£000|" + THOUSANDS, "thousands"),
        ("Year,Retired (in 1000 EUR),Deferred (€1000)|" + THOUSANDS, "thousands"),
        ("Units:,£k|Year,Retired,Deferred|" + THOUSANDS, "thousands"),
        ("Year,Retired kEUR,Deferred (TEUR)|" + THOUSANDS, "thousands"),
        ("Year,Retired ($m),Deferred ($000)|1,0.005,0|2,0.0042,0.7|3,0.0031,1.9", "millions"),
        ("Year,Retired,Deferred|1,5k,0|2,£4.2K,700|3,0.0031m,1.9 thousand", "A scale in a cell"),
    ],
)
def test_payments_in_any_form(paid, content, note):
    found, notes = paid(content)
    assert found == PAID and note in notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("700", "#REF!"), "line 3: Deferred has the spreadsheet error #REF!"),
        (PLAIN.replace("700", ""), "line 3: Deferred has no amount"),
        (PLAIN.replace("5000", ""), "line 2: Retired has no amount"),
        (PLAIN.replace("700", "n/a"), "line 3: 'n/a' under Deferred"),
        (PLAIN.replace("700", "-700"), "both signs, with negative ones under Deferred"),
        (PLAIN.replace("|2,", "|4,"), "no row for year 2"),
        (PLAIN.replace("|2,", "|1,"), "line 3: year 1 is listed twice"),
        (PLAIN + "|0,1,1", "line 5: year 0 is today"),
        (PLAIN + "|4-10,9,9", "line 5: '4-10' under Year is not one year"),
        (PLAIN + "|Thereafter,9,9", "line 5: 'Thereafter'"),
        (PLAIN + "||Second basis|" + PLAIN, r"2 blocks.*files\.block"),
        ("Year,A,B,Total|1,5,1,9|2,4,1,9", r"Total in table\.csv is not the sum.*payment_columns"),
        ("Year,A (£000),B|1,5,1|2,4,1", r"but not B.*files\.scale"),
        ("Year,A (GBP),B (EUR)|1,5,1|2,4,1", r"different currencies, EUR \(€\) and GBP"),
        ("Year,Basis,A|1,low,5|2,low,4|1,high,6|2,high,5", r"each Basis.*files\.select"),
    ],
)
def test_payments_that_cannot_be_read(paid, content, message):
    with pytest.raises(InputError, match=message):
        paid(content)


def test_classes_keep_their_names(paid):
    names = ["Age 65+", "Flat rate pensions", "Final salary", "Income drawdown", "Refunds of contributions"]
    assert list(paid(f"Year,{','.join(names)}|1,1,2,3,4,5|2,1,2,3,4,6")[0]) == names
    grouped = "Year,Retired,,Deferred,,Total|,Men,Women,Men,Women,|1,5,4,3,2,14|2,6,4,3,1,14"
    assert list(paid(grouped)[0]) == ["Retired Men", "Retired Women", "Deferred Men", "Deferred Women"]


def test_settings_for_payments(paid):
    calendar = "Year,Retired (m),Retired (f)|" + ROWS.format(2031, 2032, 2033)
    assert paid(calendar, valuation_date="2029-12-31")[0]["Retired (m)"] == [0, 5000, 4200, 3100]
    assert paid(calendar, valuation_date="2031-08-31")[0]["Retired (f)"] == [700, 1900]
    assert paid("In millions|" + PLAIN, scale={"liabilities": 1}, payment_columns=["deferred"])[0] == {
        "Deferred": PAID["Deferred"]
    }


@pytest.mark.parametrize(
    ("title", "flows", "note"),
    [("Amount", [3, 5], ""), ("Withdrawals", [-3, -5], "sign is changed"), ("Pension", [3, 5], "money coming in")],
)
def test_cash_flows_are_positive_in(paid, title, flows, note):
    found, notes = paid(f"Year,{title}|1,3|2,5", "cash_flows")
    assert found == {title: flows} and note in notes
    assert paid(f"Year,{title}|2,(5.5)|1,3", "cash_flows")[0] == {title: [3, -5.5]}


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("Asset,Amount|Bonds,6500|Equities,3000", ""),
        ("Asset;Market Value|Bonds;6.500,00|Equities;3.000|Total;9.500,00", "line 4: a total"),
        ("Asset,Amount|Bonds,6500|Equities,3000|,9500", "line 4: a total"),
        ("Asset,Amount|Total fund,9500|Bonds,6500|Equities,3000", "line 2: a total"),
        ("Asset,Amount|Bonds,6500|Equities,3000|Total,9530", "add up to 9,500.00"),
        ('Asset,Amount|Bonds,"6,500"|Equities,"3,000"', "parting thousands"),
        ("Asset,Value (£000)|Bonds,6.5|Equities,3", "thousands"),
        (
            "Asset,Units,Book value,Market value,% of fund|Bonds,5,1,6500,68|Equities,7,2,3000,32",
            "Left out, Units, Book value and % of fund",
        ),
        (
            "Asset,Ccy,Value (local),Value (base)|Bonds,JPY,900000,6500|Equities,USD,4000,3000",
            "Left out, Value (local)",
        ),
        ("Asset,Currency,Market value GBP|Bonds,JPY,6500|Equities,USD,3000", ""),
        ("Name,Sector,Amount|Total Return Fund,Bonds,6000|Gilt,bonds,500|TotalEnergies,Equities,3000", "added up"),
        (
            "Class,Security,Value|Bonds,One,6000|,Two,500|Bonds Total,,6500|Equities,Three,3000|,Subtotal,3000"
            "|Grand Total,,9500",
            "the one above",
        ),
        (
            "Class,Security,Value|Bonds,,6500|Bonds,One,6000|Bonds,Two,500|Equities,,3000|Equities,Three,3000",
            "a total of other rows",
        ),
        (
            "Description,Units,Value|Bonds,,|One,1,6000|Two,2,500|Total bonds,,6500|Equities,,|Three,3,3000"
            "|Total equities,,3000|Net assets,,9500",
            "a total of other rows",
        ),
        ("Asset,Security,Amount|Bonds,One,3250|Bonds,One,3250|Equities,Two,3000", "repeats a row on line 3"),
    ],
)
def test_holdings_in_any_form(held, content, note):
    found, notes = held(content)
    assert found == HELD and note in notes


def test_an_asset_that_happens_to_equal_the_others_is_no_total(held):
    assert held("Asset,Amount|Cash,20|Bonds,30|Equities,50")[0] == {"Cash": 20, "Bonds": 30, "Equities": 50}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Asset,Amount|Bonds,6500|Equities,3000|Total,9900", r"add up to 9,500.00.*files\.rows"),
        ("asset,amount|stock,60%", "needs amounts of money"),
        ("asset,weight|stock,0.6|bonds,0.4", "holds shares of the fund"),
        ("asset,amount|stock,1|consols,", "line 3"),
        ("asset,amount|stock,€1|consols,$2", r"\$ and EUR"),
        ("asset,currency,amount|stock,EUR,1|consols,THB,2", r"EUR \(€\) and THB"),
        ("asset,amount,value|stock,10,500|consols,4,200", r"amount or value.*holding_columns"),
        ("Allocation (%)||asset,amount|stock,60|consols,40", "holds shares of the fund"),
        ("asset,holding,price|stock,10,5|consols,4,2", r"holding may be units.*holding_columns"),
        ("asset,value EUR,value USD|stock,10,11|consols,4,5", r"value EUR or value USD.*holding_columns"),
        ("date,asset,value|2030-12-31,stock,1|2031-12-31,stock,2", r"different dates.*files\.select"),
    ],
)
def test_holdings_that_cannot_be_read(held, content, message):
    with pytest.raises(InputError, match=message):
        held(content)


def test_settings_for_holdings(held):
    content = "Account,Kind,A,B|x,Bonds,6500,1|x,Equities,3000,2|y,Bonds,9,3"
    assert held(content, (), holding_columns={"asset": "Kind", "amount": "A"}, select={"Account": "x"})[0] == HELD


def test_check_shows_what_was_understood():
    study = str(EXAMPLES / "tutorial/fund.toml")
    found = json.loads(CliRunner().invoke(branchwise, ["check", study, "--json"]).stdout)
    assert found == check(study) and found["holdings"]["Bonds"] == 42e6 and not found["warnings"]
    assert found["liabilities"]["Pensioners"][:2] == [5.2e6, 4.84e6]
    value = sum(paid / 1.045**year for one in found["liabilities"].values() for year, paid in enumerate(one, 1))
    assert found["funding_ratio"] == pytest.approx(sum(found["holdings"].values()) / value)
    for one in found["series"]:
        assert found["market"]["assets"][one["name"]] == pytest.approx(
            {k: one[k] for k in ("mean", "volatility")}, rel=0.01
        )
    shown = CliRunner().invoke(branchwise, ["check", study]).stdout
    assert all(part in shown for part in ("Equities (%) in returns.csv", "42,000,000", "Pensioners", "3 decisions"))


@pytest.mark.parametrize("study", ["frc", "watson", "pension"])
def test_the_built_in_studies_are_plausible(study):
    assert not check(study)["warnings"]


def test_check_flags_what_is_implausible(file):
    study, small = EXAMPLES / "tutorial/fund.toml", file("Asset,Amount\nBonds,95\n")
    assert "one scale" in check(study, overrides={"portfolio.holdings": str(small)})["warnings"][0]
    assert "one scale" in check(overrides={"portfolio.cash_flows": [0, 5e6, 0, 0]})["warnings"][0]
    in_percent = {"market.model": "lognormal", "market.parameters.mean": [0.03, 0.05, 0.7]}
    assert "stock has a mean log return of 70.0%" in check(overrides=in_percent)["warnings"][0]
    with pytest.raises(InputError, match=r"files\.select names the column Acount"):
        check(study, overrides={"files.select.Acount": 1})


def test_one_workbook_may_hold_the_whole_fund_in_one_currency(tmp_path):
    def checked(currency):
        flows = [["Year", f"Amount ({currency})"], [1, -300], [2, -200]]
        WRITERS["xlsx"](path, {"Assets": [["Asset", "Amount (EUR)"], ["Stock", 9000]], "Flows": flows})
        files = {"portfolio.holdings": str(path), "portfolio.cash_flows": str(path)}
        return check(overrides=files | {"files.sheet": {"holdings": "Assets", "cash_flows": "Flows"}})

    path = tmp_path / "fund.xlsx"
    assert checked("€")["cash_flows"] == [-500, 0, 0, 0]
    with pytest.raises(InputError, match="holdings and the payments are in different currencies"):
        checked("USD")
