"""Does EVPI steer well? The loop against fixed shapes of the same size, all closed by the same value function.

    python benchmarks/steering.py [--seeds 20] [--budget 2000] [NAME ...]

A decision's loss is what it gives up against the optimum of dynamic programming. Where there is none, its error is
the summed absolute distance from the mean allocation of large trees.
"""

import argparse
import math
import tempfile
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

from sampling import mean_and_error, shape, workers  # isort: skip

import numpy as np
from known_funds import Fund, Market

from branchwise import Tree, run
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.datagen import simulate
from branchwise.tasks.learning.value_function import stored_values
from branchwise.tasks.scengen import generate_closed
from branchwise.value.settings import Aim

FLOOR = {"points": (0.85, 1.0, 1.4), "slopes": (12.0, 1.5, 1.0, 0.6)}
CRISES = Market(crash=0.2, panic=2.0)
KNOWN = {
    "calm": Fund(),
    "floor_costs": Fund(cost=0.02, **FLOOR),
    "floor_turnover": Fund(turnover=0.12, stock=45, **FLOOR),
    "crisis": Fund(CRISES, **FLOOR),
    "crisis_costs": Fund(CRISES, cost=0.02, stock=70, **FLOOR),
}
LATER = ([], [8], [20], [6, 6])  # what follows the root in the fixed shapes
REFERENCE = {"sampling.max_scenarios": 64_000, "tree.branching": [1000, 64, 1, 1], "sampling.iterations": 1}
REFERENCE_SEEDS = range(1000, 1002)


@contextmanager
def finished(settings, study="frc"):
    """A run of the loop alone, with no test, report or SMPS files."""
    quick = {"evaluation.paths": 0, "solver.keep_smps": "none"}
    with tempfile.TemporaryDirectory() as folder, patch("branchwise.flows.sampling_loop.write_report"):
        yield run(study, folder, overrides=settings | quick, prefect=False)


def held_on(stored, values, branching):
    """Today's holdings on a fixed tree that these `values` close. Its families are drawn as the loop's are."""
    instance = instance_of(stored.folder)
    sample = simulate(instance, instance.weighting.applied(Tree.from_branching(branching)))
    program = generate_closed(instance, sample, values, Aim(instance.study.risk.cvar_level))
    return instance.allocation(program, instance.solve(program))


def allocations(settings, shapes, seed):
    """The loop's, and then each shape's; the widths of the loop's tree without its closed paths; and why it stopped."""
    with finished(settings | {"seed": seed}) as stored:
        values = stored_values(stored.folder)
        found = [stored.result["first_stage"], *(held_on(stored, values, branching) for branching in shapes)]
        nodes = stored.table("holdings")
        widths = nodes.wealth.notna().groupby(nodes.stage).sum().tolist()[1:]
    return [list(one.values()) for one in found], [*widths, 0, 0][:3], stored.result["stop_reason"]


def row(pool, name, budget, seeds):
    fund, shapes = KNOWN.get(name), [[budget // math.prod(later), *later] for later in LATER]
    settings = (fund.settings if fund else {}) | {"sampling.max_scenarios": budget}
    found, widths, reasons = zip(*pool.map(partial(allocations, settings, shapes), seeds), strict=True)
    if fund:
        loss = 1000 * (fund.optimum[0] - fund.value(np.array(found)[..., 1]))
    else:
        large = np.array([one[0][0] for one in pool.map(partial(allocations, REFERENCE, []), REFERENCE_SEEDS)])
        loss = np.abs(np.array(found) - large.mean(axis=0)).sum(axis=2)
    best = 1 + loss[:, 1:].mean(axis=0).argmin()
    cells = [mean_and_error(column, 2) for column in (*loss.T, loss[:, 0] - loss[:, best])]
    nodes, settled = ", ".join(f"{w:.0f}" for w in np.mean(widths, axis=0) if w), reasons.count("stabilised")
    return f"| {name} | {' | '.join(cells)} | {nodes} | {settled} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join([*KNOWN, "frc"]))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--budget", type=int, default=2000)
    arguments = parser.parse_args()
    titles = [shape([arguments.budget // math.prod(later), *later]) for later in LATER]
    print(f"| Fund | Loop | {' | '.join(titles)} | Loop less the best | Its nodes by stage | Stabilised |")
    print("|---" * (len(titles) + 5) + "|")
    with workers() as pool:
        for name in arguments.names or [*KNOWN, "frc"]:
            print(row(pool, name, arguments.budget, range(arguments.seeds)), flush=True)
