"""A running service, and a client for it."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx
from support import BRANCHWISE, SMALL

SETTINGS = SMALL | {"evaluation.paths": 10}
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
        return super().coefficients(paths, times)
"""


def write_study(file, settings):
    file.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
    return str(file)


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


class Service:
    def __init__(self, folder, branchwise=BRANCHWISE, workers=2):
        self.folder = folder
        self.environment = os.environ | {
            "PREFECT_HOME": str(folder / "prefect"),
            "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "5",
        }
        self.study = write_study(folder / "monthly.toml", SETTINGS | {"name": "monthly", "seed": 77})
        arguments = [branchwise, "up", "--port", "0", "--workers", str(workers), "--study", self.study]
        self.process = subprocess.Popen(arguments, cwd=folder, env=self.environment, stdout=subprocess.PIPE, text=True)

    def __enter__(self):
        self.ui = re.search(r"http://127\.0\.0\.1:\d+", self.process.stdout.readline())[0]
        self.environment["PREFECT_API_URL"] = f"{self.ui}/api"
        return self

    def __exit__(self, *exception):
        started = descendants(self.process.pid)
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(90) == 0
        wait_for(lambda: not any(map(is_alive, started)), 30)

    def api(self, method, path, body=None):
        response = httpx.request(method, f"{self.ui}/api/{path}", json=body, timeout=60, trust_env=False)
        return response.raise_for_status().json() if response.content else None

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
