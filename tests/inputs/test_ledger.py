"""The account of every cell, the pins that fix a reading, and the order of warnings."""

import json
import shutil
import tomllib
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import random_files
from click.testing import CliRunner
from ledgers import unaccounted
from support import EXAMPLES
from workbooks import WRITERS

from branchwise import InputError, PensionFund, calibrate, check, load_study
from branchwise.cli.main import branchwise
from branchwise.inputs.fund.holdings import read_holdings
from branchwise.inputs.ledger import TableAccount, Use
from branchwise.inputs.options import FileOptions
from branchwise.inputs.parsing import grid
from branchwise.inputs.reading import Reading


@pytest.mark.parametrize("kind", random_files.KINDS)
def test_a_known_table_in_any_form_is_read_whole_or_refused_with_its_cause(kind, tmp_path):
    read, outcomes = random_files.KINDS[kind][1], Counter()
    for seed in range(60):
        case, path = random_files.written(kind, seed, tmp_path)
        try:
            found, reading = read(path, FileOptions())
        except InputError as error:
            is_open = any(cause in str(error) for cause in case.causes)
            assert is_open or "files." in str(error), seed
            outcomes["open" if is_open else "asked"] += 1
            continue
        assert random_files.is_right(found, case.expected), seed
        assert not unaccounted(reading.ledger(), case.rows), seed
        assert random_files.is_right(read(path, FileOptions(by_file=reading.pinned()))[0], case.expected), seed
        outcomes["read"] += 1
    assert outcomes["read"] >= 30 and outcomes["asked"] <= 2, outcomes


def test_a_cell_without_an_entry_is_refused():
    account = TableAccount("a.csv", None, "holdings", due={"rows": {1, 2}, "columns": {1}})
    account.enter("rows", [1], Use("header"))
    with pytest.raises(InputError, match=r"a\.csv: nothing says what row 2 holds"):
        account.balance()


def test_the_ledger_names_every_sheet_row_and_column(tmp_path):
    rows = [["Fund (£000)"], ["Asset", "Value", "Cost"], ["Bonds", 6.5, 1], ["Stock", 3, 2], ["Total", 9.5, 3]]
    WRITERS["xlsx"](tmp_path / "a.xlsx", {"Notes": [["Made up"]], "Fund": rows})
    read_holdings(tmp_path / "a.xlsx", reading := Reading())
    table, spare = reading.ledger()
    assert (spare["sheet"], spare["used"], spare["reason"]) == ("Notes", False, "it holds no table")
    assert [(row["numbers"], row["role"] or row["reason"]) for row in table["rows"]] == [
        ([[1, 1]], "title or note"),
        ([[2, 2]], "header"),
        ([[3, 4]], "position"),
        ([[5, 5]], "a total of other rows"),
    ]
    assert [(column["title"], column["used"], column["unit"]) for column in table["columns"]] == [
        ("Asset", True, ""),
        ("Value", True, "thousands of GBP"),
        ("Cost", False, ""),
    ]
    assert not reading.warnings


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(EXAMPLES / "tutorial", tmp_path / "fund") / "fund.toml"


def pinned(study):
    lines = CliRunner().invoke(branchwise, ["check", str(study), "--pin"]).stdout
    study.write_text(study.read_text() + lines)
    return tomllib.loads(lines)["files"]["by_file"]


def test_check_shows_the_ledger_and_pins_change_nothing(study):
    before = check(study)
    assert [entry["read_as"] for entry in before["reading"]] == ["history", "holdings", "liabilities"]
    assert "returns.csv, read as history" in CliRunner().invoke(branchwise, ["check", str(study)]).stdout
    assert pinned(study) == before["pins"] == check(study)["pins"]
    after = check(study)
    assert all(after[key] == before[key] for key in ("series", "holdings", "liabilities", "market", "warnings"))


