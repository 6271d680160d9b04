"""A damaged run is rebuilt or refused, nothing but our own files is removed, and folders keep their names."""

import shutil
import unicodedata

import pytest
from support import QUICK, stored_tables

from branchwise import BranchwiseError, InputError, compare, open_run, run, stress
from branchwise.flows.serving.places import run_before
from branchwise.runs import write_report
from branchwise.store.folder import Folder

pytestmark = pytest.mark.usefixtures("without_reports", "with_little_learning")

STUDY = QUICK | {"market.model": "lognormal", "evaluation.replications": 1}
BARE = {"horizon.periods": [1], "tree.branching": [4], "sampling.iterations": 1, "evaluation.paths": 0}


def rerun(folder, **more):
    return run("frc", folder, overrides=STUDY | more, prefect=False)


@pytest.fixture(scope="module")
def original(tmp_path_factory, without_reports, with_little_learning):
    rerun(folder := tmp_path_factory.mktemp("original"))
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


DAMAGE = {
    "deleted": lambda file: file.unlink(),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:50]),
    "replaced": lambda file: file.write_text("{}"),
}
COMMANDS = {
    "stress": lambda folder, out: stress(folder, out, prefect=False),
    "compare": lambda folder, out: compare(folder, folder, out, prefect=False),
    "report": lambda folder, out: write_report(folder),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    ("name", "readers"),
    [
        ("run.json", COMMANDS),
        ("study.json", COMMANDS),
        ("learning/value.parquet", ["stress"]),
        ("evaluation/fresh_paths.parquet", ["compare", "report"]),
        ("replications/001/result.json", ["compare"]),
        ("learning/round-2/decisions.parquet", []),
    ],
)
def test_a_damaged_file_is_refused_by_its_readers_and_rebuilt_by_run(folder, original, tmp_path, name, readers, damage):
    DAMAGE[damage](folder / name)
    for reader in readers:
        with pytest.raises(BranchwiseError, match=f"{name} is missing or damaged"):
            COMMANDS[reader](folder, tmp_path / reader)
    assert rerun(folder).result["out_of_sample"] == open_run(original).result["out_of_sample"]
    assert stored_tables(folder) == stored_tables(original)


def test_a_stress_refuses_a_value_function_that_is_gone_or_is_anothers(folder, tmp_path):
    shutil.copy(folder / "learning/round-1/value.parquet", folder / "learning/value.parquet")
    for _ in range(2):
        with pytest.raises(BranchwiseError, match=r"value\.parquet is missing or damaged"):
            stress(folder, tmp_path / "stress", prefect=False)
        shutil.rmtree(folder / "learning", ignore_errors=True)


def test_a_damaged_description_lets_no_other_study_in(folder, original):
    (folder / "run.json").write_text("")
    with pytest.raises(InputError, match="another study, which differs in seed"):
        rerun(folder, seed=4)
    (folder / "study.json").write_text("")
    with pytest.raises(InputError, match=r"no readable study\.json says what was run"):
        rerun(folder)
    assert stored_tables(folder) == stored_tables(original)


def test_a_question_with_a_damaged_description_is_answered_again(folder, tmp_path):
    before = stress(folder, tmp_path / "stress", prefect=False).result
    (tmp_path / "stress/run.json").write_text("{")
    with pytest.raises(InputError, match="holds the output of `branchwise stress`"):
        rerun(tmp_path / "stress")
    assert stress(folder, tmp_path / "stress", prefect=False).result == before


def test_only_our_own_unfinished_files_are_removed(folder, tmp_path):
    theirs = ["x.1234abcd.partial", "iterations/001/members.parquet.1234abcd.partial", "notes.json.deadbeef.partial"]
    ours = ["result.json.branchwise-0123abcd.partial", "iterations/001/paths.parquet.0123abcd.partial"]
    for name in (*theirs, *ours):
        (folder / name).touch()
    rerun(folder)
    assert {file.relative_to(folder).as_posix() for file in folder.rglob("*.partial")} == set(theirs)
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / theirs[0]).touch()
    with pytest.raises(InputError, match="holds other files"):
        rerun(tmp_path / "theirs")


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("Pensionskasse Zürich", "Pensionskasse-Zürich"),
        (unicodedata.normalize("NFD", "Zürich"), "Zürich"),
        ("企業年金 基金", "企業年金-基金"),
        ("पेंशन निधि", "पेंशन-निधि"),
        ("年" * 80, "年" * 60),
        ("../a: b*", "a-b"),
        ("?", "study"),
    ],
    ids=range(7),
)
def test_a_folder_keeps_the_letters_of_its_studys_name(tmp_path, monkeypatch, name, stem):
    monkeypatch.chdir(tmp_path)
    run("frc", overrides=BARE | {"name": name}, prefect=False)
    assert [folder.name[:-9] for folder in (tmp_path / "runs").iterdir()] == [stem]


def test_a_scheduled_run_is_compared_with_its_own_funds_last_run_under_any_name(tmp_path):
    names = {"study-20260101-0600-aaaaaaaa": "企業年金", "study-20260201-0600-bbbbbbbb": "厚生年金"}
    for folder, name in names.items():
        run("frc", tmp_path / folder, overrides=BARE | {"name": name}, prefect=False)
    found = run_before(Folder.at(tmp_path / "企業年金-20260301-0600-cccccccc"), "企業年金")
    assert found == Folder.at(tmp_path / "study-20260101-0600-aaaaaaaa")
