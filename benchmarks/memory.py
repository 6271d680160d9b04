"""The peak memory of whole runs, beside the estimate that `branchwise check` gives beforehand.

    python benchmarks/memory.py [NAME ...]

Each run is `branchwise run --no-prefect` in a process of its own. Each study is led by a different part of the run.
The name `smps` measures what the SMPS files add, to `frc` at ten times its default budget.
"""

import sys

from funds import invented, run

from branchwise import check

UNTESTED = {"evaluation.paths": 0}
ONCE = UNTESTED | {"sampling.iterations": 1}
WHOLE = ONCE | {"sampling.collapse": "mean"}
TINY_TREE = {"sampling.collapse": "mean", "sampling.max_scenarios": 100, "sampling.iterations": 1}
STUDIES = {
    "frc": ("frc", {}),
    "watson": ("watson", {}),
    "pension": ("pension", {}),
    "whole_tree": ("frc", WHOLE | {"tree.branching": [200, 10, 10, 10]}),
    "whole_tree_by_highs": ("frc", WHOLE | {"tree.branching": [20, 10, 10, 10], "solver.method": "highs"}),
    "whole_tree_of_lots": ("watson", WHOLE | {"horizon.periods": [1] * 4, "tree.branching": [30, 10, 10, 10]}),
    "closed_tree": ("frc", ONCE | {"market.model": "lognormal", "tree.branching": [1000, 100, 1, 1]}),
    "steered_tree": ("frc", UNTESTED | {"sampling.max_scenarios": 16_000}),
    "steered_40000": ("frc", UNTESTED | {"sampling.max_scenarios": 40_000}),
    "learning": ("pension", UNTESTED | {"horizon.periods": [1] * 4, "sampling.max_scenarios": 16_000}),
    "long_periods": ("frc", invented(20, 3) | {"horizon.periods": [2, 8, 8]}),
    "planning": ("frc", invented(3, 4) | TINY_TREE | {"evaluation.scenarios": 1000}),
    "many_paths": ("frc", invented(12, 1) | TINY_TREE | {"evaluation.paths": 300_000}),
}


def cost_of_smps():
    with_files, without = (
        run("frc", STUDIES["steered_40000"][1] | {"solver.keep_smps": kept})[2] for kept in ("all", "none")
    )
    return f"With SMPS files {with_files:.2f} GB, and without {without:.2f} GB: {with_files / without - 1:+.1%}"


if __name__ == "__main__":
    names = sys.argv[1:] or ["smps", *STUDIES]
    if "smps" in names:
        print(cost_of_smps(), flush=True)
    print("| Study | Estimate | Peak | Ratio |\n|---|---|---|---|")
    for name in (name for name in names if name != "smps"):
        study, settings = STUDIES[name]
        estimate, peak = check(study, overrides=settings)["size"]["memory"] / 1e9, run(study, settings)[2]
        print(f"| `{name}` | {estimate:.2f} GB | {peak:.2f} GB | {estimate / peak:.2f} |", flush=True)
