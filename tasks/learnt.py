"""What learning ends with.

Reads   the last round's `value.parquet`.
Does    nothing more. Its key is the study's alone, so that every later step can find it without the rounds.
Stores  `learning/value.parquet`.
"""

from dataclasses import asdict

from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.store.values import read_values
from branchwise.tasks.caching.job import Job, Place
from branchwise.tasks.pilot import learning_settings
from branchwise.value.function import ValueFunction
from branchwise.value.settings import Aim


def job(place: Place, fixed: Aim | None) -> Job:
    return place.job("values", [learning_settings(place.study), "learnt", fixed and asdict(fixed)])


def keep(job: Job, last_round: Artifact) -> Artifact:
    return job.save((last_round.contents() or {}, last_round.facts))


def stored_values(run: Folder) -> dict[int, ValueFunction]:
    return read_values(run / layout.LEARNING)
