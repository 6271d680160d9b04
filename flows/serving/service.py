"""Everything that `branchwise up` runs and keeps running: a server with its UI, and workers, all on loopback."""

import contextlib
import os
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from branchwise.errors import RunError
from branchwise.flows import children
from branchwise.flows.serving.environment import WORKDIR, listening_on, log_path, open_log
from branchwise.flows.serving.server import HEARTBEAT_SECONDS, Server, own_server
from branchwise.models.study.loading import BUILT_IN, load_study

STUDY_POOL, WORK_POOL = "branchwise-studies", "branchwise-work"
_STOP_SECONDS = 15
_CHECK_SECONDS, _CHECKS_UNANSWERED = 15, 8  # a server that is silent for so many checks in a row has hung
_MOST_RESTARTS, _RESTARTS_SECONDS = 5, 600  # more of one process within that time, and restarting is no cure


def as_deployed(study: str | None) -> str | None:
    """A study that has been checked, named so that a worker in another folder finds it."""
    if study is None:
        return None
    load_study(study)
    return study if study in BUILT_IN and not Path(study).is_file() else str(Path(study).resolve())


@contextlib.contextmanager
def service(port: int, workers: int, study: str | None, cron: str | None) -> Iterator["Service"]:
    """Start the server, a worker for the studies, and `workers` that each take one sub-flow at a time."""
    study = as_deployed(study)
    listening_on(port).close()
    with own_server(port, temporary=False) as server:
        from branchwise.flows.serving import deployments, liveness, reports

        running = Service(server, deployments.deploy(study, cron) + deployments.standing())
        reports.announce(running.ui)
        liveness.end_lost_runs(workers_are_up=False)
        try:
            running.start_workers(workers)
            yield running
        finally:
            running.stop_workers()
            with contextlib.suppress(*liveness.SERVER_TROUBLE):
                if server.answers():
                    liveness.end_lost_runs(workers_are_up=False)


class Service:
    def __init__(self, server: Server, notes: list[str]) -> None:
        self.api, self.ui = server.address, server.address.removesuffix("/api")
        self.notes = notes  # what this start changed, and what will run when
        self._server = server
        self._workers: dict[str, subprocess.Popen[bytes]] = {}
        self._restarts: dict[str, list[float]] = defaultdict(list)

    def page_to_start_from(self) -> str:
        from prefect.client.orchestration import get_client

        from branchwise.flows.serving.deployments import SCHEDULED

        with get_client(sync_client=True) as client:
            return f"{self.ui}/v2/deployments/deployment/{client.read_deployment_by_name(SCHEDULED).id}"

    def start_workers(self, count: int) -> None:
        from prefect.client.orchestration import get_client

        started = datetime.now(UTC)
        for name in ("studies", *(f"worker-{number}" for number in range(1, count + 1))):
            self._start_worker(name)
        with get_client(sync_client=True) as client:
            while not (stopped := self._stopped_workers()):
                known = [
                    worker for pool in (STUDY_POOL, WORK_POOL) for worker in client.read_workers_for_work_pool(pool)
                ]
                heard = {
                    worker.name
                    for worker in known
                    if worker.last_heartbeat_time and worker.last_heartbeat_time > started
                }
                if heard >= self._workers.keys():
                    return
                time.sleep(0.5)
        raise RunError(f"The worker {stopped[0]} did not start. Its log is {log_path(stopped[0])}.")

    def _start_worker(self, name: str) -> None:
        pool = [STUDY_POOL] if name == "studies" else [WORK_POOL, "--limit", "1"]
        defaults = {WORKDIR: os.getcwd(), "PREFECT_WORKER_QUERY_SECONDS": "1", "PYTHONSAFEPATH": "1"}
        defaults["PREFECT_FLOWS_HEARTBEAT_FREQUENCY"] = str(HEARTBEAT_SECONDS)
        environment = defaults | dict(os.environ) | {"PREFECT_API_URL": self.api}
        command = ["-m", "prefect", "worker", "start", "--name", name, "--pool", *pool]
        with open_log(name) as log:
            self._workers[name] = children.start(command, environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def _stopped_workers(self) -> list[str]:
        return [name for name, process in self._workers.items() if process.poll() is not None]

    def supervise(self, tell: Callable[[str], None]) -> None:
        """Until Ctrl-C, restart whatever stops, and end the runs that were lost with it."""
        from branchwise.flows.serving.liveness import SERVER_TROUBLE, end_lost_runs

        checked, unanswered = time.monotonic(), 0
        while True:
            time.sleep(1)
            if self._server.has_ended or unanswered >= _CHECKS_UNANSWERED:
                tell(self._restarting("server", "The server"))
                self._server.restart()
                tell("The server is back.")
                unanswered = 0
            for name in self._stopped_workers():
                tell(self._restarting(name, f"The worker {name}"))
                children.stop_group(self._workers[name], force=True)  # nobody could cancel its runs any more
                self._start_worker(name)
            if time.monotonic() - checked > _CHECK_SECONDS:
                checked, unanswered = time.monotonic(), 0 if self._server.answers() else unanswered + 1
                with contextlib.suppress(*SERVER_TROUBLE):
                    if not unanswered:
                        end_lost_runs(workers_are_up=True)

    def _restarting(self, name: str, title: str) -> str:
        recent = [when for when in self._restarts[name] if time.monotonic() - when < _RESTARTS_SECONDS]
        if len(recent) >= _MOST_RESTARTS:
            raise RunError(f"{title} keeps stopping, so everything has been stopped. Its log is {log_path(name)}.")
        self._restarts[name] = [*recent, time.monotonic()]
        when = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
        return f"{when}: {title} has stopped, and is being started again. Its log is {log_path(name)}."

    def stop_workers(self) -> None:
        """A worker that is asked to stop stops its runs too."""
        workers = list(self._workers.values())
        for worker in workers:
            children.stop_group(worker, force=False)
        deadline = time.monotonic() + _STOP_SECONDS
        while any(worker.poll() is None for worker in workers) and time.monotonic() < deadline:
            time.sleep(0.1)
        for worker in workers:
            children.stop_group(worker, force=True)
            worker.wait()
