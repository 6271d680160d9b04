"""What the `pension` policy's lead over the best glide path is made of, as risk factors are added to its market.

python benchmarks/timing.py [--seeds 2]
"""

import argparse
import os
import tempfile
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from funds import span

from branchwise import run

PRICED = {
    "market.parameters.inflation.maturities": [1, 10, 30],
    "market.parameters.inflation.implied": [0.024, 0.026, 0.027],
    "market.parameters.credit": {},
    "market.parameters.bonds.credit": {"duration": 9, "credit": 1},
    "market.parameters.wages": {"real_growth": 0.005},
    "portfolio.discount_spread": 0,
    "portfolio.discount_credit": 0.4,
    "portfolio.pensions.active": {"index": "wages", "first_payment": 1e6, "years": 40},
}
EVERY_FACTOR = PRICED | {"market.parameters.crisis.lasting": {}}
MARKETS = {
    "As it comes": {},
    "With implied inflation, credit and wages": PRICED,
    "With lasting crises too": EVERY_FACTOR,
    "That, with `panic = 1`": EVERY_FACTOR | {"market.parameters.crisis.panic": 1},
    "That, with `loss_share = 0.4` instead": EVERY_FACTOR | {"market.parameters.credit": {"loss_share": 0.4}},
    'As it comes, with `returns = "absolute"`': {"market.parameters.returns": "absolute"},
}


def measured(keys, seeds):
    """The results, and the mean time of a run."""
    started, results = time.perf_counter(), []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            results.append(run("pension", folder, overrides=keys | {"seed": seed}, prefect=False).result)
    return results, (time.perf_counter() - started) / len(seeds)


def points(differences):
    return span([one["basis_points"]["mean"] for one in differences], 1) if all(differences) else "nothing to time"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=2)
    seeds, first = range(parser.parse_args().seeds), None
    print("| Market | Lead | Timing | Optimality gap, at most | Time |\n" + "|---" * 5 + "|")
    for name, keys in MARKETS.items():
        results, seconds = measured(keys, seeds)
        first = first or seconds
        lead, timing = (points([result[key] for result in results]) for key in ("lead", "timing"))
        gap = span([result["worth"]["left_to_gain"]["basis_points"] for result in results], 1)
        print(f"| {name} | {lead} | {timing} | {gap} | {seconds / first:.2f} |", flush=True)
