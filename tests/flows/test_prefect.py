"""One small study through Prefect's temporary server, and what the flows do around the steps."""

import asyncio
import json
import os
import sqlite3
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from markdown_it import MarkdownIt
from support import SMALL, command, flags, stored_tables

from branchwise import RunError, Study, run
from branchwise.flows.fan_out import batches
from branchwise.report import markdown
from branchwise.sampling.settings import Sampling
from branchwise.sampling.stopping import Iteration
from branchwise.tasks import pipeline
from branchwise.tasks.caching.job import Job
from branchwise.tasks.mode import Mode, in_mode
from branchwise.tasks.progress import Listener, listening

SETTINGS = SMALL | {"sampling.iterations": 2, "sampling.collapse": "mean", "evaluation.paths": 10}


def test_the_very_first_run_is_clean_and_gives_the_same_tables_as_without_prefect(tmp_path):
    home = {"PREFECT_HOME": str(tmp_path / "prefect")}
    done = command("run", "--out", tmp_path / "flows", *flags(SETTINGS), "--json", env=home)
    assert done.returncode == 0 and not any(word in done.stderr for word in ("Traceback", "Error", "INFO", "prefect."))
    result = json.loads(done.stdout)
    assert result["stop_reason"] == "iteration_limit" and os.path.isdir(result["iterations"][1]["smps"])
    with sqlite3.connect(tmp_path / "prefect/prefect.db") as database:
        tasks = Counter(database.execute("select name, state_name, run_count from task_run"))
        flows = [name for (name,) in database.execute("select name from flow_run order by created")]
        [(summary,)] = database.execute("select data from artifact")
    assert [tasks[step, "Completed", 1] for step in ("datagen", "scengen", "smps", "solve", "evpi")] == [2] * 5
    assert flows == [
        "frc",
        "frc, iteration 1",
        "frc, iteration 2",
        "frc, simple rules and policy paths",
        "frc, out-of-sample scores",
    ]
    assert "It stopped at iteration 2 of at most 2, because the limit" in summary and "Hold today" in summary
    run("frc", tmp_path / "plain", overrides=SETTINGS, prefect=False)
    assert stored_tables(tmp_path / "plain") == stored_tables(tmp_path / "flows")


class Reuse(Listener):
    def __init__(self):
        self.iterations, self.parts = [], []

    def finished(self, run, history, is_reused):
        if "replications" not in run:
            self.iterations.append(is_reused)

    def reused(self, what):
        self.parts.append(what)


def test_only_what_is_whole_is_said_to_be_reused(tmp_path, without_reports):
    def told():
        with listening(heard := Reuse()):
            run("frc", tmp_path, overrides=SETTINGS | {"evaluation.replications": 2}, prefect=False)
        return heard.iterations, heard.parts

    assert told() == ([False, False], [])
    before = stored_tables(tmp_path)
    os.truncate(tmp_path / "iterations/002/smps/problem.sto", 100)
    (tmp_path / "replications/001/iterations/001/duals.parquet").unlink()
    assert told() == ([True, False], ["frc, replication 2"]) and stored_tables(tmp_path) == before


def test_a_worker_with_other_code_refuses_a_job(tmp_path):
    job = Job(step="datagen", run=str(tmp_path), place="iterations/001", key="k", facts="{}", code="another")
    with in_mode(Mode.PLAIN), pytest.raises(RunError, match="differ from those of the run"):
        pipeline.datagen_task(job)


def test_the_shards_of_a_million_paths_fit_in_a_flows_parameters():
    facts = '{"today": [' + ", ".join(["123456789.12345678"] * 100) + "]}"
    jobs = [
        Job(step="fresh_paths", run="run", place="evaluation", key=str(n), facts=facts, part=n) for n in range(2000)
    ]
    shares = batches(jobs, len(jobs))
    assert [job for share in shares for job in share] == jobs
    assert max(sum(len(job.model_dump_json()) for job in share) for share in shares) < 512 * 1024


@pytest.mark.parametrize(
    "name", ["*a* _b_ ~~c~~", "a|b", "[x](y) ![x](y)", "<b>&amp;", "`a` \\", "# one", "1. one", "- one", "a\n\nb"]
)
def test_a_name_stays_text_in_markdown(name):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])

    def rendered(shown):
        return parser.render("\n\n".join([*markdown.warnings([shown]), markdown.table([shown], [[shown]])]))

    escaped = " ".join(name.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    assert rendered(name) == rendered("NAME").replace("NAME", escaped)


def test_the_summary_gives_the_figure_that_decides_the_stop_and_its_move():
    history = [
        Iteration(number, 100.0, evpi, 0.0, 10 * number, 11, {}, 1.0, {}, "tree", first_period)
        for number, (evpi, first_period) in enumerate([(3.0, 2.0), (9.0, 2.5), (20.0, 2.51)], 1)
    ]
    _, lead, table = markdown.iterations(history, [True, False, False], Sampling())
    assert (
        "which is **2.510**. It last moved by **+0.4%**, where 1.0% is allowed" in lead
        and "row: 1, and it needs 2" in lead
    )
    assert table.splitlines()[-2] == "| 2 | 20 | 100.000 | 9.000 | 2.500 | +25.0% | 1.0% | no |"


DIALOG = {"tree": {"branching": None, "partition": None}, "files": {"encoding": None}}  # as the UI sends it, in short


@pytest.mark.parametrize(
    ("sent", "edits", "is_own"),
    [
        ({}, {}, False),
        (Study().plain(), {}, False),
        (Study(seed=5).plain(), {"seed": 5}, True),
        (Study().plain() | {"evaluation": {"paths": 500, "scenarios": 36}}, {}, False),  # a schedule made in 0.2.0
        (Study(evaluation={"paths": 500}).plain(), {"evaluation.paths": 500}, True),
        ({"seed": 0, "risk": {"cvar_floor": None}}, {"seed": 0, "risk.cvar_floor": None}, True),
        (DIALOG, {}, False),
        (DIALOG | {"seed": 0}, {"seed": 0}, False),
        (DIALOG | {"name": "other"}, {"name": "other"}, True),
    ],
)
def test_what_was_given_is_told_from_what_the_ui_fills_in(sent, edits, is_own):
    from branchwise.flows.serving.choosing import form_edits, is_own_study

    assert (form_edits(sent), is_own_study(sent)) == (edits, is_own)


def test_a_worker_kills_a_run_for_its_state_and_not_for_an_old_event(monkeypatch):
    """Whether a replayed event reaches a real worker in time to do harm is a race, so the drills cannot show this."""
    from prefect._internal.observers import FlowRunCancellingObserver
    from prefect.events import Event
    from prefect.plugins import load_prefect_collections

    monkeypatch.setattr(load_prefect_collections()["branchwise"], "_PAUSES", [0])
    run, cancelling, killed = SimpleNamespace(id=uuid.uuid4()), [], []

    async def read_flow_runs(flow_run_filter):
        return cancelling

    async def hear():
        observer._handle_event(
            Event(event="Cancelling", resource={"prefect.resource.id": f"prefect.flow-run.{run.id}"})
        )
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})
        return list(killed)

    observer = FlowRunCancellingObserver(on_cancelling=killed.append)
    observer._client = SimpleNamespace(read_flow_runs=read_flow_runs)
    observer.add_in_flight_flow_run_id(run.id)
    with ThreadPoolExecutor(1) as apart:  # a browser's event loop may be running in this thread
        assert apart.submit(asyncio.run, hear()).result() == []
        cancelling.append(run)
        assert apart.submit(asyncio.run, hear()).result() == [run.id]
