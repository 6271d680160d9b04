"""The paper's STOCHGEN: the program in the standard format, for other solvers.

Reads   the program that scengen stored.
Does    write it out exactly, as `SCENARIOS`.
Stores  `smps/problem.cor`, `.tim` and `.sto`.
"""

from branchwise.models.study.instance import Instance
from branchwise.smps.writer import smps_files
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.scengen import stored_program


def job(place: Place, tree: Artifact, program: Artifact) -> Job:
    return place.job("smps", [], [tree, program])


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    return {f"smps/{name}": content for name, content in smps_files(stored_program(inputs.folder)).items()}, {}
