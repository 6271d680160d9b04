import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import BRANCHWISE, EXAMPLES, command, financial_planning, instance_for, solved

from branchwise import open_run, write_smps
from branchwise.program.extensions import Row, extend


@pytest.fixture
def problem(tmp_path):
    write_smps(financial_planning(), tmp_path / "plan")
    return tmp_path / "plan"


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["--help"], 0),
        (["run", "--set", "sede=1"], 2),
        (["run", "--set", "portfolio.min_weight=0.9"], 2),
        (["solve", "plan", "--evpi"], 0),
    ],
)
def test_help_bad_input_and_solve_do_not_load_prefect(problem, arguments, code):
    done = command(*arguments, cwd=problem.parent, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == code and "Traceback" not in done.stderr
    assert " click" in done.stderr and " prefect" not in done.stderr


def test_solve_prints_one_json_object_and_stores_tables(problem, tmp_path):
    done = command(
        "solve", problem / "problem.sto", "--evpi", "--json", "--method", "benders", "--out", tmp_path / "out"
    )
    result = json.loads(done.stdout)
    assert (result["status"], result["stages"], result["scenarios"], result["nodes"]) == ("optimal", 4, 8, 15)
    assert [result[key] for key in ("objective", "wait_and_see", "evpi", "vss")] == pytest.approx(
        [-1.514085, 10.497004, 12.011089, 2.273835]
    )
    assert result["first_stage"]["hold[0,stock]"] == pytest.approx(41.4793, abs=1e-4)
    assert {"read", "solve", "evpi"} <= set(result["seconds"]) and "pass 2" in done.stderr
    assert pd.read_parquet(tmp_path / "out/evpi.parquet").evpi[2] == pytest.approx(10.420201)
    assert set(open_run(tmp_path / "out").table("duals").name) >= {"value[0]", "outcome[3]"}
    (tmp_path / "out/report.html").unlink()
    assert command("report", tmp_path / "out").returncode == 0 and (tmp_path / "out/report.html").exists()


def test_exit_codes_tell_bad_input_from_a_failed_solve(problem, tmp_path):
    write_smps(
        extend(financial_planning(), 1, [], [Row("floor", 99, 100)], [("floor", "wealth[1]", 1.0)]), tmp_path / "bad"
    )
    done = command("solve", tmp_path / "bad", "--json")
    assert done.returncode == 1 and json.loads(done.stdout)["status"] == "infeasible" and "floor" in done.stderr
    for arguments in (
        ["solve", tmp_path / "nothing"],
        ["report", problem],
        ["solve", problem, "--out", problem],
        ["run", "wattson"],
    ):
        done = command(*arguments)
        assert done.returncode == 2 and not done.stdout and len(done.stderr.splitlines()) == 1


def test_init_writes_a_study_and_never_overwrites(tmp_path):
    assert command("init", "watson", cwd=tmp_path).returncode == 0
    assert instance_for(study=tmp_path / "study.toml").study.portfolio.model == "calm"
    assert command("init", cwd=tmp_path).returncode == 2 and "calm" in (tmp_path / "study.toml").read_text()


def test_calibrate_reports_the_fit(history):
    window = ["--from", "1972-01", "--to", "1991-12", "--column", "price=SP500", "--column", "date=Date"]
    fit = json.loads(command("calibrate", "brennan-schwartz", *history, *window, "--json").stdout)
    assert fit["parameters"]["volatility"]["short_rate"] == pytest.approx(0.23472, abs=1e-5)
    assert "239 steps from 1972-01 to 1991-12" in command("calibrate", "brennan-schwartz", *history, *window).stdout


def test_calibrate_takes_any_returns():
    done = command("calibrate", "var", EXAMPLES / "tutorial/returns.csv", "--order", "2")
    assert done.returncode == 0 and "lags[1][3]" in done.stdout and "equities_log_return" in done.stdout


def heed_ctrl_c():
    """A shell makes its background jobs ignore it, and they pass that on."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("method", ["highs", "benders", "tree"])
def test_ctrl_c_stops_a_solver_in_mid_solve(tmp_path_factory, method):
    folder = tmp_path_factory.getbasetemp() / "large"
    if not folder.exists():
        instance = instance_for(
            {"tree.branching": [30, 10, 10, 10], "horizon.periods": [1] * 4, "sampling.shocks": "plain"}
        )
        write_smps(solved(instance)[1], folder)
    with subprocess.Popen(
        [BRANCHWISE, "solve", folder, "--method", method], stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as process:
        assert "solving" in process.stderr.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130 and "Traceback" not in process.stderr.read()
