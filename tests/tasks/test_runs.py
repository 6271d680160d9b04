"""Run folders, without Prefect: what is stored, what is redone, and what is never overwritten."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest
from support import EXAMPLES, QUICK, SMALL, assert_same_program, random_program, stored_tables

from branchwise import InputError, RunError, open_run, read_smps, run, solve
from branchwise.models.study import Study
from branchwise.models.study.resolving import resolve
from branchwise.numerics import threads
from branchwise.store import tables
from branchwise.store.folder import Folder
from branchwise.tasks import evpi
from branchwise.tasks.evaluation import policy_paths
from branchwise.tasks.progress import Listener, listening
from branchwise.tasks.runs.opening import as_begun, opened

pytestmark = pytest.mark.usefixtures("without_reports")

SETTINGS = SMALL | {"evaluation.paths": 20, "sampling.tolerance": 0}
STEPS = 3 * 5 + 2 * 5 + 1 + 5  # three iterations, two rounds of learning, their check, the test and the reasons


class Recorder(Listener):
    def __init__(self):
        self.steps = set()

    def doing(self, what):
        if ": " in what:
            self.steps.add(what.partition(",")[0])


def redone(folder, **more):
    with listening(recorder := Recorder()):
        run("frc", folder, overrides=SETTINGS | more, prefect=False)
    return recorder.steps


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    assert len(redone(folder)) == STEPS
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_the_same_seed_gives_the_same_tables_on_any_number_of_cores(original, tmp_path, monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 1)
    redone(tmp_path / "same")
    assert stored_tables(tmp_path / "same") == stored_tables(original)
    redone(tmp_path / "other", seed=1)
    assert open_run(tmp_path / "other").result["objective"] != open_run(original).result["objective"]


def test_the_stored_files_hold_what_the_result_says(original):
    stored = open_run(original)
    for row in stored.result["iterations"]:
        assert solve(read_smps(row["smps"]).program).objective == pytest.approx(row["objective"], rel=1e-8)
    decisions = pd.read_parquet(original / "iterations/003/decisions.parquet").set_index("name")
    assert decisions.value["hold[0,stock]"] == stored.allocation.hold["stock"] == stored.table("holdings").hold_stock[0]
    assert stored.table("evpi", 1).evpi[0] == stored.iterations.evpi[1]
    assert (stored.table("evpi", 1).action == "branch").sum() == stored.iterations["actions.branch"][1] > 0
    assert (stored.allocation.weight > 0.01).sum() >= 2 and stored.allocation.trade.sum() < 0


def test_a_second_identical_run_redoes_nothing(folder):
    assert redone(folder) == set()


def test_raising_the_limit_of_iterations_extends_a_run(folder, tmp_path):
    steps = redone(folder, **{"sampling.iterations": 4})
    assert {step.partition(":")[0] for step in steps} - {"evaluation"} == {"iteration 004"}
    redone(tmp_path / "straight", **{"sampling.iterations": 4})
    assert stored_tables(folder) == stored_tables(tmp_path / "straight")
    with pytest.raises(InputError, match="already holds 4 iterations"):
        redone(folder)


def test_only_what_is_deleted_or_damaged_is_rebuilt(folder, original):
    (folder / "iterations/001/smps/problem.sto").unlink()
    (folder / "iterations/003/tree.parquet").unlink()
    (folder / "iterations/003/receipts/evpi.json").write_text("{")
    damaged = folder / "iterations/002/decisions.parquet"
    damaged.write_bytes(damaged.read_bytes()[:-100])
    with pytest.raises(RunError, match=r"decisions\.parquet is missing or damaged"):
        open_run(folder).table("decisions", 2)
    assert redone(folder) == {"iteration 001: smps", "iteration 002: solve", "iteration 003: evpi"}
    assert stored_tables(folder) == stored_tables(original)


def test_changed_code_redoes_everything(folder, monkeypatch):
    monkeypatch.setattr("branchwise.tasks.caching.job.code_digest", lambda: "edited")
    assert len(redone(folder)) == STEPS


def test_an_edited_input_file_is_recomputed(tmp_path):
    study = shutil.copytree(EXAMPLES / "tutorial", tmp_path / "fund") / "fund.toml"
    settings = {"tree.branching": [5, 5, 5], "sampling.iterations": 1, "evaluation.paths": 0}
    before = run(study, tmp_path / "run", overrides=settings, prefect=False).result["objective"]
    history = study.with_name("returns.csv")
    history.write_text("".join(history.read_text().splitlines(True)[:-60]))
    assert run(study, tmp_path / "run", overrides=settings, prefect=False).result["objective"] != before


def test_another_studys_run_or_other_files_are_never_overwritten(folder, original, tmp_path):
    with pytest.raises(InputError, match="another study, which differs in seed"):
        redone(folder, seed=5)
    assert stored_tables(folder) == stored_tables(original)
    with pytest.raises(InputError, match="holds other files"):
        redone(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["run"]


def test_two_runs_cannot_write_one_folder_and_a_dead_one_does_not_block(folder):
    holder = f"""
