"""The two promises: what was written against a release keeps working, and the runs that it stored open whole.

The records in `released/` and the runs in `stored/` were made by the releases themselves. Never regenerate them.
"""

import json
import shutil

import pytest
from released import surface
from support import ROOT

from branchwise import open_run, read_smps, run, solve
from branchwise.tasks.caching.job import Job

RECORDS = {file.stem: json.loads(file.read_text()) for file in (ROOT / "tests/released").glob("*.json")}


@pytest.fixture(params=sorted(RECORDS))
def released(request):
    return RECORDS[request.param]


def assert_still_callable(name, before, now):
    """Every call that worked means the same: arguments keep their places and defaults, and new ones are optional."""
    positional = [argument for argument in before if argument[1] != "KEYWORD_ONLY"]
    assert [argument[:2] for argument in now[: len(positional)]] == [argument[:2] for argument in positional], name
    defaults, known = {argument[0]: argument[2] for argument in now}, {argument[0] for argument in before}
    for argument, _, default in before:
        assert argument in defaults and default in ("required", defaults[argument]), (name, argument)
    assert "required" not in {default for argument, default in defaults.items() if argument not in known}, name


def test_public_names_keep_their_arguments(released):
    now = surface.public_names()
    assert not set(released["public_names"]) - set(now)
    for name, before in released["public_names"].items():
        if before is not None:
            assert_still_callable(name, before, now[name])


