"""The flows on Prefect's temporary server."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from collections import Counter

import pytest
from support import QUICK, SMALL, command, flags, stored_tables

from branchwise import frontier, open_run, run
from branchwise.numerics.threads import thread_count

STEPS = ("datagen", "scengen", "smps", "solve", "evpi")
SETTINGS = SMALL | {"sampling.iterations": 2}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


def run_command(home, out, settings=SETTINGS, *more):
    """The finished process, and how often each task ended in each state."""
    done = command("run", "--out", home / out, *flags(settings), *more, env={"PREFECT_HOME": str(home / "prefect")})
    with sqlite3.connect(home / "prefect/prefect.db") as database:
        rows = database.execute(
            "select name, state_name, run_count from task_run where created >="
            " (select max(created) from flow_run where parent_task_run_id is null)"
        )
        return done, Counter(row for row in rows if row[0] in STEPS)


@pytest.fixture(scope="module")
def first(home):
    return run_command(home, "first", SETTINGS, "--json")


def test_a_second_run_is_all_cache_hits_except_for_a_deleted_file(home, first):
    (home / "first/iterations/002/smps/problem.cor").unlink()
    done, states = run_command(home, "second")
    assert [line.split()[:2] for line in done.stderr.splitlines() if "scenarios  " in line] == [
        ["iteration", "1"],
        ["iteration", "2"],
    ]
    assert done.stdout.strip().startswith("The fund holds 100.00.")
    assert [(name, count) for (name, state, _), count in states.items() if state != "Cached"] == [("smps", 1)]
    assert states.total() == 10 and len(stored_tables(home / "second")) == len(stored_tables(home / "first")) + 1


def test_a_changed_transaction_cost_reuses_the_first_datagen(home, first):
    _, states = run_command(home, "dearer", SETTINGS | {"portfolio.transaction_cost": 0.01, "sampling.iterations": 1})
    assert {name: state for name, state, _ in states} == dict.fromkeys(STEPS, "Completed") | {"datagen": "Cached"}
    environment = {"PREFECT_HOME": str(home / "prefect")}
    shutil.rmtree(home / "dearer")
    assert "Removed 0" not in command("cache", "--prune", env=environment).stdout
    assert "Removed 0" in command("cache", "--prune", env=environment).stdout
    assert "datagen" in command("cache", env=environment).stdout


def test_the_same_bonds_in_another_order_give_a_cold_runs_tables(home, first, tmp_path):
    study = {"horizon.periods": [1, 1], "evaluation.paths": 0, "sampling.collapse": "mean", "sampling.iterations": 1}
    study |= {"sampling.max_scenarios": 100, "market.model": "assumptions", "market.parameters.curve.term_premium": 0}
    bonds = [("market.parameters.bonds.short.duration", 2), ("market.parameters.bonds.long.duration", 30)]
    for name, order in (("ordered", bonds), ("swapped", bonds[::-1])):
        assert run_command(home, name, study | dict(order))[0].returncode == 0
    run("frc", tmp_path, overrides=study | dict(bonds[::-1]), prefect=False)
    assert stored_tables(home / "swapped") == stored_tables(tmp_path) != stored_tables(home / "ordered")


FLAKY = """
from pathlib import Path
from branchwise.models.portfolios.frc import Frc

class Flaky(Frc):
    def coefficients(self, paths, times):
        if len(paths.tree) > 50 and not (marker := Path(__file__).with_suffix(".failed")).exists():
            marker.touch()
            raise ConnectionError("the database went away")
        return super().coefficients(paths, times)

    def model(self, times, assets):
        model = super().model(times, assets)
        model.wealth[1].setlb(1000)
        return model
"""


def test_a_transient_fault_is_retried_and_infeasibility_is_not(home, first):
    (home / "flaky.py").write_text(FLAKY)
    done, states = run_command(home, "flaky", SETTINGS | {"portfolio.model": f"{home}/flaky.py:Flaky"})
    assert done.returncode == 1 and "Infeasible at stage 1" in done.stderr and "Traceback" not in done.stderr
    assert states["scengen", "Completed", 2] == states["solve", "Failed", 1] == 1


@pytest.mark.parametrize(
    ("given", "expected"), [({}, "false 1"), ({"PREFECT_SERVER_ANALYTICS_ENABLED": "true"}, "true None")]
)
def test_usage_reporting_is_off_unless_turned_on(given, expected):
    code = "import branchwise.flows, os; print(*map(os.getenv, ['PREFECT_SERVER_ANALYTICS_ENABLED', 'DO_NOT_TRACK']))"
    clean = {
        key: value
        for key, value in os.environ.items()
        if key not in ("DO_NOT_TRACK", "PREFECT_SERVER_ANALYTICS_ENABLED")
    }
    assert subprocess.check_output([sys.executable, "-c", code], env=clean | given, text=True).strip() == expected


def test_a_script_with_no_main_guard_has_a_frontiers_points_solved_by_a_task_runner(home, first, tmp_path):
    small = QUICK | {"sampling.collapse": "mean", "market.model": "lognormal"}
    script = f"import branchwise\nprint('once')\nbranchwise.frontier('frc', 'out', values=[0, 1], overrides={small})"
    (tmp_path / "script.py").write_text(script)
    environment = os.environ | {"PREFECT_HOME": str(home / "prefect")}
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=environment, text=True) == "once\n"
    with sqlite3.connect(home / "prefect/prefect.db") as database:
        points = database.execute("select state_name, labels from flow_run where name like 'frc, point _'").fetchall()
    assert [state for state, _ in points] == ["Completed"] * 2
    processes = {json.loads(labels)["branchwise.process"] for _, labels in points}
    assert len(processes) == min(thread_count(), 2)
    alone = frontier("frc", tmp_path / "alone", values=[0, 1], overrides=small, prefect=False)
    assert open_run(tmp_path / "out").table("frontier").equals(alone.table("frontier"))
