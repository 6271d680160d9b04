"""Retry always resumes: after a cancel, with a child that never starts, and after a silence."""

import contextlib
import signal
import subprocess
import sys

from drill_support import TINY, faulty_study, wait_for
from support import flags

# The command line, with less patience for a child that stays Pending.
IMPATIENT = """
import datetime, signal, sys
from branchwise.flows.serving import workers
from branchwise.cli.main import main

signal.signal(signal.SIGINT, signal.default_int_handler)  # tests that run in the background inherit an ignored one
workers.LONGEST_START = datetime.timedelta(seconds=int(sys.argv.pop(1)))
main()
"""


def test_a_run_that_is_retried_at_once_after_a_cancel_lives_and_reuses_its_replication(service, tmp_path):
    settings = TINY | {"evaluation.replications": 2}
    study = faulty_study(tmp_path, "wait", "run/replications/001/result.json", settings)
    with service.without_workers():  # so the parent does them in turn
        started = service.start(study_file=study, out=str(tmp_path / "run"))
        wait_for((tmp_path / "waiting").exists)
    for _ in range(2):  # the second cancel finds the first among the events that are replayed, and must still work
        service.set_state(started, "CANCELLING")
        assert service.ended(started)["type"] == "CANCELLED"
        (tmp_path / "waiting").unlink()
        service.retry(started)
        wait_for(lambda: (tmp_path / "waiting").exists() or service.state(started)["type"] == "CANCELLED")
        assert service.state(started)["type"] == "RUNNING"
    (tmp_path / "wait").unlink()
    assert service.ended(started)["type"] == "COMPLETED"
    children = [(child["name"], child["state"]["type"]) for child in service.children(started)]
    assert [state for name, state in children if name.endswith("replication 1")] == ["COMPLETED"]
    assert {state for _, state in children} <= {"COMPLETED", "CANCELLED", "CRASHED"}
    assert "Reused from an earlier attempt: study, replication 1." in service.summary(started)["data"]


@contextlib.contextmanager
def stuck_child(service, folder, patience):
    """A run from the command line, and its child, which a worker has taken and then never starts."""
    settings = flags(TINY | {"name": folder.name, "evaluation.replications": 1})
    command = [sys.executable, "-c", IMPATIENT, str(patience), "run", "--out", folder, *settings]
    workers = service.processes("branchwise-work")
    for worker in workers:
        worker.suspend()
    try:
        with subprocess.Popen(command, env=service.environment) as parent:
            named = {"flow_runs": {"name": {"any_": [f"{folder.name}, replication 1"]}}}
            [child] = wait_for(lambda: service.api("POST", "flow_runs/filter", named), 60)
            service.set_state(child["id"], "PENDING")
            yield parent, child["id"]
    finally:
        for worker in workers:
            worker.resume()


def test_a_child_that_stays_pending_is_taken_back(service, tmp_path):
    with stuck_child(service, tmp_path / "stuck", patience=1) as (parent, child):
        assert parent.wait(90) == 0
    assert "never started it" in service.state(child)["message"]
    assert (tmp_path / "stuck/replications/001/result.json").exists()


def test_ctrl_c_leaves_no_child_pending(service, tmp_path):
    with stuck_child(service, tmp_path / "interrupted", patience=600) as (parent, child):
        parent.send_signal(signal.SIGINT)
        assert parent.wait(60) == 130
    assert service.state(child)["type"] == "CANCELLED"


def test_a_run_that_is_silent_but_alive_is_never_marked_crashed(service, tmp_path):
    with service.crashing_after(10) as automation:
        started = service.start(study_file=faulty_study(tmp_path, "wait", "run", TINY), out=str(tmp_path / "run"))
        fired = {"event": {"prefix": ["prefect.automation.action.executed"]}}
        fired |= {"resource": {"id": [f"prefect.automation.{automation}"]}}
        before = service.api("POST", "events/filter", {"filter": fired})["total"]
        wait_for(lambda: service.api("POST", "events/filter", {"filter": fired})["total"] > before, 90)
        (tmp_path / "wait").unlink()
    assert service.ended(started)["type"] == "COMPLETED" and "Crashed" not in service.states(started)
