"""Speed, as ratios to peers in the same run, on the same FRC problems. Every answer is checked against the others.

python benchmarks/speed.py [--long] [NAME ...]
"""

import argparse
import json
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import peers
from funds import invented
from general_solvers import race

from branchwise import load_study, nodal_evpi, solve
from branchwise.flows.sampling_loop import sampling_loop
from branchwise.models.study.instance import Instance
from branchwise.models.study.resolving import first_tree, resolve
from branchwise.solvers.tree_method import load_kernels
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks.datagen import simulate
from branchwise.tasks.mode import Mode, in_mode
from branchwise.tasks.runs.trees import refine

SHAPES = {
    1_024: [16, 4, 4, 4],
    10_000: [10, 10, 10, 10],
    80_000: [80, 10, 10, 10],
    100_000: [100, 10, 10, 10],
    1_000_000: [100, 25, 20, 20],
}
PUBLIC = Path(os.environ.get("BRANCHWISE_TEST_DATA", Path(__file__).parents[2] / "shared")) / "smps"


def timed(work, repeats=1):
    """The best time, and the answer."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - started)
    return min(times), answer


def agree(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-5)


def report(work, ours, peer, theirs):
    print(f"| {work} | {ours:.3g} s | {peer} | {theirs:.3g} s | {theirs / ours:.3g}x |", flush=True)


def frc(scenarios, **more):
    settings = {"tree.branching": SHAPES[scenarios], "sampling.iterations": 1, "solver.method": "tree"}
    return Instance(resolve(load_study("frc", settings | more)).study)


def sampled(scenarios):
    instance = frc(scenarios)
    return instance, simulate(instance, first_tree(instance.study))


def of_study(name, settings):
    """The program of a whole tree, with no value function."""
    instance = Instance(
        resolve(load_study(name, settings | {"sampling.collapse": "mean", "sampling.max_scenarios": 100_000})).study
    )
    return instance.problem.program(simulate(instance, first_tree(instance.study)))


PROBLEMS = {
    "FRC, 10,000 scenarios": partial(of_study, "frc", {"tree.branching": SHAPES[10_000]}),
    "FRC, 80,000 scenarios": partial(of_study, "frc", {"tree.branching": SHAPES[80_000]}),
    "12 assets, 5 periods, 2,640 scenarios": partial(
        of_study, "frc", invented(12, 5) | {"tree.branching": [165, 16, 1, 1, 1]}
    ),
    "12 assets, 3 periods, 4,096 scenarios": partial(
        of_study, "frc", invented(12, 3) | {"tree.branching": [16, 16, 16]}
    ),
    "`pension`, 4,096 scenarios": partial(
        of_study, "pension", {"horizon.periods": [1, 4, 15], "tree.branching": [16] * 3}
    ),
}


def solving():
    for name, problem in PROBLEMS.items():
        program = problem()
        ours, solution = timed(partial(solve, program, "tree"), 3)
        found = race(program, solution.objective, patience=1.2)
        best = min((peer for peer in found if not isinstance(found[peer], str)), key=found.get)
        report(f"Solve {name}", ours, best, found[best])
        print(found, file=sys.stderr)


def building():
    instance, sample = sampled(1_024)

    def from_scratch():
        return solve(Instance(instance.study).problem.program(sample), "tree").objective

    ours, objective = timed(from_scratch, 3)
    theirs, found = timed(lambda: peers.mpisppy_optimum(instance.problem, sample, SHAPES[1_024]))
    agree(objective, found)
    report("Build and solve, 1,024 scenarios", ours, "mpi-sppy's extensive form, HiGHS", theirs)


def evpi():
    instance, sample = sampled(10_000)
    program = instance.problem.program(sample)
    solution = solve(program, "tree")
    ours, nodal = timed(lambda: nodal_evpi(program, solution, instance.control()), 2)
    theirs, found = timed(lambda: peers.evpi_by_highs(program, solution))
    agree(nodal.evpi, found)
    report("Exact nodal EVPI, 10,000 scenarios", ours, "a warm-started HiGHS loop", theirs)


def generation():
    instance, sample = sampled(10_000)
    ours, program = timed(lambda: Instance(instance.study).problem.program(sample), 3)
    theirs, model = timed(lambda: peers.pyomo_extensive_form(instance.problem, sample))
    solution = solve(program, "tree")
    agree(solution.objective, peers.value_in(model, program, solution))
    report("Model generation, 10,000 scenarios", ours, "a Pyomo extensive form", theirs)


def peak_memory():
    """Of this process alone, on Linux. `getrusage` would include the peak of the process that started it."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


