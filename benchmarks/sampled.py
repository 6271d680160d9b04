"""Do the bounds of `solve --sample` cover the optimum as often as they claim? On problems that can be solved whole.

    python benchmarks/sampled.py [--seeds 100]

Each has 20 outcomes for each of its demands, and sampling stops at its first round.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from sampling import workers  # isort: skip

from branchwise import sample_smps, solve_smps

CORE = """NAME PLANT
ROWS
 N COST
 L BUDGET
 G FIRST
 G SECOND
 G THIRD
COLUMNS
 OWN COST 1 BUDGET 1
 OWN FIRST 1 SECOND 0.5
 SHARED COST 1.5 BUDGET 1
 SHARED SECOND 1 THIRD 1
 HIRED COST 3 FIRST 1
 HIRED SECOND 0.5 THIRD 0.3
 LATE COST 4 SECOND 1
 LATE THIRD 0.2
 LAST COST 6 THIRD 1
RHS
 RHS BUDGET 100
ENDATA
"""
PERIODS = {2: " HIRED FIRST LATER\n", 3: " HIRED FIRST LATER\n LATE SECOND LAST\n"}


def write(folder, stages):
    demands = "".join(f" RHS {row} {1.2**n} 0.05\n" for row in ("FIRST", "SECOND", "THIRD") for n in range(20))
    (folder / "plant.cor").write_text(CORE)
    (folder / "plant.tim").write_text(f"TIME PLANT\nPERIODS\n OWN BUDGET NOW\n{PERIODS[stages]}ENDATA\n")
    (folder / "plant.sto").write_text(f"STOCH PLANT\nINDEP DISCRETE\n{demands}ENDATA\n")


def covers(folder, optimum, seed):
    found = sample_smps(folder, tolerance=1, seed=seed)
    return found["lower"]["low"] <= optimum <= found["upper"]["high"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = range(parser.parse_args().seeds)
    with tempfile.TemporaryDirectory() as name, workers() as pool:
        for stages in PERIODS:
            write(Path(name), stages)
            held = sum(pool.map(partial(covers, name, solve_smps(name).result["objective"]), seeds))
            print(f"{stages} stages: {held} of {len(seeds)}", flush=True)
