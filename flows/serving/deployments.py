"""Bring a server's deployments into line with prefect.yaml, and leave alone what an operator has set.

`prefect deploy` would replace their schedules, parameters, job variables and concurrency limits.
"""

import contextlib
from collections.abc import Iterator
from http import HTTPStatus
from pathlib import Path
from typing import Any

import yaml
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound, PrefectHTTPStatusError
from prefect.flows import Flow, load_flow_from_entrypoint
from prefect.workers.process import ProcessWorker

from branchwise.errors import InputError
from branchwise.flows.serving.choosing import configured_study, is_own_study
from branchwise.flows.serving.liveness import ensure_crash_detection
from branchwise.inputs.names import listed
from branchwise.models.study.loading import BUILT_IN
from branchwise.version import __version__

DECLARED = Path(__file__).parents[2] / "prefect.yaml"
STUDY_FLOW, SCHEDULED, _SLUG = "branchwise-study", "branchwise-study/default", "monthly"


def deploy(study: str | None, cron: str | None) -> list[str]:
    """Create what is missing, and refresh entrypoints and forms. The result has a sentence for each change.

    `study` becomes the default of the study flow, and `cron` the times of its schedule. None leaves each as it is.
    """
    schedule = None if cron is None else _checked(cron)
    with get_client(sync_client=True) as client:
        before = _study_so_far(client)
        changes, created = list[str](), 0
        for declared in yaml.safe_load(DECLARED.read_text("utf-8"))["deployments"]:
            flow: Flow[..., Any] = load_flow_from_entrypoint(declared["entrypoint"])
            code = _from_code(flow, declared, study or before)
            if stored := _stored(client, f"{flow.name}/{declared['name']}"):
                changes += _refresh(client, stored, code, f"{flow.name}/{stored.name}")
                if study and flow.name == STUDY_FLOW:
                    changes += _replace_study(client, stored, before, study)
            else:
                _create(client, flow, declared, code)
                created += 1
        if created:
            changes.insert(0, f"Created {created} deployment{'s' if created > 1 else ''}.")
        if study and study != before:
            changes.append(f"The default study is now {study}{f', in place of {before}' if before else ''}.")
        if schedule:
            changes += _reschedule(client, client.read_deployment_by_name(SCHEDULED), schedule)
        ensure_crash_detection(client)
    return changes


def standing() -> list[str]:
    """What the study's deployments run, and when."""
    with get_client(sync_client=True) as client:
        lines = []
        for name in ("default", "study"):
            stored = client.read_deployment_by_name(f"{STUDY_FLOW}/{name}")
            default = stored.parameters.get("study_file") or configured_study(stored)
            if name == "default":
                lines.append(f"A run by hand takes {default or 'the frc demonstration, since no study is configured'}.")
            for schedule in stored.schedules:
                parameters = stored.parameters | (schedule.parameters or {})
                study = parameters.get("study_file") or (
                    "the study in its form" if is_own_study(parameters.get("study") or {}) else default
                )
                does = f"runs {study}" if study else "will refuse to run. Give it a study with --study"
                does += ", which is a demonstration" if study in BUILT_IN else ""
                is_paused = stored.paused or not schedule.active
                lines.append(f"The schedule {_times(schedule.schedule)} {'is paused' if is_paused else does}.")
    return lines


def _checked(cron: str) -> CronSchedule:
    try:
        return CronSchedule(cron=cron, timezone="UTC")
    except ValueError:
        raise InputError(f"--cron {cron} is not a schedule. Write five fields, such as '0 6 1 * *'.") from None


def _times(schedule: Any) -> str:
    if isinstance(schedule, CronSchedule):
        return f"'{schedule.cron}' ({schedule.timezone or 'UTC'})"
    return f"every {schedule.interval}" if hasattr(schedule, "interval") else f"'{' '.join(schedule.rrule.split())}'"


def _stored(client: SyncPrefectClient, name: str) -> DeploymentResponse | None:
    with contextlib.suppress(ObjectNotFound):
        return client.read_deployment_by_name(name)
    return None


def _study_so_far(client: SyncPrefectClient) -> str:
    """The study that the deployment has run until now.

    Up to 0.2.0 only the schedule knew the study, and it said frc where none had been given.
    """
    deployments = [stored for name in ("default", "study") if (stored := _stored(client, f"{STUDY_FLOW}/{name}"))]
    monthly = [
        schedule.parameters or {} for stored in deployments for schedule in stored.schedules if schedule.slug == _SLUG
    ]
    of_schedule = [schedule.get("study_file") for schedule in monthly if schedule.get("study_file") != "frc"]
    return next(filter(None, [*map(configured_study, deployments), *of_schedule]), "")


