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

WORKDIR = "BRANCHWISE_WORKDIR"
STUDY_POOL, WORK_POOL = "branchwise-studies", "branchwise-work"
MONTHLY = "0 6 1 * *"
DEPLOYMENTS = {
    "branchwise.flows.study.study_flow": STUDY_POOL,
    "branchwise.flows.runner.iteration_flow": STUDY_POOL,
    "branchwise.flows.runner.replication_flow": WORK_POOL,
    "branchwise.flows.runner.shard_flow": WORK_POOL,
}
JOB_VARIABLES = {"env": {"PREFECT_FLOWS_HEARTBEAT_FREQUENCY": "30"}}
_AUTOMATION = "Crash Branchwise runs that have stopped sending heartbeats"
_SILENCE = timedelta(seconds=90)


def deploy(study_file: str, cron: str) -> None:
    """Create or update everything on the server. The study flow runs `study_file` on the schedule `cron`."""
    with get_client(sync_client=True) as client:
        for pool in (STUDY_POOL, WORK_POOL):
            template = ProcessWorker.get_default_base_job_template()
            with contextlib.suppress(ObjectAlreadyExists):
                client.create_work_pool(WorkPoolCreate(name=pool, type="process", base_job_template=template))
    for entrypoint, pool in DEPLOYMENTS.items():
        scheduled = entrypoint.endswith("study_flow")
        deployment: Any = load_flow_from_entrypoint(entrypoint).to_deployment(
            "default",
            work_pool_name=pool,
            job_variables=JOB_VARIABLES,
            entrypoint_type=EntrypointType.MODULE_PATH,
            schedules=[Cron(cron, slug="monthly", parameters={"study_file": study_file})] if scheduled else None,
        )
        deployment.apply()
    ensure_crash_detection()


def ensure_crash_detection() -> None:
    """When a worker dies with its run, nothing is left to say so. The server must notice the silence."""
    flows = [f"branchwise-{name}" for name in ("study", "iteration", "replication", "shard")]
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
        if not client.read_automations_by_name(_AUTOMATION):
            client.create_automation(AutomationCore(name=_AUTOMATION, trigger=trigger, actions=[crash]))
