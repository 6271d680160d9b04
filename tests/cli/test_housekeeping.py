"""What months of runs leave behind: SMPS files, old folders, and a history that nobody adds to."""

import datetime
import json
import os
import shutil
import time
import tracemalloc

import pytest
from click.testing import CliRunner
from support import QUICK, RELEASED_RUNS, SMALL, instance_for, made_up_history, solved, stored_tables

from branchwise import load_study, open_run, read_smps, run, solve
from branchwise.cli.main import branchwise
from branchwise.models.study.resolving import resolve
from branchwise.models.study.staleness import stale_history
from branchwise.smps import writer
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.store.lock import locked

pytestmark = pytest.mark.usefixtures("without_reports")

STUDY = SMALL | {"sampling.collapse": "mean", "sampling.tolerance": 0}


def test_a_study_keeps_the_smps_files_of_every_iteration_the_last_or_none_in_one_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def kept(which, iterations):
        settings = STUDY | {"solver.keep_smps": which, "sampling.iterations": iterations}
        rows = run("frc", overrides=settings, prefect=False).result["iterations"]
        assert sorted(map(str, tmp_path.glob("runs/*/iterations/*/smps"))) == [r["smps"] for r in rows if r["smps"]]
        if rows[-1]["smps"]:
            assert solve(read_smps(rows[-1]["smps"]).program).objective == pytest.approx(rows[-1]["objective"])
        return [row["number"] for row in rows if row["smps"]]

    assert [kept("last", 2), kept("last", 3), kept("none", 3), kept("all", 3)] == [[2], [3], [], [1, 2, 3]]
    [folder] = (tmp_path / "runs").iterdir()
    run("frc", "at once", overrides=STUDY, prefect=False)
    assert stored_tables(folder) == stored_tables(tmp_path / "at once")


def test_smps_files_are_written_in_pieces_that_change_nothing(tmp_path, monkeypatch):
    _, program, _ = solved(instance_for({"horizon.periods": [1, 1, 1], "tree.branching": [41, 23, 11]}))
    whole = b"".join(writer.smps_files(program)["problem.sto"])
    monkeypatch.setattr(writer, "_LINES_AT_ONCE", 500)
    files = writer.smps_files(program)
    tracemalloc.start()
    written = Artifact.save(Folder.at(tmp_path), "smps", "key", files, {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (tmp_path / "problem.sto").read_bytes() == whole and written.is_whole() and peak < len(whole) / 4


@pytest.fixture
def runs(tmp_path):
    """A run of one study from each of the last five years, and a stress."""
    for name, years in {"a": 5, "b": 4, "c": 3, "d": 2, "e": 1, "stress": 6}.items():
        folder = shutil.copytree(RELEASED_RUNS / ("stress" if name == "stress" else "run"), tmp_path / name)
        for file in folder.rglob("*"):
            os.utime(file, (0, time.time() - years * 365.5 * 86400))
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/run.json").write_text("{}")
    (tmp_path / "notes.txt").touch()
    return tmp_path


def listed(folder, *flags):
    return json.loads(CliRunner().invoke(branchwise, ["runs", str(folder), *flags, "--json"]).stdout)


def left(folder):
    return {one.name for one in folder.iterdir()} - {"mine", "notes.txt", "stress"}


def test_runs_are_listed_with_their_sizes_and_nothing_goes_unasked(runs):
    found = listed(runs, "--keep", "2")["runs"]
    assert [(one["name"], one["is_old"]) for one in found] == [
        ("stress", False),
        *zip("abcde", [1, 1, 1, 0, 0], strict=True),
    ]
    assert found[1]["bytes"] == sum(file.stat().st_size for file in (runs / "a").rglob("*") if file.is_file())
    assert listed(runs, "--prune")["status"] == "bad_input" and listed(runs / "a")["status"] == "bad_input"
    assert "3 old, in " in CliRunner().invoke(branchwise, ["runs", str(runs), "--keep", "2"]).stdout
    assert left(runs) == set("abcde")


def test_pruning_takes_runs_that_are_old_in_both_ways_and_leaves_the_newest_that_finished(runs):
    listed(runs, "--prune", "--keep", "1", "--older-than", "1200")
    assert left(runs) == set("cde")
    (runs / "e/result.json").unlink()
    listed(runs, "--prune", "--older-than", "0")
    assert left(runs) == set("de") and open_run(runs / "d").allocation.weight.sum() == pytest.approx(1)
    assert all((runs / name).exists() for name in ("mine/run.json", "notes.txt", "stress/result.json"))


def test_pruning_spares_a_run_that_is_written_or_read_or_holds_a_file_of_the_users(runs):
    about = json.loads((runs / "stress/run.json").read_text())
    about["request"]["run"] = Folder.at(runs / "b").url
    (runs / "stress/run.json").write_text(json.dumps(about))
    (runs / "c/iterations/minutes.docx").touch()
    (runs / "d/.DS_Store").touch()
    with locked(Folder.at(runs / "a")), locked(Folder.at(runs / "stress")):
        found = {one["name"]: one["kept_because"] for one in listed(runs, "--prune", "--keep", "1")["runs"]}
    assert [found[name] for name in "abc"] == ["in use", "in use", "holds iterations/minutes.docx"]
    assert left(runs) == set("abce")


@pytest.mark.parametrize("kind", ["run", "stress", "frontier", "backtest", "compare"])
def test_every_file_that_a_command_stores_is_known_as_its_own(tmp_path, kind):
    shutil.copytree(RELEASED_RUNS / kind, tmp_path / kind)
    assert [(one["kind"], one["kept_because"]) for one in listed(tmp_path)["runs"]] == [(kind, None)]


def test_so_is_every_file_that_a_run_stores_today(tmp_path, with_little_learning):
    run("frc", tmp_path / "run", overrides=QUICK | {"evaluation.replications": 1}, prefect=False)
    assert [one["kept_because"] for one in listed(tmp_path)["runs"]] == [None]


@pytest.mark.parametrize(
    ("more", "today", "is_stale"),
    [
        ({}, "2016-04-30", False),
        ({}, "2016-05-01", True),
        ({}, "2017-12-01", True),
        ({"market.every": "year"}, "2017-03-01", False),
        ({"market.every": "year"}, "2017-12-01", True),
        ({"market.to": "2015-12"}, "2030-01-01", False),
    ],
)
def test_a_history_is_stale_once_its_next_row_is_three_months_overdue(tmp_path, more, today, is_stale):
    made_up_history().to_csv(tmp_path / "returns.csv")
    study = load_study("frc", {"market.model": "lognormal", "market.history": str(tmp_path / "returns.csv")} | more)
    found = stale_history(study, resolve(study).fit, datetime.date.fromisoformat(today))
    assert [one.startswith("The history ends in 2015-12") for one in found] == [True] * is_stale
