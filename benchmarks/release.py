"""Whole commands against an earlier release, one after the other on the same machine.

    python benchmarks/release.py [--release ba63661] [--repeats 1] [NAME ...]

The release is taken from git, and runs on the libraries that are installed here. Both get that release's own studies.
Each runs once beforehand, so that compiling is not timed. The backtest reads `market/` in BRANCHWISE_TEST_DATA.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
RETURNS = Path(os.environ.get("BRANCHWISE_TEST_DATA", ROOT.parent / "shared")) / "market/multiasset_returns.csv"
MAIN = "import sys; from branchwise.cli.main import main; sys.exit(main())"
RUN, FRONTIER = ["run", "models/pension.toml"], ["frontier", "models/pension.toml"]
BACKTEST = ["backtest", "examples/backtest.toml", "--from", "2010-12", "--to", "2025-12"]
WARM_UP = [*RUN, "--set", "horizon.periods=[1,1,1]", "--set", "evaluation.paths=50"]
OLD_MARKET = ["--set", "market.parameters.returns=absolute"]  # which 0.2.0 takes for granted
WORK = {  # the release's command, and what today's adds to it
    "pension": (RUN, OLD_MARKET),
    "paths": (RUN, [*OLD_MARKET, "--set", "evaluation.paths=5000"]),
    "frontier": (FRONTIER, OLD_MARKET),
    "backtest": (BACKTEST, []),
}


def unpack(release, folder):
    """Put the release's files in `folder`, and give the environment in which it is the one that is imported."""
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    shutil.copytree(folder / "src", folder / "site")
    for part in ("cli", "flows", "models", "tasks"):
        shutil.copytree(folder / part, folder / "site/branchwise" / part)
    if RETURNS.exists():
        shutil.copy(RETURNS, folder / "examples")
    return {"PYTHONPATH": str(folder / "site")}


def measure(arguments, folder, environment):
    """The seconds, the largest process's peak in GB, the policy's score, and the share of solves that fell back."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", MAIN, *arguments, "--no-prefect", "--json", "--out", out]
        started = time.perf_counter()
        with subprocess.Popen(command, cwd=folder, env=os.environ | environment, stdout=subprocess.PIPE) as process:
            printed, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            sys.exit(f"branchwise {' '.join(arguments)} failed.")
        summaries = [json.loads(json.loads(file.read_text())["summary"]) for file in Path(out).rglob("receipts/*.json")]
    decisions, fallbacks = (sum(summary.get(key, 0) for summary in summaries) for key in ("decisions", "fallbacks"))
    tested = json.loads(printed).get("out_of_sample")
    score = f"{tested['mean'] / 1e6:.2f}m ± {(tested['high'] - tested['mean']) / 1e6:.2f}" if tested else ""
    return seconds, usage.ru_maxrss / 1e6, score, f"{fallbacks:,} of {decisions:,}"


def middle_of(repeats, *command):
    """The measurement with the median time."""
    return sorted(measure(*command) for _ in range(repeats))[repeats // 2]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(WORK))
    parser.add_argument("--release", default="ba63661")
    parser.add_argument("--repeats", type=int, default=1, help="of each command, of which the median is shown")
    given = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print("| Work | Release | Today | Ratio | Memory | Release's policy | Today's | Fallbacks |\n" + "|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as name:
        folder, measured = Path(name), {}
        released = unpack(given.release, folder)
        for environment in (released, {}):
            measure(WARM_UP, folder, environment)
        for work in given.names or WORK:
            arguments, added = WORK[work]
            if tuple(arguments) not in measured:
                measured[tuple(arguments)] = middle_of(given.repeats, arguments, folder, released)
            before, _, old_score, _ = measured[tuple(arguments)]
            after, memory, score, fallbacks = middle_of(given.repeats, [*arguments, *added], folder, {})
            times = f"{before:.0f} s | {after:.0f} s | {before / after:.1f}x | {memory:.1f} GB"
            print(f"| {work} | {times} | {old_score} | {score} | {fallbacks} |", flush=True)
