"""The advice for two real funds and the two templates, and each run's time as a ratio to that of `pension`.

python benchmarks/schemes.py FOLDER    # which has the funds' files in uss/ and lafpp/
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).parents[1] / "tests"))

from real_funds import los_angeles, uss

from branchwise import run

HEADER = "Fund", "One-in-twenty fall", "Rates hedged", "Contributions today, and highest", "Lead, bp", "Time"


def timed(study, out):
    started = time.perf_counter()
    return run(study, out, prefect=False).result, time.perf_counter() - started


def cells(result):
    fall, hedge, paid = result["risk_budget"]["funding_fall"], result["hedge"], result["contributions"]
    share, lead = paid.get("share_of_payroll"), result["lead"]["basis_points"]
    return [
        f"{fall['current']:.1%} to {fall['advised']:.1%}",
        f"{hedge['current']['rates']:.0%} to {hedge['advised']['rates']:.0%}" if hedge else "",
        f"{share['mean'][0]:.1%}, {share['highest']['policy']:.1%}" if share else "",
        f"{lead['mean']:.1f} ± {lead['high'] - lead['mean']:.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="A new folder in which to keep the runs.")
    asked = parser.parse_args()
    studies = {"USS": uss(asked.folder), "Los Angeles": los_angeles(asked.folder)}
    with tempfile.TemporaryDirectory() as scratch:
        out = asked.out or Path(scratch)
        _, unit = timed("pension", out / "pension")
        print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
        for name, study in (studies | {"uk_closed": "uk_closed", "us_public": "us_public"}).items():
            result, seconds = timed(study, out / name.replace(" ", "_").lower())
            print(f"| {' | '.join([name, *cells(result)])} | {seconds / unit:.2f} |", flush=True)
