"""Everything that `branchwise up` runs: a server with its UI, the deployments, and workers, all on loopback."""

import contextlib
import os
import socket
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from branchwise.errors import InputError, RunError
from branchwise.flows import children
from branchwise.flows.serving.server import own_server
from branchwise.flows.serving.surroundings import prefect_home
from branchwise.models.study.loading import BUILT_IN, load_study

_STOP_SECONDS = 15


@dataclass(frozen=True)
class Service:
    api: str
    workers: dict[str, subprocess.Popen[bytes]]

    @property
    def ui(self) -> str:
        return self.api.removesuffix("/api")

    def stopped_workers(self) -> list[str]:
        return [name for name, process in self.workers.items() if process.poll() is not None]


@contextlib.contextmanager
def service(port: int, workers: int, study: str, cron: str | None) -> Iterator[Service]:
    """One worker for the studies, which mostly wait, and `workers` that each take one sub-flow at a time."""
    load_study(study)
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0)}. Choose another with --port."
        ) from None
    with own_server(port, temporary=False) as api:
        from branchwise.flows.serving import deployments

        assert api is not None
        try:
            deployments.deploy(study if study in BUILT_IN else str(Path(study).resolve()), cron or deployments.MONTHLY)
        except ValueError as error:
            raise InputError(f"--cron {cron} is not a schedule. Write five fields, such as '0 6 1 * *'.") from error
        defaults = {deployments.WORKDIR: os.getcwd(), "PREFECT_WORKER_QUERY_SECONDS": "2", "PYTHONSAFEPATH": "1"}
        environment = defaults | dict(os.environ) | {"PREFECT_API_URL": api}
        pools = {"studies": [deployments.STUDY_POOL]}
        pools |= {f"worker-{n}": [deployments.WORK_POOL, "--limit", "1"] for n in range(1, workers + 1)}
        running = Service(api, {})
        try:
            for name, pool in pools.items():
                command = ["-m", "prefect", "worker", "start", "--name", name, "--pool", *pool]
                with (prefect_home() / f"branchwise-{name}.log").open("wb") as log:
                    streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
                    running.workers[name] = children.start(command, environment, **streams)
            _wait_for_workers(running, [deployments.STUDY_POOL, deployments.WORK_POOL])
            yield running
        finally:
            _stop(list(running.workers.values()))


def _wait_for_workers(running: Service, pools: list[str]) -> None:
    from datetime import UTC, datetime

    from prefect.client.orchestration import get_client

    started = datetime.now(UTC)
    with get_client(sync_client=True) as client:
        while not running.stopped_workers():
            known = [worker for pool in pools for worker in client.read_workers_for_work_pool(pool)]
            if set(running.workers) <= {
                w.name for w in known if w.last_heartbeat_time and w.last_heartbeat_time > started
            }:
                return
            time.sleep(0.5)
    name = running.stopped_workers()[0]
    raise RunError(f"The worker {name} did not start. Its log is {prefect_home() / f'branchwise-{name}.log'}.")


def _stop(workers: list[subprocess.Popen[bytes]]) -> None:
    """A worker that is asked to stop stops its runs too."""
    for worker in workers:
        children.stop_group(worker, force=False)
    deadline = time.monotonic() + _STOP_SECONDS
    while any(worker.poll() is None for worker in workers) and time.monotonic() < deadline:
        time.sleep(0.1)
    for worker in workers:
        children.stop_group(worker, force=True)
        worker.wait()
