"""What the explanation of `pension` states, against what new runs find.

python benchmarks/reasons.py

Each new run learns its own value function, and solves a tree of 1,000 first periods on the same seed.
"""

import math
import os
import tempfile

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from branchwise import load_study, run

LIMITS, EASING, BEYOND = 4, 0.02, 0.004
STUDY = load_study("pension")
FIRST_PERIODS = {
    "evaluation.paths": 0,
    "sampling.iterations": 1,
    "tree.branching": [1000] + [1] * (len(STUDY.horizon.periods) - 1),
}


def result_of(keys):
    with tempfile.TemporaryDirectory() as folder:
        return run("pension", folder, overrides=keys, prefect=False).result


def with_mean(asset, mean):
    stated = STUDY.market.parameters
    means = [mean if name == asset else given for name, given in zip(stated["assets"], stated["mean"], strict=True)]
    return result_of(FIRST_PERIODS | {"market.parameters.mean": means})


def main():
    found, objective = result_of({})["explanation"], result_of(FIRST_PERIODS)["objective"]
    print("| Change | Stated | A new run |\n|---|---|---|")
    for limit in found["limits"][:LIMITS]:
        eased = limit["value"] + (EASING if "max_weight" in limit["key"] else -EASING)
        gain = result_of(FIRST_PERIODS | {limit["key"]: eased})["objective"] - objective
        print(f"| Two points on {limit['words']} | {2 * limit['gain_per_point'] / 1e6:+.2f} | {gain / 1e6:+.2f} |")

    row = next(row for row in found["assumptions"] if row["asset"])
    for side, sign in (("lower", -1), ("higher", 1)):
        mean = math.log1p(found["expected_returns"][row["asset"]]) + sign * row["error"]
        gain = with_mean(row["asset"], mean)["objective"] - objective
        words = f"The return of {row['asset']} {100 * row['error']:.1f} points {side}"
        print(f"| {words} | {row[side]['gain'] / 1e6:+.1f} | {gain / 1e6:+.1f} |")

    for asset in (asset for asset in found["break_even"] if asset in STUDY.market.parameters["assets"]):
        held = [
            with_mean(asset, math.log1p(found["break_even"][asset] + by))["first_stage"] for by in (-BEYOND, BEYOND)
        ]
        below, above = (one[asset] / sum(one.values()) for one in held)
        print(f"{asset} has {below:.1%} of the fund 0.4 points below its break-even return, and {above:.1%} above it.")


if __name__ == "__main__":
    main()