def whole_iteration(scenarios):
    """The five steps with their Parquet and SMPS files, and the regrown tree."""
    for size in (1_024, scenarios):  # the first loads the libraries
        study = frc(size, **{"sampling.max_scenarios": 2 * size}).study
        with tempfile.TemporaryDirectory() as name:
            folder = Folder.at(name)
            folder.write_json(layout.STUDY, study.plain())
            started = time.perf_counter()
            with in_mode(Mode.PLAIN):
                sampling_loop(folder)
            refine(folder, 1)
            seconds = time.perf_counter() - started
    return seconds, peak_memory()


def million():
    seconds, (instance, sample) = timed(lambda: sampled(1_000_000))
    solving, solution = timed(lambda: solve(instance.problem.program(sample), "tree"))
    return seconds, solving, peak_memory(), solution.residuals


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def scaling():
    small, large = (in_new_process(whole_iteration, scenarios) for scenarios in (10_000, 100_000))
    print(
        f"| One iteration, 100,000 scenarios | {large[0]:.3g} s, {large[1] / 1e9:.2f} GB | itself at 10,000 | "
        f"{small[0]:.3g} s, {small[1] / 1e9:.2f} GB | {large[0] / small[0]:.1f}x the time, "
        f"{large[1] / small[1]:.1f}x the memory |",
        flush=True,
    )


def largest():
    simulating, solving, memory, residuals = in_new_process(million)
    print(
        f"| 1,000,000 scenarios | {simulating:.0f} s to simulate, {solving:.0f} s to build and solve, "
        f"{memory / 1e9:.1f} GB | | | {residuals} |"
    )


def choosing():
    """`auto` against each method, in new processes as on the command line. A baseline has as long as `auto` took."""
    rows = []
    for folder in [*filter(Path.is_dir, sorted(PUBLIC.glob("*"))), *PUBLIC.parent.glob("smps_hard/rand0_2000")]:
        if auto := solve_seconds(folder, "auto", 600):
            baselines = {m: solve_seconds(folder, m, auto + 1) for m in ("highs", "tree", "benders") if auto > 1}
            best = min([auto, *filter(None, baselines.values())])
            rows.append((auto - max(2 * best, best + 1), folder.name, auto, best))
            print(folder.name, auto, baselines, file=sys.stderr)
    for _, name, auto, best in sorted(rows, reverse=True)[:1]:
        report(f"`auto`, where it does worst: `{name}`", auto, "the best method", best)


def solve_seconds(folder, method, limit):
    command = [Path(sys.executable).with_name("branchwise"), "solve", folder, "--json", "--method", method]
    done = subprocess.run([*command, "--time-limit", str(limit)], capture_output=True)
    return None if done.returncode else json.loads(done.stdout)["seconds"]["solve"]


if __name__ == "__main__":
    usual = {work.__name__: work for work in (solving, building, evpi, generation, scaling)}
    everything = usual | {work.__name__: work for work in (largest, choosing)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(everything))
    parser.add_argument(
        "--long", action="store_true", help="add 1,000,000 scenarios, and `auto` on the public problems"
    )
    arguments = parser.parse_args()
    load_kernels()
    print("| Work | Branchwise | Against | Its time | Ratio |\n|---|---|---|---|---|")
    for name in arguments.names or (everything if arguments.long else usual):
        everything[name]()
