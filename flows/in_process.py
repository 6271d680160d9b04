"""The executor of `--no-prefect`: every step at once, in this process."""

from collections.abc import Sequence

from branchwise.flows.iteration import iteration
from branchwise.flows.sampling_loop import replication
from branchwise.sampling.stopping import Iteration
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Job
from branchwise.tasks.catalogue import perform
from branchwise.tasks.progress import listener
from branchwise.tasks.result import Findings


class InProcess:
    def do(self, job: Job) -> Artifact:
        return perform(job)

    def do_all(self, jobs: Sequence[Job]) -> list[Artifact]:
        return [perform(job) for job in jobs]

    def iteration(self, run: Folder, number: int) -> Findings:
        return iteration(self, run, number)

    def replications(self, runs: Sequence[Folder]) -> None:
        for run in runs:
            replication(self, run)

    def announce(self, run: Folder, history: Sequence[Iteration], most: int) -> None:
        listener().finished(run.url, history[-1])
