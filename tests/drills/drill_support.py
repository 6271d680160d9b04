"""A running service, and a client for it."""

import contextlib
import itertools
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
from support import BRANCHWISE, QUICK, SMALL

SETTINGS = SMALL | {"evaluation.paths": 10}
TINY = QUICK | {"sampling.collapse": "mean", "evaluation.paths": 0}
PREFECT = str(Path(sys.executable).with_name("prefect"))

# The FRC model, with faults that a test turns on by creating a file beside it.
FAULTY = """
import os, time
from pathlib import Path
from branchwise.models.portfolios.frc import Frc

HERE = Path(__file__).parent

class Faulty(Frc):
    def coefficients(self, paths, times):
        if len(paths.tree) > 50:
            if (HERE / "fail").exists() and (HERE / "run/iterations/003").exists():
                raise ValueError("planted fault")
        if (HERE / "hang").exists() and (HERE / "run/replications").exists():
            (HERE / "process").write_text(str(os.getpid()))
            time.sleep(600)
        while (HERE / "wait").exists() and any(HERE.glob((HERE / "wait").read_text() or "none")):
            (HERE / "waiting").touch()
            time.sleep(0.2)
        return super().coefficients(paths, times)
"""


def write_study(file, settings):
    file.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
    return str(file)


def faulty_study(folder, fault, content="", settings=SETTINGS):
    """The fault `wait` holds the run for as long as that file is there, once the path that it names exists."""
    (folder / "faulty.py").write_text(FAULTY)
    (folder / fault).write_text(content)
    return write_study(folder / "study.toml", settings | {"portfolio.model": "faulty.py:Faulty"})


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.5)
    return found


def is_alive(process):
    listed = subprocess.run(["ps", "-o", "stat=", "-p", str(process)], capture_output=True, text=True).stdout
    return bool(listed.strip()) and "Z" not in listed


def _parents():
    rows = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid="], text=True).splitlines()
    return dict(map(int, row.split()) for row in rows)


def parent_of(process):
    return _parents().get(process)


def descendants(process):
    parents, found = _parents(), {process}
    while more := {child for child, parent in parents.items() if parent in found} - found:
        found |= more
    return found


