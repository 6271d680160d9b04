"""The five tasks of an iteration, in the order of the paper's Figure 4. Each one's work is in the file of its name."""

from branchwise.store.artifact import Artifact
from branchwise.tasks import datagen, evpi, scengen, smps, solve
from branchwise.tasks.caching.job import Job
from branchwise.tasks.caching.task import is_transient, job_key, perform, task

CACHED_AND_RETRIED = {
    "task_run_name": "{job.name}",
    "cache_key_fn": job_key,  # a hash of the files, the settings and the code that the job depends on
    "persist_result": True,
    "retries": 3,
    "retry_delay_seconds": [1, 4, 16],
    "retry_condition_fn": is_transient,
}


@task(name="datagen", **CACHED_AND_RETRIED)
def datagen_task(job: Job) -> Artifact:
    """Simulate the market along the tree."""
    return perform(job, datagen.perform)


@task(name="scengen", **CACHED_AND_RETRIED)
def scengen_task(job: Job) -> Artifact:
    """Fill in the portfolio model at every node, which gives the stochastic program."""
    return perform(job, scengen.perform)


@task(name="smps", **CACHED_AND_RETRIED)
def smps_task(job: Job) -> Artifact:
    """Write the program as SMPS files."""
    return perform(job, smps.perform)


@task(name="solve", **CACHED_AND_RETRIED)
def solve_task(job: Job) -> Artifact:
    """Solve the program, and check its optimum."""
    return perform(job, solve.perform)


@task(name="evpi", **CACHED_AND_RETRIED)
def evpi_task(job: Job) -> Artifact:
    """Measure EVPI at every node, and choose where the tree is to change."""
    return perform(job, evpi.perform)
