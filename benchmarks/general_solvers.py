"""General LP solvers on a program's extensive form. They get it in its natural units, and building it is not timed."""

import multiprocessing
import time
from dataclasses import replace
from functools import partial

import clarabel
import numpy as np
import piqp
from scipy import sparse

from branchwise.solvers.extensive import extensive_form
from branchwise.solvers.highs import Highs, cost_scale
from branchwise.solvers.units import natural_units

ACCURACY = 1e-6  # of the objective, and of each row against the largest amount


def by_piqp(lp, system):
    equal, solver = lp.row_lower == lp.row_upper, piqp.SparseSolver()
    solver.settings.kkt_solver, solver.settings.max_iter = getattr(piqp.KKTSolver, system), 1000
    rows = [sparse.csc_matrix(lp.matrix[kind]) for kind in (equal, ~equal)]
    limits = lp.row_lower[~equal], lp.row_upper[~equal], lp.lower, lp.upper
    started = time.perf_counter()
    solver.setup(sparse.csc_matrix((len(lp.cost),) * 2), lp.cost, rows[0], lp.row_lower[equal], rows[1], *limits)
    solver.solve()
    return time.perf_counter() - started, solver.result.x


def by_clarabel(lp):
    matrix = sparse.vstack([lp.matrix, sparse.eye_array(len(lp.cost))], format="csr")
    lower, upper = np.append(lp.row_lower, lp.lower), np.append(lp.row_upper, lp.upper)
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    rows = sparse.csc_matrix(sparse.vstack([matrix[equal], matrix[above], -matrix[below]]))
    right = np.concatenate([upper[equal], upper[above], -lower[below]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(right) - equal.sum())]
    settings, started = clarabel.DefaultSettings(), time.perf_counter()
    settings.verbose = False
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((len(lp.cost),) * 2), lp.cost, rows, right, cones, settings
    ).solve()
    return time.perf_counter() - started, np.array(found.x)


def by_highs(lp, **options):
    highs, started = Highs(**options), time.perf_counter()
    highs.load(lp)
    highs.run()
    return time.perf_counter() - started, highs.answer()[0]


PEERS = {
    "PIQP": partial(by_piqp, system="sparse_ldlt"),
    "PIQP, inequalities condensed": partial(by_piqp, system="sparse_ldlt_ineq_cond"),
    "Clarabel": by_clarabel,
    "HiGHS, HiPO": partial(by_highs, solver="hipo", run_crossover="off"),
    "HiGHS, IPX": partial(by_highs, solver="ipx", run_crossover="off"),
    "HiGHS, simplex": partial(by_highs, solver="simplex"),
}


def _attempt(peer, lp, optimum):
    seconds, x = peer(lp)
    activity = lp.matrix @ x
    missed = max((lp.row_lower - activity).max(), (activity - lp.row_upper).max()) / np.abs(x).max()
    return seconds if max(missed, abs(lp.cost @ x / optimum - 1)) <= ACCURACY else None


def race(program, objective, patience, limit=600.0):
    """By peer, its seconds, or why it has none. Each gets `patience` times as long as the fastest so far."""
    lp = extensive_form(natural_units(program).scaled(program)).lp
    scale, found = cost_scale(lp.cost), {}
    lp, optimum = replace(lp, cost=lp.cost * scale), program.sign * (objective - program.offset) * scale
    for name, peer in PEERS.items():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            try:
                found[name] = pool.apply_async(_attempt, (peer, lp, optimum)).get(limit + 3) or "inaccurate"
            except multiprocessing.TimeoutError:
                found[name] = f"over {limit:.2g} s"
            except ValueError:  # HiPO needs highspy-extras, in the very version of highspy
                found[name] = "not installed"
        limit = limit if isinstance(found[name], str) else min(limit, patience * found[name])
    return found