class Server:
    """A client of the Prefect server at `ui`, for processes that have `environment`."""

    ui, environment, login = "", None, None

    def api(self, method, path, body=None):
        response = httpx.request(
            method, f"{self.ui}/api/{path}", json=body, auth=self.login, timeout=60, trust_env=False
        )
        return response.raise_for_status().json() if response.content else None

    def is_healthy(self):
        with contextlib.suppress(httpx.HTTPError):
            return self.api("GET", "health")
        return False

    def deployment(self, name):
        is_released = name in ("study", "iteration", "replication", "shard")
        return self.api("GET", f"deployments/name/branchwise-{name}/{'default' if is_released else name}")

    def start(self, name="study", **parameters):
        body = {"parameters": parameters, "state": {"type": "SCHEDULED"}}
        return self.api("POST", f"deployments/{self.deployment(name)['id']}/create_flow_run", body)["id"]

    def set_state(self, run, kind, **more):
        self.api("POST", f"flow_runs/{run}/set_state", {"state": {"type": kind, **more}})

    def state(self, run):
        return self.api("GET", f"flow_runs/{run}")["state"]

    def ended(self, run):
        wait_for(lambda: self.state(run)["type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED"), 400)
        return self.state(run)

    def children(self, run):
        body = {"flow_runs": {"parent_flow_run_id": {"any_": [run]}}, "sort": "START_TIME_ASC"}
        return self.api("POST", "flow_runs/filter", body)

    def states(self, run):
        found = self.api("GET", f"flow_run_states/?flow_run_id={run}")
        return [state["name"] for state in sorted(found, key=lambda state: state["timestamp"])]

    def retry(self, run):
        self.set_state(run, "SCHEDULED", name="AwaitingRetry")  # what the UI's Retry button sends

    def summary(self, run):
        """The run's one artifact."""
        shown = {"flow_run_id": {"any_": [run]}, "type": {"not_any_": ["result"]}}  # that is Prefect's, and hidden
        [only] = self.api("POST", "artifacts/filter", {"artifacts": shown})
        return only

    def scheduled(self, deployment, times, **schedule):
        """Add a schedule that is due at each second from now, so many `times`. Gives its runs, once they all exist."""
        soon = datetime.now(UTC) + timedelta(seconds=8)
        rule = {"rrule": f"DTSTART:{soon:%Y%m%dT%H%M%S}Z\nRRULE:FREQ=SECONDLY;COUNT={times}"}
        [added] = self.api("POST", f"deployments/{deployment['id']}/schedules", [{"schedule": rule} | schedule])
        own = {"flow_runs": {"deployment_id": {"any_": [deployment["id"]]}}, "sort": "EXPECTED_START_TIME_ASC"}

        def created():
            runs = self.api("POST", "flow_runs/filter", own)
            return [run["id"] for run in runs if (run["created_by"] or {}).get("id") == added["id"]]

        return wait_for(created, 30)

    @contextlib.contextmanager
    def without_workers(self):
        """Their pool is paused, so a parent does all its work itself."""
        self.api("PATCH", "work_pools/branchwise-work", {"is_paused": True})
        try:
            yield
        finally:
            self.api("PATCH", "work_pools/branchwise-work", {"is_paused": False})

    @contextlib.contextmanager
    def crashing_after(self, seconds):
        """The automation takes a shorter silence for a crash, shorter even than that between two heartbeats."""
        [automation] = self.api("POST", "automations/filter", {})
        usual = {key: automation[key] for key in ("name", "trigger", "actions")}
        self.api("PUT", f"automations/{automation['id']}", usual | {"trigger": usual["trigger"] | {"within": seconds}})
        try:
            yield automation["id"]
        finally:
            self.api("PUT", f"automations/{automation['id']}", usual)

    def prefect(self, *arguments, cwd=None, **environment):
        done = subprocess.run(
            [PREFECT, *arguments],
            cwd=cwd,
            env=self.environment | environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stdout + done.stderr


class Service(Server):
    """`branchwise up`. By default its study is a small one named monthly."""

    def __init__(self, folder, branchwise=BRANCHWISE, workers=2, flags=None):
        self.folder = folder
        self.environment = os.environ | {
            "PREFECT_HOME": str(folder / "prefect"),
            "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "4",
        }
        self.study = write_study(folder / "monthly.toml", SETTINGS | {"name": "monthly", "seed": 77})
        flags = ["--study", self.study] if flags is None else flags
        arguments = [branchwise, "up", "--port", "0", "--workers", str(workers), *flags]
        self.process = subprocess.Popen(arguments, cwd=folder, env=self.environment, stdout=subprocess.PIPE, text=True)

    def __enter__(self):
        self.said = "".join(itertools.takewhile(lambda line: "Ctrl-C" not in line, self.process.stdout))
        self.ui = re.search(r"http://127\.0\.0\.1:\d+", self.said)[0]
        self.environment["PREFECT_API_URL"] = f"{self.ui}/api"
        return self

    def __exit__(self, *exception):
        started = descendants(self.process.pid)
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(90) == 0
        wait_for(lambda: not any(map(is_alive, started)), 30)

    def start_runs_directly(self):
        """Skip the process in which a worker prepares each run's folder. Drills with their own servers keep it."""
        for pool in ("branchwise-studies", "branchwise-work"):
            template = self.api("GET", f"work_pools/{pool}")["base_job_template"]
            template["variables"]["properties"]["command"]["default"] = shlex.join(
                [sys.executable, "-m", "prefect.engine"]
            )
            self.api("PATCH", f"work_pools/{pool}", {"base_job_template": template})

    def processes(self, word):
        """Those that `up` has started with `word` among their arguments."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with contextlib.suppress(psutil.NoSuchProcess):
                if word in child.cmdline():
                    found.append(child)
        return found
