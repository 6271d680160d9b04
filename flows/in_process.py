"""The executor of `--no-prefect`: every step at once, in this process."""

from collections.abc import Sequence
from functools import partial

from branchwise.errors import SolveError
from branchwise.flows.helping import complete_all
from branchwise.flows.iteration import iteration
from branchwise.flows.sampling_loop import replication
from branchwise.flows.whole_run import whole_run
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

    def share(self, jobs: Sequence[Job]) -> None:
        """There are no other workers."""

    def iteration(self, run: Folder, number: int) -> Findings:
        return iteration(self, run, number)

    def replications(self, runs: Sequence[Folder]) -> None:
        for run in runs:
            replication(self, run)

    def studies(self, runs: Sequence[Folder]) -> list[SolveError | None]:
        return complete_all(runs, partial(whole_run, self), self.reached)

    def reached(self, done: int, total: int, what: str) -> None:
        listener().reached(f"{done} of {total}: {what}")

    def announce(self, run: Folder, history: Sequence[Iteration], most: int) -> None:
        listener().finished(run.url, history[-1])
