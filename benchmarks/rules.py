"""Fixed mixes on the `pension` study, simulated by the rule's own kernel and by the solver.

python benchmarks/rules.py
"""

import os
import time
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from branchwise import load_study
from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.simulation import simulate_weights
from branchwise.models.study.instance import Instance
from branchwise.models.study.resolving import resolve
from branchwise.program.subprograms import single_paths

MIXES, PATHS = 40, 300


def undecided(problem, program, x, weights):
    return np.zeros((len(weights), len(program.stages[len(x)].columns))), np.zeros(len(weights), bool)


def timed(instance, program, mixes):
    batch, weights = single_paths(program, np.tile(np.arange(PATHS), len(mixes))), np.repeat(mixes, PATHS, axis=0)
    simulate_weights(instance.problem, program, weights[:PATHS], instance.control())  # which loads the kernels
    started = time.perf_counter()
    values = simulate_weights(instance.problem, batch, weights, instance.control()).value
    return time.perf_counter() - started, values.reshape(len(mixes), -1).mean(axis=1)


if __name__ == "__main__":
    instance = Instance(resolve(load_study("pension")).study)
    problem, limits = instance.problem, MixLimits.of_fixed_mix(instance.problem)
    program = problem.program(instance.plain_paths("benchmark", PATHS))
    mixes = np.array([*map(limits.nearest, np.random.default_rng(0).dirichlet(np.ones(len(problem.assets)), MIXES))])
    ours, values = timed(instance, program, mixes)
    with patch("branchwise.evaluation.baselines.decisions.by_rule", undecided):
        theirs, solved = timed(instance, program, mixes)
    each = 1e6 / (MIXES * PATHS * len(problem.periods))
    print(f"A decision takes {ours * each:.1f} µs by the rule and {theirs * each:.1f} µs by the solver.")
    print(f"The mixes' mean scores differ by at most {np.abs(values / solved - 1).max():.1e} of themselves.")
