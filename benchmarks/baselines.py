"""The tuned rules: against the known best fixed mixes, against the policy, and what tuning adds to a run.

    python benchmarks/baselines.py [--seeds 3]

The funds with known optima, and the two real ones, are read from BRANCHWISE_TEST_DATA.
"""

import argparse
import json
import os
import tempfile
import time
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from funds import EXACT, KNOWN, span

from branchwise import run
from branchwise.tasks.evaluation import tuning

FUNDS = {name: EXACT / f"{name}.toml" for name in KNOWN} | {"pension": "pension"}
FUNDS |= {name: EXACT.with_name("schemes") / name / "study.toml" for name in ("uss", "lafpp")}


def timed(study, seed):
    """The result, and the time of tuning as a share of the rest of the run."""
    tune, spent = tuning.tune, []

    def measured(*given):
        started = time.perf_counter()
        tuned = tune(*given)
        spent.append(time.perf_counter() - started)
        return tuned

    with tempfile.TemporaryDirectory() as folder, patch.object(tuning, "tune", measured):
        started = time.perf_counter()
        result = run(study, folder, overrides={"seed": seed}, prefect=False).result
        return result, sum(spent) / (time.perf_counter() - started - sum(spent))


def row(name, seeds):
    if name != "pension" and not FUNDS[name].exists():
        return f"| `{name}` | skipped: set BRANCHWISE_TEST_DATA |"
    results, added = zip(*(timed(FUNDS[name], seed) for seed in seeds), strict=True)
    best = json.loads((EXACT / "expected.json").read_text())[name]["fixed_mix_value"] if name in KNOWN else None
    gains, rules = [result["gain_over_current"] for result in results], [result["rule"] for result in results]
    bounds = [rule["gives_up_at_most"]["basis_points"] for rule in rules if rule["gives_up_at_most"]]
    cells = [
        f"`{name}`",
        f"{span([result['out_of_sample']['fixed_mix']['mean'] for result in results])} ({best:.2f})" if best else "",
        span([len(rule["rows"]) for rule in rules], 0),
        *(
            span([gain[part]["basis_points"]["mean"] for gain in gains], 1)
            for part in ("better_mix", "funding_level", "rest")
        ),
        span(bounds, 1) if len(bounds) == len(rules) else "too loose",
        f"{span([100 * share for share in added], 0)}%",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(FUNDS))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print("| Fund | Fixed mix (true best) | Rows | Better mix | Funding level | The rest | At most | Tuning adds |")
    print("|---" * 8 + "|")
    for name in arguments.names or FUNDS:
        print(row(name, range(arguments.seeds)), flush=True)
