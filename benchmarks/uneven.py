"""The loop against fixed shapes of the same size, in trees that run to the horizon without a value function.

    python benchmarks/uneven.py [--seeds 8] [--budget 400] [--variants 1 2 3 4 5]

A cell is what today's decision loses against the optimum of dynamic programming, in thousandths, for a fund of 100.
Each fixed shape is tried with equally likely children and with tails. The best is chosen for each fund with hindsight.
"""

import argparse
import math
from functools import partial

from sampling import answer, fixed, mean_and_error, shape, workers  # isort: skip

import numpy as np
from steering import finished
from uneven_funds import Fund

LATER = ([2, 2], [3, 2], [3, 3], [4, 3], [4, 4], [5, 4], [5, 5], [7, 7])
NARROW = [4, 4, 4]


def stock_held(fund, budget, seed):
    """By the default loop, by the loop from a narrow tree, and by each fixed shape without and with tails."""
    settings = fund.settings | {"seed": seed, "sampling.max_scenarios": budget, "sampling.collapse": "mean"}
    held = []
    for start in ({}, {"tree.branching": NARROW}):
        with finished(settings | start) as stored:
            held.append(stored.result["first_stage"]["stock"])
    for points in ("balanced", "tails"):
        held += [answer(settings | fixed(branching) | {"sampling.points": points})[-1] for branching in shapes(budget)]
    return held


def shapes(budget):
    return [[budget // math.prod(later), *later] for later in LATER]


def row(name, loss, budget):
    """`loss` is (seeds, trees)."""
    cells = [mean_and_error(column, 1) for column in loss.T[:2]]
    for by_shape in np.split(loss[:, 2:], 2, axis=1):
        best = by_shape.mean(axis=0).argmin()
        cells.append(f"{mean_and_error(by_shape[:, best], 1)} ({shape(shapes(budget)[best])})")
    return f"| {name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--budget", type=int, default=400)
    parser.add_argument("--variants", type=int, nargs="*", default=[1, 2, 3, 4, 5])
    given = parser.parse_args()
    funds = {"uneven": Fund()} | {f"variant {number}": Fund.drawn(number) for number in given.variants}
    print(
        f"| Fund | Loop | From {shape(NARROW)} | Best shape, equally likely | Best shape, with tails |\n{'|---' * 5}|"
    )
    losses = []
    with workers() as pool:
        for name, fund in funds.items():
            held = np.array(list(pool.map(partial(stock_held, fund, given.budget), range(given.seeds))))
            losses.append(1000 * fund.loss(held))
            print(row(name, losses[-1], given.budget), flush=True)
    print(row("All, by one shape", np.vstack(losses), given.budget))
    print(f"\nThe best of all shapes for each fund loses {np.mean([x[:, 2:].mean(axis=0).min() for x in losses]):.1f}.")
