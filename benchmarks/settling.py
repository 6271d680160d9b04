"""Does the loop settle, and does its advice hold still? A study's loop on many seeds, each with its own value function.

    python benchmarks/settling.py [--seeds 12] [STUDY ...]

Two mixes are as many points apart as must be sold to turn one into the other.
"""

import argparse
from functools import partial

from sampling import workers  # isort: skip

import numpy as np
from steering import finished


def ending(study, seed):
    with finished({"seed": seed}, study) as stored:
        return stored.result | {"root": int((stored.table("tree").stage == 1).sum())}


def row(study, results):
    held = np.array([list(result["first_stage"].values()) for result in results])
    weights = 100 * held / held.sum(axis=1, keepdims=True)
    apart = np.abs(weights[:, None] - weights).sum(axis=2)[np.triu_indices(len(weights), 1)] / 2
    rows = [result["iterations"][-2:] for result in results]
    evpi = np.array([[one["first_period_evpi"] or one["evpi"] for one in last_two] for last_two in rows])
    error = np.mean([last["evpi_sampling_error"] for _, last in rows])
    cells = [
        f"{sum(result['stop_reason'] == 'stabilised' for result in results)} of {len(results)}",
        "; ".join(f"{np.mean([result[key] for result in results]):,.0f}" for key in ("root", "scenarios")),
        f"{np.abs(evpi[:, 1] / evpi[:, 0] - 1).max():.1%}",
        f"{error / evpi[:, 1].mean():.1%}; {evpi[:, 1].std(ddof=1) / evpi[:, 1].mean():.1%}",
        f"{apart.mean():.1f}; {apart.max():.1f}",
    ]
    return f"| `{study}` | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=["pension", "frc", "watson"])
    parser.add_argument("--seeds", type=int, default=12)
    given = parser.parse_args()
    titles = ["Stabilised", "Root; scenarios", "EVPI's last move", "Its error; its spread", "Points apart; at most"]
    print(f"| Study | {' | '.join(titles)} |")
    print("|---" * 6 + "|")
    with workers() as pool:
        for study in given.studies:
            print(row(study, list(pool.map(partial(ending, study), range(given.seeds)))), flush=True)
