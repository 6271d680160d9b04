"""What the Prefect UI calls each flow run, given its parameters."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Job


def of_run(parameters: dict[str, Any]) -> str:
    """The study's name, and which replication, point, date or trial of it this is."""
    run = Folder.at(parameters["folder"])
    name = (layout.stored_study(run) or {}).get("name", run.url)
    parent, _, number = run.url.rpartition("/")
    part = parent.rpartition("/")[2]
    is_member = part in ("replications", "points", "dates") and number.replace("-", "").isdigit()
    if part == "risk_budget":
        return f"{name}, {number.replace('-', ' ', 1)}"
    return f"{name}, {part.removesuffix('s')} {number.lstrip('0')}" if is_member else str(name)


def of_iteration(parameters: dict[str, Any]) -> str:
    return f"{of_run(parameters)}, iteration {parameters['number']}"


def of_shards(parameters: dict[str, Any]) -> str:
    jobs = [Job.model_validate(job) for job in parameters["jobs"]]
    steps = " and ".join(_of_step(list(alike)) for _, alike in groupby(jobs, lambda job: job.step))
    return f"{of_run({'folder': jobs[0].run})}, {steps}" if jobs else "no shards"


def _of_step(jobs: Sequence[Job]) -> str:
    first, last, step = jobs[0], jobs[-1], jobs[0].step_title
    if len(jobs) >= first.parts or first.place != last.place:
        return step
    return f"{step} {first.part + 1}{'' if first is last else f' to {last.part + 1}'} of {first.parts}"