def _from_code(flow: Flow[..., Any], declared: dict[str, Any], study: str) -> dict[str, Any]:
    """The parts of a deployment that belong to Branchwise, and not to its operator."""
    form = flow.parameters.model_dump(mode="json", exclude_unset=True)  # as `prefect deploy` stores it
    if flow.name == STUDY_FLOW and study:
        form["properties"]["study_file"]["default"] = study
    described = {"description": flow.description, "tags": declared.get("tags", []), "version": __version__}
    return {"entrypoint": declared["entrypoint"], "parameter_openapi_schema": form} | described


def _create(client: SyncPrefectClient, flow: Flow[..., Any], declared: dict[str, Any], code: dict[str, Any]) -> None:
    pool, template = declared["work_pool"], ProcessWorker.get_default_base_job_template()
    with contextlib.suppress(ObjectAlreadyExists):
        client.create_work_pool(WorkPoolCreate(name=pool["name"], type="process", base_job_template=template))
    schedules = [
        {"schedule": {"cron": schedule["cron"]}, "slug": schedule["slug"]} for schedule in declared.get("schedules", ())
    ]
    body = {"name": declared["name"], "flow_id": str(client.create_flow_from_name(flow.name)), "pull_steps": []}
    body |= {"work_pool_name": pool["name"], "job_variables": pool["job_variables"], "schedules": schedules}
    client.request("POST", "/deployments/", json=body | code)


def _refresh(client: SyncPrefectClient, stored: DeploymentResponse, code: dict[str, Any], name: str) -> list[str]:
    """A new release also adds its tags, and renews a description that nobody has edited."""
    wanted = {key: code[key] for key in ("entrypoint", "parameter_openapi_schema", "version")}
    if stored.version != code["version"]:
        wanted["tags"] = list(dict.fromkeys([*stored.tags, *code["tags"]]))
        if _is_docstring(stored.description or "", code["description"]):
            wanted["description"] = code["description"]
    differing = {key: value for key, value in wanted.items() if getattr(stored, key) != value}
    if not differing:
        return []
    try:
        client.request("PATCH", "/deployments/{id}", path_params={"id": stored.id}, json=differing)
    except PrefectHTTPStatusError as error:
        if error.response.status_code != HTTPStatus.CONFLICT:
            raise
        detail = error.response.json()["detail"]
        return [f"{name} is not refreshed until you correct its default parameters in the UI. {detail}"]
    parts = ["form" if key == "parameter_openapi_schema" else key for key in differing if key != "version"]
    return [f"Refreshed the {listed(parts)} of {name}."] if parts else []


def _is_docstring(description: str, current: str) -> bool:
    """Whether it begins as the flow's docstring does, and ends among its arguments."""
    first, last = description.partition("\n")[0], description.rstrip().rpartition("\n")[2]
    return first == current.partition("\n")[0] and last.startswith("    ")


def _replace_study(client: SyncPrefectClient, stored: DeploymentResponse, before: str, study: str) -> Iterator[str]:
    """Saving a form in the UI copies the default study into its parameters. Another schedule may have its own."""
    name = f"{STUDY_FLOW}/{stored.name}"
    if (own := stored.parameters.get("study_file", study)) != study:
        changed = {"parameters": stored.parameters | {"study_file": study}}
        client.request("PATCH", "/deployments/{id}", path_params={"id": stored.id}, json=changed)
        yield f"The study_file of {name} is now {study}, in place of {own or 'none'}."
    for schedule in stored.schedules:
        own = (schedule.parameters or {}).get("study_file", study)
        if own != study and (schedule.slug == _SLUG or (before and own == before)):
            client.update_deployment_schedule(
                stored.id, schedule.id, parameters=schedule.parameters | {"study_file": study}
            )
            yield f"The schedule {_times(schedule.schedule)} of {name} now runs {study}, in place of {own or 'none'}."


def _reschedule(client: SyncPrefectClient, stored: DeploymentResponse, schedule: CronSchedule) -> list[str]:
    own = next((schedule for schedule in stored.schedules if schedule.slug == _SLUG), None)
    if own is None:
        added = [{"schedule": schedule.model_dump(mode="json"), "slug": _SLUG}]
        client.request("POST", "/deployments/{id}/schedules", path_params={"id": stored.id}, json=added)
        return [f"Added the schedule {_times(schedule)}."]
    if _times(own.schedule) == _times(schedule):
        return []
    client.update_deployment_schedule(stored.id, own.id, schedule=schedule)
    return [f"The schedule is now {_times(schedule)}, in place of {_times(own.schedule)}."]
