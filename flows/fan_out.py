"""The fan-out: independent work goes to Prefect's workers, and the parent does whatever they leave.

Work is cut into shards by its size alone, so the tables do not depend on who does it.
"""

import math
from collections.abc import Callable, Sequence
from itertools import groupby

from branchwise.flows import run_names
from branchwise.flows.deferred import DeferredFlow, flow
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Job
from branchwise.tasks.caching.shared import cached
from branchwise.tasks.catalogue import TASKS
from branchwise.tasks.mode import Unfinished
from branchwise.tasks.progress import listener

_PARAMETER_BYTES = 200_000  # Prefect refuses a flow's parameters beyond 512 KiB
_MOST_PER_CHILD = 32  # shards, so that a fast worker can take more of a large study than a slow one


@flow(name="branchwise-shard", flow_run_name=run_names.of_shards)
def shard_flow(jobs: list[Job]) -> list[Artifact]:
    """Independent parts of an EVPI or out-of-sample calculation.

    Args:
        jobs: The parts, as their study describes them.
    """
    return [done for step, alike in groupby(jobs, lambda job: job.step) for done in TASKS[step].map(list(alike))]


def do_shards(jobs: Sequence[Job], fan_out: bool) -> list[Artifact]:
    """Do jobs that do not depend on each other, and give their results in order."""
    if fan_out:
        offer_shards(jobs)
    finished = [job.done() for job in jobs]
    left = [job for job, done in zip(jobs, finished, strict=True) if not done]
    made = (artifact for batch in batches(left, len(left)) for artifact in shard_flow(batch))
    return [done or next(made) for done in finished]


def offer_shards(jobs: Sequence[Job]) -> None:
    """Divide the jobs among the idle workers, and wait for those. A child is slow to start, so it takes several."""
    from branchwise.flows.serving import workers

    waiting = [job for job in jobs if not (job.done() or cached(job.key))]
    if len(waiting) < 2 or not (idle := workers.idle(shard_flow.name)):
        return
    children = idle * math.ceil(len(waiting) / (idle * _MOST_PER_CHILD))  # the same number for each worker
    shares = batches(waiting, math.ceil(len(waiting) / children))
    parameters = [{"jobs": [job.model_dump() for job in share]} for share in shares]
    workers.share(
        shard_flow.name, [(run_names.of_shards(child_parameters), child_parameters) for child_parameters in parameters]
    )


def batches(jobs: Sequence[Job], most: int) -> list[list[Job]]:
    """The jobs in runs of at most `most`, and of no more than fit in a flow's parameters."""
    largest = max((len(job.model_dump_json()) for job in jobs), default=1)
    size = max(min(most, _PARAMETER_BYTES // largest), 1)
    return [list(jobs[first : first + size]) for first in range(0, len(jobs), size)]


def left_to_do(
    child: DeferredFlow[..., None],
    runs: Sequence[Folder],
    fan_out: bool,
    counted: Callable[[int], None] = lambda finished: None,
    crash_is_fatal: bool = False,
) -> list[Folder]:
    """Offer each unfinished run to the workers, as a run of the flow `child`. Gives those that are still unfinished."""
    waiting = [run for run in runs if not is_finished(child, run)]
    if not (fan_out and waiting):
        return waiting
    from branchwise.flows.serving import workers

    children = [(run_names.of_run({"folder": run.url}), {"folder": run.url}) for run in waiting]
    reused = len(runs) - len(waiting)
    completed = workers.share(child.name, children, lambda count: counted(reused + count), crash_is_fatal)
    return [run for number, run in enumerate(waiting) if number not in completed]


def is_finished(child: DeferredFlow[..., None], run: Folder) -> bool:
    """Whether an earlier attempt has left nothing for the flow `child` to do. If so, the user is told."""
    try:
        child.recall(run.url)
    except Unfinished:
        return False
    listener().reused(run_names.of_run({"folder": run.url}))
    return True