def test_pinned_files_are_not_read_another_way(study):
    returns, table = study.with_name("returns.csv"), pd.read_csv(study.with_name("returns.csv"), index_col=0)
    plain = table.rename(columns=lambda title: title.removesuffix(" (%)"))
    plain.to_csv(returns)
    pinned(study)
    (plain / 100).to_csv(returns)
    assert {column["unit"] for column in check(study)["series"]} == {"percent"} and check(study)["warnings"]
    plain.assign(Gold=plain.Bonds[::-1].to_numpy()).to_csv(returns)
    with pytest.raises(InputError, match=r"returns\.csv now has Gold.*files\.by_file"):
        check(study)
    plain.to_csv(renamed := study.with_name("next month.csv"))
    with pytest.raises(InputError, match=r"files\.by_file names returns\.csv, but the files are next month"):
        check(study, overrides={"market.history": [str(renamed)]})


def test_each_file_can_have_its_own_options(file):
    north = file(
        "Date;North\n" + "".join(f"{2000 + i};1.{100 + 37 * i % 90 + 9 * i}\n" for i in range(20)), name="n.csv"
    )
    south = file(
        "Date;South\n" + "".join(f"{2000 + i};1,{100 + 53 * i % 90 + 9 * i}\n" for i in range(20)), name="s.csv"
    )
    files = {"kinds": "level", "decimal": ".", "by_file": {"s": {"decimal": ","}}}
    assert calibrate("lognormal", north, south, files=files).parameters["assets"] == ["north", "south"]


def test_a_file_that_gives_nothing_is_an_error_unless_it_is_spare(file):
    returns, months = EXAMPLES / "tutorial/returns.csv", pd.period_range("2010-01", periods=60, freq="M")
    rates = file(pd.DataFrame({"10y yield": np.linspace(3, 4, 60)}, months).to_csv(index_label="Date"))
    with pytest.raises(InputError, match=r"table\.csv would change nothing"):
        calibrate("lognormal", returns, rates)
    spare = calibrate("lognormal", returns, rates, columns={"bonds": "Bonds"}).reading[1]
    assert (spare["file"], spare["used"], spare["reason"]) == ("table.csv", False, "spare (not chosen)")


def test_history_that_the_study_overrides_is_spare(study):
    stated = load_study(study).plain()
    parameters = calibrate(stated["market"]["model"], study.with_name("returns.csv")).parameters
    history = check(study, overrides={"market.parameters": parameters})["reading"][0]
    assert not history["used"] and "market.parameters" in history["reason"]


def test_the_gravest_warning_comes_first_and_notes_are_none(file):
    table = pd.read_csv(EXAMPLES / "tutorial/returns.csv", index_col=0).iloc[:48]
    table = table.assign(**{"10y yield": np.linspace(3, 4, 48)})
    table.iloc[20, 1] = 250
    found = json.loads(
        CliRunner().invoke(branchwise, ["calibrate", "lognormal", str(file(table.to_csv())), "--json"]).stdout
    )
    outlier, *_, left_out, short = found["warnings"]
    assert outlier.startswith(f"{table.columns[1]} in table.csv changes by +250% in {table.index[20][:7]}")
    assert "10y yield" in left_out and "only 4.0 years" in short


def test_an_object_keeps_the_ledger_of_its_frames(recwarn):
    payments = pd.DataFrame({"Pensioners (£000)": [5.0, 4.0]}, pd.Index([1, 2], name="year"))
    fund = PensionFund(holdings={"bonds": 9000}, liabilities=payments, discount_rate=0.04)
    assert fund.reading[0]["columns"][1]["unit"] == "thousands of GBP" and "thousands" in fund._repr_html_()
    assert not recwarn


@pytest.mark.parametrize("content", ["Asset,Amount\n" + "Bonds,1\n" * 101, "Asset" + ",Amount" * 600 + "\nBonds,1\n"])
def test_a_table_past_the_limit_is_refused_before_it_is_parsed(file, monkeypatch, content):
    monkeypatch.setattr(grid, "MAX_ROWS", 100)
    monkeypatch.setattr(grid, "MAX_CELLS", 500)
    monkeypatch.setattr(grid, "collect", None)
    with pytest.raises(InputError, match="more than 1,000,000 rows"):
        read_holdings(file(content), Reading())
