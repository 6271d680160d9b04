"""Funds of real size, with default settings, against their true optima where those are known.

    python benchmarks/funds.py [--seeds 3] [NAME ...]

Each run is `branchwise run --no-prefect` in a process of its own, out-of-sample paths and report included. The funds
with known optima are read from `exact/` in BRANCHWISE_TEST_DATA.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

EXACT = Path(os.environ.get("BRANCHWISE_TEST_DATA", Path(__file__).parents[2] / "shared")) / "exact"
KNOWN = ("wide", "long", "wide_and_long", "predictable")


def invented(assets, periods):
    """Deposits and assets of rising risk and reward, in one market, with trading costs and a pension of 3 a year."""
    volatility = np.linspace(0.01, 0.24, assets)
    exposure = np.linspace(0, 0.85, assets)
    correlation = np.outer(exposure, exposure) + np.diag(1 - exposure**2)
    market = {"assets": ["deposits", *(f"class_{i}" for i in range(1, assets))], "volatility": volatility.tolist()}
    market |= {"mean": (0.03 + 0.25 * volatility - volatility**2 / 2).tolist(), "correlation": correlation.tolist()}
    settings = {"horizon.periods": [1] * periods, "market.model": "lognormal", "portfolio.cash_flows": [-3] * periods}
    return settings | {"portfolio.target_growth": 0.04} | {f"market.parameters.{k}": v for k, v in market.items()}


FUNDS = {name: (EXACT / f"{name}.toml", {}) for name in (*KNOWN, "wide_with_costs")}
FUNDS |= {"frc": ("frc", {}), "watson": ("watson", {}), "pension": ("pension", {})}
FUNDS |= {f"{name}_mean_paths": (name, {"sampling.collapse": "mean"}) for name in ("frc", "watson")}
FUNDS |= {f"20_assets_{periods}_periods": ("frc", invented(20, periods)) for periods in (10, 30)}


def run(study, settings):
    """The result, the seconds and the peak memory in GB."""
    flags = [part for key, value in settings.items() for part in ("--set", f"{key}={json.dumps(value)}")]
    with tempfile.TemporaryDirectory() as folder:
        command = [
            Path(sys.executable).with_name("branchwise"),
            "run",
            study,
            "--no-prefect",
            "--json",
            "--out",
            folder,
        ]
        started = time.perf_counter()
        with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            printed, usage = process.stdout.read(), os.wait4(process.pid, 0)[2]
        return json.loads(printed), time.perf_counter() - started, usage.ru_maxrss / 1e6


def span(values, digits=2):
    low, high = (f"{extreme(values):.{digits}f}" for extreme in (min, max))
    return low if low == high else f"{low} to {high}"


def row(name, seeds):
    study, settings = FUNDS[name]
    if isinstance(study, Path) and not study.exists():
        return f"| {name} | skipped: set BRANCHWISE_TEST_DATA |"
    results, seconds, memory = zip(*(run(study, settings | {"seed": seed}) for seed in seeds), strict=True)
    exact = json.loads((EXACT / "expected.json").read_text())[name] if name in KNOWN else None
    tested = [result["out_of_sample"] for result in results]
    widest = max(run["high"] - run["mean"] for run in tested)
    errors = exact and [sum(abs(r["first_stage"][a] - held) for a, held in exact["today"].items()) for r in results]
    unit = 1e6 if name == "pension" else 1
    cells = [
        f"`{name}`",
        f"{exact['value']:.2f}" if exact else "",
        span([result["objective"] / unit for result in results]),
        span(errors, 1) if exact else "",
        f"{span([run['mean'] / unit for run in tested])} ± {widest / unit:.3f}",
        *(span([run[name]["advantage"]["mean"] / unit for run in tested]) for name in ("fixed_mix", "glide_path")),
        span([result["best_possible"]["mean"] / unit for result in results]),
        f"{np.median(seconds):.0f} s, {max(memory):.1f} GB",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(FUNDS))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print("| Fund | Optimum | Objective | Allocation error | Out of sample | Over mix | Over rule | Bound | Takes |")
    print("|---" * 9 + "|")
    for name in arguments.names or FUNDS:
        print(row(name, range(arguments.seeds)), flush=True)
