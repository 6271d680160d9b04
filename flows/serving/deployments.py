"""The work pools, the deployments and the automation. prefect.yaml declares the same deployments."""

import contextlib
from datetime import timedelta
from typing import Any

from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.client.schemas.objects import StateType
from prefect.deployments.runner import EntrypointType
from prefect.events.actions import ChangeFlowRunState
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.exceptions import ObjectAlreadyExists
from prefect.flows import load_flow_from_entrypoint
from prefect.schedules import Cron
from prefect.workers.process import ProcessWorker

from branchwise.flows.serving.server import HEARTBEAT_SECONDS

WORKDIR = "BRANCHWISE_WORKDIR"
STUDY_POOL, WORK_POOL = "branchwise-studies", "branchwise-work"
MONTHLY = "0 6 1 * *"
DEPLOYMENTS = {  # each is named for its flow, as branchwise-study/study
    "study": ("branchwise.flows.study.study_flow", STUDY_POOL),
    "backtest": ("branchwise.flows.questions.deployed.backtest_flow", STUDY_POOL),
    "frontier": ("branchwise.flows.questions.deployed.frontier_flow", STUDY_POOL),
    "stress": ("branchwise.flows.questions.deployed.stress_flow", STUDY_POOL),
    "compare": ("branchwise.flows.questions.deployed.compare_flow", STUDY_POOL),
    "iteration": ("branchwise.flows.runner.iteration_flow", STUDY_POOL),
    "run": ("branchwise.flows.runner.run_flow", WORK_POOL),
    "replication": ("branchwise.flows.runner.replication_flow", WORK_POOL),
    "shard": ("branchwise.flows.runner.shard_flow", WORK_POOL),
}
# Scripts know these as branchwise-study/default and so on. The schedule stays there, so that it never fires twice.
_ALSO_DEFAULT = {"study": "scheduled study"} | {
    name: f"alias of {name}" for name in ("iteration", "replication", "shard")
}
JOB_VARIABLES = {"env": {"PREFECT_FLOWS_HEARTBEAT_FREQUENCY": str(HEARTBEAT_SECONDS)}}
_AUTOMATION = "Crash Branchwise runs that have stopped sending heartbeats"
_SILENCE = timedelta(seconds=3 * HEARTBEAT_SECONDS)


def deploy(study_file: str, cron: str) -> None:
    """Create or update everything on the server. The study flow runs `study_file` on the schedule `cron`."""
    with get_client(sync_client=True) as client:
        for pool in (STUDY_POOL, WORK_POOL):
            template = ProcessWorker.get_default_base_job_template()
            with contextlib.suppress(ObjectAlreadyExists):
                client.create_work_pool(WorkPoolCreate(name=pool, type="process", base_job_template=template))
    monthly = [Cron(cron, slug="monthly", parameters={"study_file": study_file})]
    for kind, (entrypoint, pool) in DEPLOYMENTS.items():
        for name, tags in [(kind, []), *([("default", [_ALSO_DEFAULT[kind]])] if kind in _ALSO_DEFAULT else [])]:
            deployment: Any = load_flow_from_entrypoint(entrypoint).to_deployment(
                name,
                tags=tags,
                work_pool_name=pool,
                job_variables=JOB_VARIABLES,
                entrypoint_type=EntrypointType.MODULE_PATH,
                schedules=monthly if (kind, name) == ("study", "default") else None,
            )
            deployment.apply()
    ensure_crash_detection()


def ensure_crash_detection() -> None:
    """When a worker dies with its run, nothing is left to say so. The server must notice the silence."""
    flows = [f"branchwise-{name}" for name in DEPLOYMENTS]
    trigger = EventTrigger(
        match={"prefect.resource.id": "prefect.flow-run.*"},
        match_related={"prefect.resource.role": "flow", "prefect.resource.name": flows},
        after={"prefect.flow-run.heartbeat"},
        expect={"prefect.flow-run.*"},
        for_each={"prefect.resource.id"},
        posture=Posture.Proactive,
        within=_SILENCE,
    )
    crash = ChangeFlowRunState(state=StateType.CRASHED, message="Its process stopped sending heartbeats. Retry it.")
    with get_client(sync_client=True) as client:
        if not (found := client.read_automations_by_name(_AUTOMATION)):
            client.create_automation(AutomationCore(name=_AUTOMATION, trigger=trigger, actions=[crash]))
        for old in (one for one in found if getattr(one.trigger, "match_related", None) != trigger.match_related):
            renewed = AutomationCore(name=_AUTOMATION, trigger=trigger, actions=old.actions, enabled=old.enabled)
            client.update_automation(old.id, renewed)