from branchwise.store.folder import Folder
from branchwise.store.lock import locked
with locked(Folder({str(folder)!r})):
    print(flush=True); input()"""
    with subprocess.Popen([sys.executable, "-c", holder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        with pytest.raises(InputError, match="Another run is writing"):
            redone(folder)
        process.kill()
    assert redone(folder) == set()


def test_shards_give_the_same_answers(original, tmp_path, monkeypatch):
    monkeypatch.setattr(evpi, "SCENARIOS_PER_SHARD", 40)
    monkeypatch.setattr("branchwise.tasks.evaluation.objective.PATHS_PER_SHARD", 8)
    assert {"iteration 001: regrets-002", "evaluation: out-of-sample scores-003"} <= redone(tmp_path)
    whole, sharded = open_run(original), open_run(tmp_path)
    assert sharded.table("evpi", 1).evpi.to_numpy() == pytest.approx(whole.table("evpi", 1).evpi, abs=1e-5)
    assert sharded.result["out_of_sample"]["mean"] == pytest.approx(whole.result["out_of_sample"]["mean"], rel=1e-6)


def test_an_uneven_partition_and_two_stages_work_throughout(tmp_path):
    partition = [[1, 2, 5], [1, 2, 6], [1, 2, 7], [1, 3, 8], [1, 4, 9], [1, 4, 10]]
    uneven = {"horizon.periods": [1, 1], "tree.partition": partition}
    two = {"horizon.periods": [3], "tree.branching": [6], "sampling.criterion": "marginal"}
    for name, settings in (("uneven", uneven), ("two", two)):
        more = {"sampling.iterations": 3, "evaluation.paths": 10}
        sizes = run("frc", tmp_path / name, overrides=settings | more, prefect=False).iterations.scenarios
        assert sizes[1] == 6 and sizes[3] > 6


@pytest.mark.parametrize("seed", range(8))
def test_a_program_survives_parquet(tmp_path, seed):
    program, folder = random_program(seed), Folder.at(tmp_path)
    for name, content in (tables.program_tables(program) | {"tree.parquet": tables.tree_table(program.tree)}).items():
        folder.write(name, content)
    assert_same_program(tables.read_program(folder, tables.read_tree(folder)), program)


def test_a_newer_format_is_refused(folder):
    (folder / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="newer Branchwise"):
        open_run(folder)


def test_the_policys_paths_can_be_cut_finer_without_changing_any_score(tmp_path, monkeypatch):
    """The control variate and CVaR's threshold are fitted to many paths at once, which must still be all of them."""
    settings = QUICK | {"market.model": "lognormal", "evaluation.paths": 62, "risk.cvar_weight": 0.3}
    whole = run("frc", tmp_path / "whole", overrides=settings, prefect=False).table("fresh_paths")
    monkeypatch.setattr(policy_paths, "_FEWEST_PATHS", 15)
    cut = run("frc", tmp_path / "cut", overrides=settings, prefect=False).table("fresh_paths")
    assert len(list(tmp_path.glob("cut/evaluation/parts/policy_paths-*"))) == 4
    pd.testing.assert_frame_equal(cut, whole, atol=1e-3)


def test_the_bound_takes_the_first_paths_and_stays_above_the_policy(tmp_path, monkeypatch):
    monkeypatch.setattr("branchwise.tasks.evaluation.objective.PATHS_PER_SHARD", 60)
    monkeypatch.setattr("branchwise.tasks.evaluation.scoring._BOUND_DECISIONS", 0)
    settings = QUICK | {"evaluation.paths": 180, "evaluation.bound_paths": 100}
    done = run("frc", tmp_path, overrides=settings, prefect=False)
    ends = done.table("fresh_paths").query("strategy == 'policy' and stage == 2")
    assert ends.foresight.notna().tolist() == [True] * 120 + [False] * 60
    gap = (ends.foresight - (ends.value + ends.cvar_term - ends.luck)).mean()
    assert done.result["best_possible"]["mean"] - done.result["out_of_sample"]["mean"] == pytest.approx(gap) and gap > 0


def test_a_run_of_an_earlier_release_keeps_the_paths_that_were_then_the_default(tmp_path):
    folder, former = Folder.at(tmp_path), Study(evaluation={"paths": 500}).plain()
    about = {"format_version": 1, "kind": "run", "version": "0.2.0", "study": former}
    folder.write_json("run.json", about)
    assert as_begun(folder, Study()) == (Study(), [])  # it names `bound_paths`, so its 500 was chosen
    del former["evaluation"]["bound_paths"]
    folder.write_json("run.json", about)
    study, [note] = as_begun(folder, Study())
    assert study.evaluation.paths == 500 and "evaluation.paths = 500" in note


def test_such_a_run_keeps_those_paths_each_time_that_it_is_continued(tmp_path):
    folder, former = Folder.at(tmp_path), Study(evaluation={"paths": 500}).plain()
    del former["evaluation"]["bound_paths"]
    folder.write_json("run.json", {"format_version": 1, "kind": "run", "version": "0.2.0", "study": former})
    for _ in range(2):
        study, _notes = as_begun(folder, Study())
        with opened(folder, study, resolve(study)):
            assert study.evaluation.paths == 500
