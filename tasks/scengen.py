"""scengen: the coefficient process, and with it the stochastic program (1).

Reads   `tree.parquet` and `paths.parquet`.
Does    fill in the portfolio model at every node, and add CVaR. A floor on CVaR takes several solves.
Stores  `template.parquet` and `coefficients.parquet`.
"""

from branchwise.evaluation.cvar_floor import weight_for
from branchwise.models.plugins import blamed_on
from branchwise.models.study.instance import Instance
from branchwise.program import Program
from branchwise.program.extensions import with_cvar
from branchwise.sampling.datagen import Sample
from branchwise.store import tables
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Job, Output, Place, Progress, fund_settings


def job(place: Place, tree: str, paths: Artifact) -> Job:
    study = place.study
    method = study.solver.method if study.risk.cvar_floor is not None else None
    return place.job("scengen", [fund_settings(study), method], [tree, paths])


def generate(instance: Instance, sample: Sample) -> tuple[Program, float]:
    """The program, and the weight that it puts on CVaR."""
    risk = instance.study.risk
    with blamed_on(instance.study.portfolio.model):
        program = instance.problem.program(sample)
    weight = weight_for(program, risk, instance.solve)
    return with_cvar(program, risk.cvar_level, weight) if weight else program, weight


def perform(instance: Instance, job: Job, progress: Progress) -> Output:
    program, weight = generate(instance, tables.read_sample(job.folder, tables.read_tree(job.folder)))
    return tables.program_tables(program), {"cvar_weight": weight, "maximise": program.maximise}


def stored_program(folder: Folder) -> Program:
    return tables.read_program(folder, tables.read_tree(folder))
