"""What Prefect adds to a run, from a small study with and without it, and what compiling adds to the first run."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SETTINGS = ["horizon.periods=[1,1]", "tree.branching=[4,4]", "evaluation.paths=0", "sampling.tolerance=0"]


def seconds(home, name, iterations, *options):
    settings = [part for setting in [*SETTINGS, f"sampling.iterations={iterations}"] for part in ("--set", setting)]
    environment = os.environ | {"PREFECT_HOME": home, "BRANCHWISE_CACHE": f"{home}/{name}-cache"}
    command = [Path(sys.executable).with_name("branchwise"), "run", "--out", f"{home}/{name}", *settings, *options]
    started = time.perf_counter()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        first = seconds(home, "first", 1)
        one, nine = (seconds(home, f"flows-{n}", n) for n in (1, 9))
        plain_one, plain_nine = (seconds(home, f"plain-{n}", n, "--no-prefect") for n in (1, 9))
        os.environ["NUMBA_CACHE_DIR"] = f"{home}/kernels"
        cold, warm = (
            seconds(home, name, 1, "--no-prefect", "--set", "solver.method=tree") for name in ("cold", "warm")
        )
    each = ((nine - one) - (plain_nine - plain_one)) / 8
    print(f"Without Prefect: {plain_one:.1f} s for 1 iteration, {plain_nine:.1f} s for 9")
    print(f"With Prefect:    {one:.1f} s for 1 iteration, {nine:.1f} s for 9; {first:.1f} s with a new database")
    print(f"Prefect adds {one - plain_one - each:.1f} s to a run, and {each:.2f} s to an iteration")
    print(f"Compiling adds {cold - warm:.1f} s to the first run")
