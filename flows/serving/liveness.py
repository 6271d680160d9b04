"""Tell a run whose process has died from one that has only been silent, as during a laptop's sleep.

The server's automation marks a silent run as Crashed. Each run also carries a label that names its process. So on its
own machine, which is where `branchwise up` serves, the question can be settled. Elsewhere the run corrects its state.
"""

import contextlib
import socket
import threading
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

import httpx
import psutil
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.events.actions import ChangeFlowRunState
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.exceptions import PrefectException
from prefect.states import Cancelled, Crashed, Running

from branchwise.flows.serving.server import HEARTBEAT_SECONDS

_QUESTIONS = ("backtest", "frontier", "stress", "compare", "explain")
_KINDS = ("study", *_QUESTIONS, "iteration", "run", "replication", "shard")
_FLOWS = [f"branchwise-{kind}" for kind in _KINDS]
_AUTOMATION = "Crash Branchwise runs that have stopped sending heartbeats"
_SILENT = "Its process stopped sending heartbeats. Retry it."
_LOST = "Its process has gone. Retry it."
_PROCESS = "branchwise.process"
LONGEST_START = timedelta(seconds=90)  # a run whose worker dies while starting it stays Pending, and sends nothing
SERVER_TROUBLE = (httpx.HTTPError, PrefectException)


def ensure_crash_detection(client: SyncPrefectClient) -> None:
    """When a worker dies with its run, nothing is left to say so. The server must notice the silence."""
    trigger = EventTrigger(
        match={"prefect.resource.id": "prefect.flow-run.*"},
        match_related={"prefect.resource.role": "flow", "prefect.resource.name": _FLOWS},
        after={"prefect.flow-run.heartbeat"},
        expect={"prefect.flow-run.*"},
        for_each={"prefect.resource.id"},
        posture=Posture.Proactive,
        within=timedelta(seconds=3 * HEARTBEAT_SECONDS),
    )
    crash = ChangeFlowRunState(state=StateType.CRASHED, message=_SILENT)
    if not (automations := client.read_automations_by_name(_AUTOMATION)):
        client.create_automation(AutomationCore(name=_AUTOMATION, trigger=trigger, actions=[crash]))
    for old in automations:
        if isinstance(old.trigger, EventTrigger) and old.trigger.match_related != trigger.match_related:
            widened = old.trigger.model_copy(update={"match_related": trigger.match_related})
            renewed = AutomationCore(name=_AUTOMATION, trigger=widened, actions=old.actions, enabled=old.enabled)
            client.update_automation(old.id, renewed)


@contextlib.contextmanager
def alive(client: SyncPrefectClient, run: UUID) -> Iterator[None]:
    """Name this process as the run's, and take back a Crashed state that its silence has caused."""
    client.update_flow_run_labels(run, {_PROCESS: f"{socket.gethostname()} {_identity(psutil.Process())}"})
    ended = threading.Event()

    def correct() -> None:
        while not ended.wait(HEARTBEAT_SECONDS / 2):
            with contextlib.suppress(*SERVER_TROUBLE):
                state = client.read_flow_run(run).state
                if state and state.is_crashed() and state.message in (_SILENT, _LOST):
                    client.set_flow_run_state(run, Running(message="It was only silent, and goes on."), force=True)

    correcting = threading.Thread(target=correct, daemon=True)
    correcting.start()
    try:
        yield
    finally:
        ended.set()
        correcting.join(10)  # so that no correction follows the run's final state


def _identity(process: psutil.Process) -> str:
    """Ids are used again, so the time since boot at which it started goes with it. A clock's step leaves that alone."""
    return f"{process.pid} {process.create_time() - psutil.boot_time():.2f}"


def is_alive(labels: Mapping[str, Any]) -> bool | None:
    """Whether a run's process exists. None if the run names none, or one on another machine."""
    host, _, identity = str(labels.get(_PROCESS, "")).partition(" ")
    if host != socket.gethostname():
        return None
    pid, started = identity.split()
    try:
        process = psutil.Process(int(pid))
        is_same = abs(float(_identity(process).split()[1]) - float(started)) < 2
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def spare_live_runs() -> None:
    """Keep the automation from crashing a run whose process is there. This is called in the server's process."""
    from prefect.server.events.actions import ChangeFlowRunState as Action

    usual = Action.act

    async def act(action: Any, triggered: Any) -> None:
        if action.message == _SILENT:
            async with await action.orchestration_client(triggered) as server:
                run = await server.read_flow_run_raw(await action.flow_run(triggered))
            if run.is_success and is_alive(run.json().get("labels") or {}):
                return
        await usual(action, triggered)

    Action.act = act  # type: ignore[method-assign, assignment]


def end_lost_runs(workers_are_up: bool) -> None:
    """End each run that a process of this machine was working on or starting, if that process has gone."""
    ours = FlowFilter.model_validate({"name": {"any_": _FLOWS}})
    begun = FlowRunFilter.model_validate({"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}})
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_filter=ours, flow_run_filter=begun):
            assert run.state is not None
            # A worker may be about to record the process, or to end the run itself.
            patience = LONGEST_START if run.state.is_pending() else timedelta(seconds=HEARTBEAT_SECONDS / 2)
            is_recent = workers_are_up and datetime.now(UTC) - run.state.timestamp < patience
            if not is_recent and _is_lost(run):
                lost: State = Crashed(message=_LOST)
                client.set_flow_run_state(run.id, Cancelled() if run.state.is_cancelling() else lost)


def _is_lost(run: FlowRun) -> bool:
    """Whether a run's process has gone.

    Until its flow has begun, a run has only the process id that its worker gave it, if the worker got that far.
    """
    has_begun = run.state is not None and not run.state.is_pending() and _PROCESS in run.labels
    if has_begun:
        return is_alive(run.labels) is False
    pid = run.infrastructure_pid or ""
    return run.deployment_id is not None and not (pid.isdigit() and psutil.pid_exists(int(pid)))
