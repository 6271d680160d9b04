"""Speed, as ratios to peers in the same run, on the same FRC problems. Every answer is checked against the others.

python benchmarks/speed.py [--long] [NAME ...]
"""

import argparse
import multiprocessing
import os
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import peers

from branchwise import SolveError, load_study, nodal_evpi, read_smps, solve
from branchwise.flows.in_process import InProcess
from branchwise.flows.sampling_loop import sampling_loop
from branchwise.models.study.instance import Instance
from branchwise.models.study.resolving import first_tree, resolve
from branchwise.solvers.highs_method import solve_highs
from branchwise.solvers.solution import Control
from branchwise.solvers.tree_method import load_kernels
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks.datagen import simulate
from branchwise.tasks.trees import refine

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


def report(work, ours, peer, theirs, bound=""):
    print(f"| {work} | {ours:.3g} s | {peer} | {bound}{theirs:.3g} s | {bound}{theirs / ours:.3g}x |", flush=True)


def frc(scenarios, **more):
    settings = {"tree.branching": SHAPES[scenarios], "sampling.iterations": 1, "solver.method": "tree"}
    return Instance(resolve(load_study("frc", settings | more)).study)


def sampled(scenarios):
    instance = frc(scenarios)
    return instance, simulate(instance, first_tree(instance.study))


def against_highs(scenarios, methods, patience):
    instance, sample = sampled(scenarios)
    program = instance.problem.program(sample)
    ours, solution = timed(lambda: solve(program, "tree"), 3)
    best, winner = patience * ours, None
    for name, options in methods.items():  # each has only as long as the fastest so far took
        try:
            seconds, found = timed(lambda options=options, best=best: solve_highs(program, Control(best), **options))
        except SolveError as error:
            if error.status != "time_limit":
                raise
        else:
            agree(solution.objective, found.objective)
            best, winner = min((best, winner), (seconds, name), key=lambda pair: pair[0])
    report(f"Solve, {scenarios:,} scenarios", ours, f"HiGHS, {winner or 'stopped'}", best, "" if winner else "> ")


INTERIOR = {"interior point without crossover": {"solver": "ipm", "run_crossover": "off"}}


def solving():
    simplex = {
        f"{name} simplex": {"solver": "simplex", "simplex_strategy": n} for name, n in (("dual", 1), ("primal", 4))
    }
    against_highs(10_000, INTERIOR | {"interior point": {"solver": "ipm"}} | simplex, 200)


def solving_large():
    against_highs(80_000, INTERIOR, 110)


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
            sampling_loop(InProcess(), folder)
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


def public():
    for name in ("watc_10_256", "sgpf5y5"):
        if not (PUBLIC / name).exists():
            print(f"| {name} | skipped: set BRANCHWISE_TEST_DATA | | | |")
            continue
        program = read_smps(PUBLIC / name).program
        (ours, solution), (theirs, found) = (timed(lambda m=m, p=program: solve(p, m), 2) for m in ("auto", "highs"))
        agree(solution.objective, found.objective)
        report(f"`{name}`, `auto` picks {solution.method}", ours, "HiGHS", theirs)


if __name__ == "__main__":
    usual = {work.__name__: work for work in (solving, building, evpi, generation, scaling, public)}
    everything = usual | {work.__name__: work for work in (solving_large, largest)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(everything))
    parser.add_argument("--long", action="store_true", help="add 80,000 and 1,000,000 scenarios")
    arguments = parser.parse_args()
    load_kernels()
    print("| Work | Branchwise | Against | Its time | Ratio |\n|---|---|---|---|---|")
    for name in arguments.names or (everything if arguments.long else usual):
        everything[name]()
