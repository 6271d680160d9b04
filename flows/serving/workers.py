"""Share sub-flows among whichever workers are free.

Children run in a pool of their own and wait for nobody, so a waiting parent can never hold the slot that
its child needs. If that pool has no worker, or is paused, the parent takes the work back.
"""

import contextlib
import time
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from prefect import get_run_logger
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import FlowRun, WorkerStatus
from prefect.client.schemas.responses import DeploymentResponse
from prefect.deployments import run_deployment
from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError
from prefect.settings import get_current_settings
from prefect.states import Cancelled, Cancelling

from branchwise.errors import RunError
from branchwise.flows.serving.surroundings import LOOPBACK

_POLL_SECONDS = 1.0


def share(
    kind: str,
    children: Sequence[tuple[str, dict[str, Any]]],
    counted: Callable[[int], None] = lambda completed: None,
    strict: bool = True,
) -> set[int]:
    """Run the deployment of `kind` for each (name, parameters). Gives the positions of those that completed.

    One that fails is an error if `strict`. Otherwise it is left to the parent, like one that nobody took.
    """
    with get_client(sync_client=True) as client:
        deployment = _deployment(client, kind)
        if not (children and deployment and _is_staffed(client, deployment)):
            return set()
        waiting: dict[int, FlowRun] = {}
        completed, staffed = set(), True
        try:
            for number, (name, parameters) in enumerate(children):
                started: Any = run_deployment(deployment.id, parameters=parameters, flow_run_name=name, timeout=0)
                waiting[number] = started
            while waiting:
                time.sleep(_POLL_SECONDS)
                staffed = staffed and _is_staffed(client, deployment)
                for number, child in list(waiting.items()):
                    state = client.read_flow_run(child.id).state
                    if state is None or not (state.is_final() or (state.is_scheduled() and not staffed)):
                        continue
                    del waiting[number]
                    if state.is_completed():
                        completed.add(number)
                        counted(len(completed))
                    elif state.is_scheduled():
                        client.set_flow_run_state(child.id, Cancelled(message="No worker was left to take it."))
                    elif strict:
                        raise RunError(f"The sub-flow '{child.name}' ended as {state.name}: {state.message}")
        except PrefectHTTPStatusError as error:
            if waiting or completed or error.response.status_code != HTTPStatus.CONFLICT:
                raise
            # A deployment that an earlier release stored refuses a step that it never knew. The parent does it.
        finally:
            for child in waiting.values():
                _cancel(client, child)
        return completed


def are_local() -> bool:
    """Whether the server is on this machine, as that of `branchwise up` is."""
    return urlsplit(str(get_current_settings().api.url)).hostname in LOOPBACK


def _deployment(client: SyncPrefectClient, kind: str) -> DeploymentResponse | None:
    for name in (kind, "default"):
        with contextlib.suppress(ObjectNotFound):
            return client.read_deployment_by_name(f"branchwise-{kind}/{name}")
    return None


def _is_staffed(client: SyncPrefectClient, deployment: DeploymentResponse) -> bool:
    """Where no worker would take a run, the parent's log says why."""
    name = deployment.work_pool_name or ""
    pool = client.read_work_pool(name)
    queue = client.request("GET", "/work_queues/{id}", path_params={"id": deployment.work_queue_id}).json()
    if pool.is_paused or queue["is_paused"] or 0 in (pool.concurrency_limit, queue["concurrency_limit"]):
        obstacle = "is paused"
    elif all(worker.status != WorkerStatus.ONLINE for worker in client.read_workers_for_work_pool(name)):
        obstacle = "has no worker"
    else:
        return True
    get_run_logger().warning(f"The work pool {name} {obstacle}, so this run does the work itself.")
    return False


def _cancel(client: SyncPrefectClient, child: FlowRun) -> None:
    state = client.read_flow_run(child.id).state
    if state and not state.is_final():
        message = "Its parent has stopped."
        client.set_flow_run_state(
            child.id, Cancelled(message=message) if state.is_scheduled() else Cancelling(message=message)
        )
