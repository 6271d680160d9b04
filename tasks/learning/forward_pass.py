"""The forward pass of a round of learning, which shows where funds go. The step's stored name is `pilot`.

Reads   the value function of the round before, if there is one.
Does    simulate its policy. The first round has none, and holds a random mix on each path.
Stores  `decisions.parquet`, in the round's folder.
"""

from dataclasses import asdict

import numpy as np

from branchwise.evaluation.baselines.other_decisions import spends
from branchwise.evaluation.control_variates.period import sampled_period
from branchwise.evaluation.planners import OnValues
from branchwise.evaluation.simulation import simulate_policy, simulate_weights
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats, shares
from branchwise.program.extensions import cvar
from branchwise.sampling.generators import uniforms
from branchwise.sampling.settings import Draws
from branchwise.store import tables
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.store.values import read_values
from branchwise.tasks.caching.covering import LEARNING
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tree.keys import derive
from branchwise.value.fitting import learning_failures
from branchwise.value.rounds import Seen
from branchwise.value.settings import Aim
from branchwise.value.trial_states import ForwardPass

_PAIRS = 32  # of other ends to each path, which show the tail far better than the paths alone


def job(place: Place, values: Artifact | None, aim: Aim | None) -> Job:
    """The job of a forward pass, under the `values` of the round before, whose CVaR term is `aim`."""
    where = values and place.relative(values)
    return place.job("pilot", LEARNING, [values], values=where, aim=aim and asdict(aim))


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    problem, risk, control = instance.problem, instance.study.risk, instance.control()
    with instance.blaming_plugins(), learning_failures():
        paths, program = instance.forward_paths
        if inputs.facts["values"] is None:
            keys = derive(paths.tree.key[paths.tree.nodes(0)], instance.seed_for("mixes"))
            mixes = shares(-np.log(uniforms(keys, len(problem.assets), Draws())).T)  # uniform on the simplex
            simulated = simulate_weights(problem, program, mixes, control)
            ends, chance = simulated.wealth[:, -1], np.ones(len(mixes))
        else:
            values, sampler = (
                read_values(inputs.run / inputs.facts["values"]),
                instance.sampler("learning", rough=True),
            )
            simulated = simulate_policy(OnValues(problem, values, sampler, control), paths, program)
            last = sampled_period(problem, paths, values[len(problem.periods)], sampler, simulated, _PAIRS)
            ends, chance = last.ends(simulated).ravel(), np.tile(last.weights, paths.tree.scenarios)
    aim = inputs.facts["aim"] or {}
    seen = Seen(
        aim.get("weight"),
        aim.get("threshold"),
        cvar(ends, chance / chance.sum(), risk.cvar_level),
        float(np.quantile(ends, 1 - risk.cvar_level, weights=chance, method="inverted_cdf")),
        float(simulated.value.std() / (simulated.wealth[:, -1].std() or 1)) or 1.0,
    )
    names = [stage.columns for stage in program.stages]
    return {"decisions.parquet": tables.values_table(paths.tree, simulated.x, names)}, asdict(seen)


def stored_forward_pass(instance: Instance, run: Folder, latest: str, first: str) -> ForwardPass:
    paths, program = instance.forward_paths

    def decisions(place: str) -> list[Floats]:
        return tables.read_values(
            run / place, "decisions.parquet", paths.tree, [len(s.columns) for s in program.stages]
        )

    return ForwardPass(paths, program, decisions(latest), decisions(first), spends(instance.problem))
