"""What every flow does around its own work, so that it can be left alone, cancelled and retried."""

import contextlib
import functools
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, TypeVar, cast
from uuid import UUID

from prefect import get_run_logger
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.states import Cancelled, Cancelling

from branchwise.flows.serving.liveness import SERVER_TROUBLE, alive, ensure_crash_detection

Function = TypeVar("Function", bound=Callable[..., Any])
_STOP_SECONDS = 45  # a worker gives a cancelled process 30 to end


def current_run() -> tuple[SyncPrefectClient, FlowRun]:
    """The flow run that this code is part of, and a client of its server."""
    context = FlowRunContext.get()
    assert context is not None and context.flow_run is not None
    return cast(SyncPrefectClient, context.client), context.flow_run


def attended(flow: Function) -> Function:
    """Skip a missed schedule, clear up after an earlier attempt, stay marked as alive, and leave no child behind."""

    @functools.wraps(flow)
    def attend(*arguments: Any, **keywords: Any) -> Any:
        client, run = current_run()
        if later := _later_twin(client, run):
            due = f"{later.expected_start_time:%Y-%m-%d %H:%M} UTC"
            return Cancelled(
                name="Skipped", message=f"Its time was missed. The run that was due at {due} stands for it."
            )
        with alive(client, run.id):
            if run.deployment_id and not run.parent_task_run_id:
                ensure_crash_detection(client)
            if run.run_count > 1:
                get_run_logger().info("This is a retry. What the earlier attempts finished is reused.")
                _clear_earlier_attempts(client, run.id)
            try:
                return flow(*arguments, **keywords)
            except BaseException:
                with contextlib.suppress(*SERVER_TROUBLE):
                    _stop_children(client, run.id, "Its parent has stopped.")
                raise

    return cast(Function, attend)


def _later_twin(client: SyncPrefectClient, run: FlowRun) -> FlowRun | None:
    """Find a later scheduled run that makes this one needless.

    After downtime every missed run starts at once, and all would read the same files. Only the last should.
    """
    if not run.auto_scheduled or run.run_count > 1 or run.expected_start_time is None:
        return None
    states = client.read_flow_run_states(run.id)
    taken_up = min((state.timestamp for state in states if state.is_pending()), default=datetime.now(UTC))
    due = {"after_": run.expected_start_time, "before_": taken_up}
    since = FlowRunFilter.model_validate({"deployment_id": {"any_": [run.deployment_id]}, "expected_start_time": due})
    twins = [
        other
        for other in client.read_flow_runs(flow_run_filter=since)
        if other.auto_scheduled and other.parameters == run.parameters and other.state
        if not (other.state.is_cancelled() or other.state.is_cancelling())
    ]
    last = max(twins, key=lambda twin: (twin.expected_start_time, twin.id), default=run)
    return None if last.id == run.id else last


def children_of(client: SyncPrefectClient, parent: UUID, **conditions: Any) -> list[FlowRun]:
    """The server gives them a page at a time."""
    below, children = (
        FlowRunFilter.model_validate({"parent_flow_run_id": {"any_": [parent]}} | conditions),
        list[FlowRun](),
    )
    while page := client.read_flow_runs(flow_run_filter=below, offset=len(children)):
        children += page
    return children


def _unfinished_below(client: SyncPrefectClient, parent: UUID) -> list[FlowRun]:
    """Sub-flows at any depth, from the deepest up."""
    unfinished = {"type": {"not_any_": ["COMPLETED"]}}
    descendants = []
    for child in children_of(client, parent, state=unfinished):
        descendants += _unfinished_below(client, child.id)
        if child.state and not child.state.is_final():
            descendants.append(child)
    return descendants


def _stop_children(client: SyncPrefectClient, parent: UUID, message: str) -> None:
    """A child that a worker is running is left for that worker to end. Nobody else would end any other."""
    for child in _unfinished_below(client, parent):
        is_on_worker = child.deployment_id and child.state and (child.state.is_running() or child.state.is_cancelling())
        client.set_flow_run_state(child.id, (Cancelling if is_on_worker else Cancelled)(message=message))


def _clear_earlier_attempts(client: SyncPrefectClient, parent: UUID) -> None:
    """End the sub-flows that an earlier attempt left.

    Prefect would take an unfinished sub-flow for the one that this attempt starts in its turn.
    """
    message, deadline = "Its parent was retried.", time.monotonic() + _STOP_SECONDS
    _stop_children(client, parent, message)
    while (left := _unfinished_below(client, parent)) and time.monotonic() < deadline:
        time.sleep(1)
    for child in left:
        client.set_flow_run_state(child.id, Cancelled(message=message), force=True)
