"""What steering is for: the value function is spoilt in a known region of the states, and the loop must find it.

    python benchmarks/spoilt.py [--seeds 8] [--budget 2000]

V is made to overrate losses in the region. A cell is what today's decision loses against the optimum of
dynamic programming, in thousandths, for a fund of 100. The fixed trees have the loop's budget and the same spoilt V.
"""

import argparse
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from unittest.mock import patch

from sampling import mean_and_error, shape, workers  # isort: skip

import numpy as np
import uneven_funds
from known_funds import Fund
from steering import finished, held_on

from branchwise.tasks.learning.value_function import stored_values

STEEPER = 1.0  # V's slope in the region gains this many times its usual slope


@dataclass(frozen=True)
class Case:
    """V is spoilt at its `dates` below a level of `wealth`, or if that is None, wherever the market is stormy."""

    fund: object
    dates: tuple
    wealth: float | None = None

    def spoil(self, value):
        terms = np.zeros(len(value.coefficients))
        if self.wealth is None:
            lull, storm = value.basis.terms(np.array([[self.fund.market.lull], [self.fund.market.storm]]))[:, 1]
            terms[:2], change = np.array([-lull, 1]) / (storm - lull), value.knots - 100
        else:
            terms[0], change = 1, np.minimum(value.knots - self.wealth, 0)
        return replace(value, coefficients=value.coefficients + np.outer(terms, STEEPER * value.stake(1.0) * change))

    def is_in_region(self, nodes):
        return nodes.wealth < self.wealth if self.wealth else nodes.state_volatility == self.fund.market.storm


CASES = {
    "Wealth below 95, in year 1": Case(Fund(years=6), (1,), 95),
    "Wealth below 95, in years 1 to 3": Case(Fund(years=6), (1, 2, 3), 95),
    "The same, with costs": Case(Fund(years=6, cost=0.005, stock=60, slopes=(4.0, 1.6, 0.8, 0.4)), (1, 2, 3), 95),
    "A storm, in years 1 to 3": Case(uneven_funds.Fund(years=5), (1, 2, 3)),
}


@contextmanager
def spoilt(case):
    """V is spoilt as the loop reads it, after it has passed its own check."""

    def values(folder):
        return {t: case.spoil(value) if t in case.dates else value for t, value in stored_values(folder).items()}

    with patch("branchwise.tasks.scengen.stored_values", values), patch("branchwise.tasks.evpi.stored_values", values):
        yield values


def outcome(case, budget, shapes, seed):
    """Today's stock by the loop and by each shape; and the share of the region, and of the rest, that was opened."""
    with spoilt(case) as values, finished(case.fund.settings | {"seed": seed, "sampling.max_scenarios": budget}) as run:
        stock = [run.result["first_stage"]["stock"], *(held_on(run, values(run.folder), b)["stock"] for b in shapes)]
        nodes = run.table("holdings").join(run.table("paths").filter(like="state_")).query("stage == 1")
    is_open, inside = nodes.hold_stock.notna(), case.is_in_region(nodes)
    return stock, [np.average(is_open[part], weights=nodes.probability[part]) for part in (inside, ~inside)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--budget", type=int, default=2000)
    given = parser.parse_args()
    shapes = [[given.budget], [given.budget // 8, 8], [given.budget // 36, 6, 6]]
    titles = ["Spoilt where", "Loop", *map(shape, shapes), "Won back", "Opened in the region", "Opened elsewhere"]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    with workers() as pool:
        for name, case in CASES.items():
            stock, opened = map(
                np.array, zip(*pool.map(partial(outcome, case, given.budget, shapes), range(given.seeds)), strict=True)
            )
            loss = 1000 * (case.fund.optimum[0] - case.fund.value(stock))
            shares = [1 - loss[:, 0].mean() / loss[:, 1].mean(), *opened.mean(axis=0)]
            cells = [*(mean_and_error(column, 2) for column in loss.T), *(f"{share:.1%}" for share in shares)]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
