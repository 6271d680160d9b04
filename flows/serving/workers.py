"""Share sub-flows among whichever workers are free.

Children run in a pool of their own and wait for nobody, so a waiting parent can never hold the slot that
its child needs. If that pool has no worker, the parent takes the work back.
"""

import time
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import FlowRun, WorkerStatus
from prefect.deployments import run_deployment
from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError
from prefect.states import Cancelled, Cancelling

from branchwise.errors import RunError

_POLL_SECONDS = 1.0


def share(kind: str, children: Sequence[tuple[str, dict[str, Any]]]) -> set[int]:
    """Run the deployment of `kind` for each (name, parameters). Gives the positions of those that completed."""
    with get_client(sync_client=True) as client:
        try:
            deployment = client.read_deployment_by_name(f"branchwise-{kind}/default")
        except ObjectNotFound:
            return set()
        pool = deployment.work_pool_name or ""
        if not _has_worker(client, pool):
            return set()
        waiting: dict[int, FlowRun] = {}
        completed = set()
        try:
            for number, (name, parameters) in enumerate(children):
                started: Any = run_deployment(deployment.id, parameters=parameters, flow_run_name=name, timeout=0)
                waiting[number] = started
            while waiting:
                time.sleep(_POLL_SECONDS)
                staffed = _has_worker(client, pool)
                for number, child in list(waiting.items()):
                    state = client.read_flow_run(child.id).state
                    if state is None or not (state.is_final() or (state.is_scheduled() and not staffed)):
                        continue
                    del waiting[number]
                    if state.is_completed():
                        completed.add(number)
                    elif state.is_scheduled():
                        client.set_flow_run_state(child.id, Cancelled(message="No worker was left to take it."))
                    else:
                        raise RunError(f"The sub-flow '{child.name}' ended as {state.name}: {state.message}")
        except PrefectHTTPStatusError as error:
            if waiting or completed or error.response.status_code != HTTPStatus.CONFLICT:
                raise
            # A deployment that an earlier release stored refuses a step that it never knew. The parent does it.
        finally:
            for child in waiting.values():
                _cancel(client, child)
        return completed


def _has_worker(client: SyncPrefectClient, pool: str) -> bool:
    return any(worker.status == WorkerStatus.ONLINE for worker in client.read_workers_for_work_pool(pool))


def _cancel(client: SyncPrefectClient, child: FlowRun) -> None:
    state = client.read_flow_run(child.id).state
    if state and not state.is_final():
        message = "Its parent has stopped."
        client.set_flow_run_state(
            child.id, Cancelled(message=message) if state.is_scheduled() else Cancelling(message=message)
        )