@pytest.mark.parametrize(
    "now",
    [
        [["b", "POSITIONAL_OR_KEYWORD", "1"], ["a", "POSITIONAL_OR_KEYWORD", "required"]],
        [["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "2"]],
        [["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "KEYWORD_ONLY", "1"]],
        [
            ["a", "POSITIONAL_OR_KEYWORD", "required"],
            ["b", "POSITIONAL_OR_KEYWORD", "1"],
            ["c", "KEYWORD_ONLY", "required"],
        ],
    ],
    ids=["swapped", "another default", "no longer positional", "newly required"],
)
def test_a_broken_signature_is_noticed(now):
    with pytest.raises(AssertionError):
        assert_still_callable("f", surface.arguments(lambda a, b=1: None), now)


def test_plug_ins_need_no_new_member(released):
    assert surface.contracts() == released["contracts"]


def test_commands_keep_their_flags(released):
    now = surface.commands()
    for command, parts in released["commands"].items():
        assert not set(parts) - set(now[command]), command


def test_studies_keep_their_keys(released):
    assert not set(released["study_keys"]) - set(surface.study_keys())


def test_json_keeps_its_keys(released, tmp_path):
    now = surface.printed_keys(tmp_path)
    for command, keys in released["printed_keys"].items():
        assert not set(keys) - set(now[command]), command


@pytest.mark.drill
def test_every_command_keeps_its_json_keys_for_a_pension_scheme(tmp_path):
    now = surface.pension_keys(tmp_path)
    for released in RECORDS.values():
        for command, keys in released.get("pension_keys", {}).items():
            assert not set(keys) - set(now[command]), command


def test_deployments_keep_their_entrypoints_and_parameters(released):
    """A drill starts them on a server, as the release stored them."""
    now = surface.deployments()
    for entrypoint, before in released["deployments"].items():
        assert [now[entrypoint][key] for key in ("flow", "pool")] == [before[key] for key in ("flow", "pool")]
        assert set(before.get("names") or [before["name"]]) <= set(now[entrypoint]["names"])
        assert_still_callable(entrypoint, before["arguments"], now[entrypoint]["arguments"])


def test_a_run_stored_in_format_1_still_opens_whole(tmp_path):
    stored = open_run(shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "run"))
    recorded = json.loads((tmp_path / "run/result.json").read_text())
    assert stored.allocation.hold.to_dict() == recorded["first_stage"] and len(stored.iterations) == 2
    for number, row in enumerate(stored.result["iterations"], 1):
        for name in ("tree", "paths", "holdings", "evpi"):
            assert len(stored.table(name, number)) == row["nodes"]
        assert all(len(stored.table(name, number)) for name in ("template", "coefficients", "decisions", "duals"))
        assert solve(read_smps(row["smps"]).program).objective == pytest.approx(row["objective"])
    assert len(stored.table("fresh_paths")) == 3 * 10 * 3
    for name in ("allocation", "comparison", "wealth", "mix", "iterations", "tree", "density"):
        assert stored.plot(name).axes
    assert surface.CliRunner().invoke(surface.cli, ["report", str(tmp_path / "run")]).exit_code == 0


def test_a_format_1_run_that_was_cut_short_continues_on_its_mean_paths(tmp_path):
    """It was stopped in its second iteration, before the solve. `expected.json` is from the same run left alone.

    The loop now regrows a tree in another way, so only the first iteration is the very same.
    """
    source = ROOT / "tests/stored/format-1-cut-short"
    expected = json.loads((source / "expected.json").read_text())
    folder = shutil.copytree(source / "run", tmp_path / "run")
    stored = run("frc", folder, overrides=expected["overrides"], prefect=False)
    assert stored.iterations.scenarios[1] == expected["scenarios"][0] and 90 <= stored.result["scenarios"] <= 100
    assert stored.iterations.objective[1] == pytest.approx(expected["objectives"][0], rel=1e-7)
    assert stored.result["out_of_sample"]["paths"] == 10 and (folder / "report.html").exists()

    started_again = run("frc", tmp_path / "again", overrides=expected["overrides"], prefect=False)
    assert stored.result["closed"] is None and started_again.result["closed"]
    assert stored.result["objective"] != pytest.approx(started_again.result["objective"], rel=1e-4)


def test_a_released_run_has_its_steps_done_by_this_release_once_and_then_continues_where_it_stopped(
    tmp_path, monkeypatch
):
    """An earlier release's steps may have had a fault that is now mended, so their files are not taken on trust."""
    source = ROOT / "tests/stored/format-1-cut-short"
    overrides = json.loads((source / "expected.json").read_text())["overrides"]
    folder, done, save = shutil.copytree(source / "run", tmp_path / "run"), [], Job.save

    def saved_until_the_second_solve(job, output):
        done.append(f"{job.place}/{job.step}")
        if done.count("iterations/002/solve") == 1 and job.step == "solve":
            raise KeyboardInterrupt
        return save(job, output)

    monkeypatch.setattr(Job, "save", saved_until_the_second_solve)
    with pytest.raises(KeyboardInterrupt):
        run("frc", folder, overrides=overrides, prefect=False)
    before = len(done)
    assert done[0] == "iterations/001/datagen" and before == 9
    run("frc", folder, overrides=overrides, prefect=False)
    assert [step for step in done[before:] if step < "iterations/003" and "iterations" in step] == [
        "iterations/002/solve",
        "iterations/002/evpi",
    ]


RUN_TABLES = ["tree", "paths", "holdings", "evpi", "fresh_paths", "policy", "value"]


@pytest.mark.parametrize(
    ("release", "kind", "tables", "plots"),
    [
        ("0.3.0", "run", RUN_TABLES, ["allocation", "glide_path", "risk_today", "contributions", "tornado"]),
        ("0.3.0", "explain", ["limits", "ranges", "assumptions"], ["tornado"]),
        ("0.2.0", "run", RUN_TABLES, ["allocation", "glide_path"]),
        ("0.2.0", "stress", ["paths"], ["cases"]),
        ("0.2.0", "frontier", ["frontier"], ["frontier", "allocations"]),
        ("0.2.0", "backtest", ["decisions", "wealth"], ["wealth", "drawdown", "weights", "turnover"]),
        ("0.2.0", "compare", ["inputs", "advice", "outlook"], ["changes"]),
    ],
)
def test_what_a_release_stored_for_a_pension_scheme_opens_whole(tmp_path, release, kind, tables, plots):
    folder = shutil.copytree(ROOT / "tests/stored" / release / kind, tmp_path / kind)
    stored, recorded = open_run(folder), json.loads((folder / "result.json").read_text())
    assert stored.kind == kind
    assert all(stored.result[key] == value for key, value in recorded.items() if key != "iterations")
    assert all(len(stored.table(name)) for name in tables) and all(stored.plot(name).axes for name in plots)
    for member in (*folder.glob("points/*"), *folder.glob("dates/*")):
        assert open_run(member).allocation.weight.sum() == pytest.approx(1)
    assert surface.CliRunner().invoke(surface.cli, ["report", str(folder)]).exit_code == 0
