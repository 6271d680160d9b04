"""scengen: the coefficient process, and with it the stochastic program (1).

Reads   `tree.parquet` and `paths.parquet`, and the value function if any node is closed.
Does    fill in the portfolio model at every open node, close the others, and add CVaR. On a tree with no closed
        node, a floor on CVaR takes several solves, and so does a rule that acts on arrival at open nodes.
Stores  `template.parquet` and `coefficients.parquet`.
"""

from collections.abc import Mapping

from branchwise.evaluation.cvar_floor import weight_for
from branchwise.models.study.instance import Instance
from branchwise.program import Program
from branchwise.program.extensions import with_cvar, with_cvar_at
from branchwise.sampling.datagen import Sample
from branchwise.store import tables
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.covering import FUND
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.learning.value_function import stored_values
from branchwise.value.closing import close
from branchwise.value.function import ValueFunction
from branchwise.value.settings import Aim


def job(place: Place, tree: Artifact, paths: Artifact, values: Artifact | None) -> Job:
    settings = FUND if place.study.risk.cvar_floor is None else (*FUND, "solver.method")
    return place.job("scengen", settings, [tree, paths, values], aim=values and values.facts["aim"])


def generate(instance: Instance, sample: Sample) -> tuple[Program, float]:
    """The program of a tree that is open to the horizon, and the weight that it puts on CVaR."""
    risk = instance.study.risk
    with instance.blaming_plugins():
        program = instance.on_own_pieces(instance.problem.program(sample))
    weight = weight_for(program, risk, instance.solve)
    return with_cvar(program, risk.cvar_level, weight) if weight else program, weight


def generate_closed(instance: Instance, sample: Sample, values: Mapping[int, ValueFunction], aim: Aim) -> Program:
    """V holds the CVaR term at a fixed threshold, so leaves at the horizon get the same."""
    periods = len(instance.problem.periods)
    with instance.blaming_plugins():
        program = instance.problem.open_stages(sample)
    if aim.weight and len(program.stages) > periods:
        program = with_cvar_at(program, aim.level, aim.weight, aim.threshold)
    with instance.blaming_plugins():
        return instance.on_own_pieces(close(instance.problem, program, sample, values))


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    sample = tables.read_sample(inputs.folder, tables.read_tree(inputs.folder))
    if inputs.facts.get("aim"):
        aim = Aim(**inputs.facts["aim"])
        program, weight = generate_closed(instance, sample, stored_values(inputs.run), aim), aim.weight
    else:
        program, weight = generate(instance, sample)
    return tables.program_tables(program), {"cvar_weight": weight, "maximise": program.maximise}


def stored_program(folder: Folder) -> Program:
    return tables.read_program(folder, tables.read_tree(folder))
