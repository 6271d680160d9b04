"""How much sooner two workers finish a large study than one, where each has a core to itself. Linux only.

    python benchmarks/workers.py [--paths 20000] [--release PATH]

Each time is that of one deployed run under `branchwise up`, from its creation to its end, with a cold cache. The server
and the parent share the first worker's core. --release names an earlier release's command, to time that too.
"""

import argparse
import itertools
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil

CORES = sorted(os.sched_getaffinity(0))[:2]


def pin(process, core):
    """Its threads, and whatever they start, which then sees one core and runs one thread."""
    for thread in process.threads():
        os.sched_setaffinity(thread.id, {core})


def timed_run(api, study):
    deployment = api.get("deployments/name/branchwise-study/study").json()["id"]
    started, body = time.perf_counter(), {"parameters": {"study_file": study, "out": "run"}}
    run = api.post(f"deployments/{deployment}/create_flow_run", json=body).json()["id"]
    while (state := api.get(f"flow_runs/{run}").json()["state"])["type"] in ("SCHEDULED", "PENDING", "RUNNING"):
        time.sleep(1)
    assert state["type"] == "COMPLETED", state
    return time.perf_counter() - started


def measure(branchwise, workers, paths):
    """The seconds, and the table of out-of-sample paths."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "large.toml").write_text(f"evaluation.paths = {paths}\n")
        environment = os.environ | {"PREFECT_HOME": f"{folder}/prefect"}
        command = [branchwise, "up", "--port", "0", "--workers", str(workers)]
        with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as up:
            try:
                said = "".join(itertools.takewhile(lambda line: "Ctrl-C" not in line, up.stdout))
                for process in psutil.Process(up.pid).children():
                    pin(process, CORES["worker-2" in process.cmdline()])
                address = re.search(r"http://\S+/api", said)[0]
                with httpx.Client(base_url=address, timeout=60, trust_env=False) as api:
                    seconds = timed_run(api, f"{folder}/large.toml")
            finally:
                up.send_signal(signal.SIGINT)
        return seconds, Path(folder, "run/evaluation/fresh_paths.parquet").read_bytes()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--paths", type=int, default=20_000)
    parser.add_argument("--release")
    given, own = parser.parse_args(), Path(sys.executable).with_name("branchwise")
    (one, alone), (two, shared) = (measure(own, workers, given.paths) for workers in (1, 2))
    assert alone == shared
    print(f"One worker: {one:.0f} s. Two: {two:.0f} s, which is {one / two:.2f} times faster, with the same table.")
    if given.release:
        before = measure(given.release, 2, given.paths)[0]
        print(f"The release with two: {before:.0f} s, or {before / two:.2f} times as long.")
