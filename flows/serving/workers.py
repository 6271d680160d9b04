"""Share sub-flows among whichever workers are free.

Children run in a pool of their own and wait for nobody, so a waiting parent can never hold the slot that its child
needs. The parent takes back a child that no worker takes, that never starts, or that fails.
"""

import contextlib
import time
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit
from uuid import UUID

from prefect import get_run_logger
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, WorkPoolFilter
from prefect.client.schemas.objects import FlowRun, WorkerStatus
from prefect.client.schemas.responses import DeploymentResponse
from prefect.deployments import run_deployment
from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError
from prefect.settings import get_current_settings
from prefect.states import Cancelled

from branchwise.errors import RunError
from branchwise.flows.serving.attending import children_of, current_run
from branchwise.flows.serving.environment import LOOPBACK
from branchwise.flows.serving.liveness import LONGEST_START, ensure_crash_detection
from branchwise.tasks.progress import listener

_POLL_SECONDS = (0.5, 4.0)  # at first, and at most: a long wait should not keep the server busy


def idle(flow: str) -> int:
    """How many workers could start a run of `flow` now, at one run each."""
    client, _ = current_run()
    deployment = _deployment(client, flow)
    if deployment is None or not (online := _workers(client, deployment)):
        return 0
    pool = WorkPoolFilter.model_validate({"name": {"any_": [deployment.work_pool_name]}})
    begun = FlowRunFilter.model_validate({"state": {"type": {"any_": ["PENDING", "RUNNING"]}}})
    return max(online - len(client.read_flow_runs(work_pool_filter=pool, flow_run_filter=begun)), 0)


def share(
    flow: str,
    children: Sequence[tuple[str, dict[str, Any]]],
    counted: Callable[[int], None] = lambda completed: None,
    crash_is_fatal: bool = False,
) -> set[int]:
    """Run the deployment of `flow` for each (name, parameters). Gives the positions of those that completed.

    The parent does the others itself, and so meets an error at first hand. With `crash_is_fatal`, a child that crashed
    or was cancelled is an error instead: what killed it, such as a lack of memory, might kill the parent too.
    """
    client, parent = current_run()
    deployment = _deployment(client, flow)
    if not (children and deployment and _workers(client, deployment)):
        return set()
    ensure_crash_detection(client)
    waiting, completed, is_staffed = _started(deployment, children), set[int](), True
    pending_since, began = dict[UUID, float](), time.monotonic()
    while waiting:
        listener().doing(f"waiting for the workers: {len(completed)} of {len(children)} sub-flows done")
        time.sleep(min(_POLL_SECONDS[0] + (time.monotonic() - began) / 30, _POLL_SECONDS[1]))
        is_staffed = is_staffed and bool(_workers(client, deployment))
        by_id = {child.id: child for child in children_of(client, parent.id, id={"any_": list(waiting.values())})}
        for number, identity in list(waiting.items()):
            child = by_id.get(identity)
            state = child.state if child else None
            if child is None or state is None:
                get_run_logger().warning("A sub-flow has been deleted, so this run does its work itself.")
            elif state.is_completed():
                completed.add(number)
                counted(len(completed))
            elif state.is_final():
                ending = f"The sub-flow '{child.name}' ended as {state.name}: {state.message}"
                if crash_is_fatal and child.run_count and not state.is_failed():
                    raise RunError(ending)
                get_run_logger().warning(f"{ending} This run does its work itself.")
            elif state.is_scheduled() and not is_staffed:
                _take_back(client, child, "No worker was left to take it.")
            elif state.is_pending() and _is_stuck(pending_since, identity):
                _take_back(client, child, "Its worker took it, but never started it.")
            else:
                continue
            del waiting[number]
    return completed


def are_local() -> bool:
    """Whether the server is on this machine, as that of `branchwise up` is."""
    return urlsplit(str(get_current_settings().api.url)).hostname in LOOPBACK


def _started(deployment: DeploymentResponse, children: Sequence[tuple[str, dict[str, Any]]]) -> dict[int, UUID]:
    started = {}
    for number, (name, parameters) in enumerate(children):
        try:
            child: Any = run_deployment(deployment.id, parameters=parameters, flow_run_name=name, timeout=0)
        except PrefectHTTPStatusError as error:
            if error.response.status_code != HTTPStatus.CONFLICT:
                raise
            break  # a deployment that an earlier release stored refuses a step that it never knew
        started[number] = child.id
    return started


def _is_stuck(pending_since: dict[UUID, float], child: UUID) -> bool:
    """Whether a child has waited too long, by this process's own clock, which stands still while the machine sleeps."""
    return time.monotonic() - pending_since.setdefault(child, time.monotonic()) > LONGEST_START.total_seconds()


def _take_back(client: SyncPrefectClient, child: FlowRun, why: str) -> None:
    client.set_flow_run_state(child.id, Cancelled(message=f"{why} Its parent does the work."))
    get_run_logger().warning(f"The sub-flow '{child.name}' is done by this run itself. {why}")


def _deployment(client: SyncPrefectClient, flow: str) -> DeploymentResponse | None:
    for name in (flow.removeprefix("branchwise-"), "default"):
        with contextlib.suppress(ObjectNotFound):
            return client.read_deployment_by_name(f"{flow}/{name}")
    return None


def _workers(client: SyncPrefectClient, deployment: DeploymentResponse) -> int:
    """How many would take a run of the deployment. Where none would, the parent's log says why."""
    name = deployment.work_pool_name or ""
    pool = client.read_work_pool(name)
    queue = client.request("GET", "/work_queues/{id}", path_params={"id": deployment.work_queue_id}).json()
    is_paused = pool.is_paused or queue["is_paused"] or 0 in (pool.concurrency_limit, queue["concurrency_limit"])
    online = sum(worker.status == WorkerStatus.ONLINE for worker in client.read_workers_for_work_pool(name))
    if is_paused or not online:
        obstacle = "is paused" if is_paused else "has no worker"
        get_run_logger().warning(f"The work pool {name} {obstacle}, so this run does the work itself.")
        return 0
    return online
