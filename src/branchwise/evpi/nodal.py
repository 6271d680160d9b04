"""EVPI at every node, equations (4) to (6)."""

from dataclasses import dataclass

import numpy as np

from branchwise.errors import InputError, SolveError
from branchwise.evpi.foresight import with_foresight
from branchwise.numerics.arrays import Floats, Ints, Mask, offsets, ranks
from branchwise.program import Program
from branchwise.program.subprograms import given_history, single_paths, through
from branchwise.solvers.batch import solve_scaled_batch
from branchwise.solvers.diagnose import place
from branchwise.solvers.solution import Control, Solution
from branchwise.solvers.units import natural_units
from branchwise.solvers.verify import smallest_stated
from branchwise.tree import Tree
from branchwise.tree.keys import derive, unit_interval

_ROUNDING = 1e-5  # a negative EVPI beyond this, relative to the costs involved, is an error


@dataclass(frozen=True, eq=False)
class NodalEVPI:
    """EVPI at every node, with the ancestors' decisions held at their optimum. The objective's constant is left out."""

    value: Floats  # pi: the optimal conditional value from the node on
    evpi: Floats  # eta: infinite where foresight is unbounded
    share: Floats  # eta less the children's conditional mean: what the node's own branching accounts for
    standard_error: Floats  # 0 where every path was solved


def nodal_evpi(
    program: Program, solution: Solution, control: Control | None = None, paths: int | None = None, seed: int = 0
) -> NodalEVPI:
    """EVPI at every node of a solved program.

    With `paths`, a node with more scenarios than that solves only so many of them, drawn by probability.
    """
    return from_regrets(program, solution, regrets(program, solution, control or Control(), paths, seed), paths)


def regrets(
    program: Program, solution: Solution, control: Control, sample: int | None, seed: int, part: int = 0, parts: int = 1
) -> Floats:
    """The weighted sum at each node of what foresight would gain on each path, and of its square where drawn.

    Paths are solved from each node on, skipping nodes with one scenario, whose EVPI is zero. The sums,
    (3, nodes), add up over the `parts` that the work is divided into. The third has the root's sum again, by child.
    """
    if sample is not None and sample < 2:
        raise InputError("A sampled EVPI needs at least 2 paths per node to have a standard error.")
    tree, last = program.tree, program.tree.stages - 1
    units = natural_units(program)
    x = units.scaled_decisions(solution.x)
    program = through(units.scaled(program), x)
    costs = program.node_costs(x)
    sums, earned = np.zeros((3, len(tree))), np.zeros(tree.scenarios)
    for t in range(last, -1, -1):
        node = tree.starts[t] + tree.ancestors(last, t)
        earned += costs[node]  # what the optimal policy earns on each scenario from stage t on
        scenarios, weight, drawn = _paths_to_solve(tree, t, sample, seed)
        mine = np.array_split(np.arange(len(scenarios)), parts)[part]
        scenarios, weight, drawn = scenarios[mine], weight[mine], drawn[mine]
        if not len(scenarios):
            continue
        control.progress(f"stage {t}: {len(scenarios):,} paths")
        paths = single_paths(given_history(program, t, x), scenarios)
        foreseen, infeasible = with_foresight(paths, solve_scaled_batch, control)
        at = node[scenarios]
        if infeasible.any():
            raise SolveError(
                "numerical",
                f"Numerical trouble: a path from {place(program, at[infeasible][0])} is infeasible after "
                "its ancestors' decisions, although the optimum follows it. Try the highs method.",
            )
        regret = program.sign * (earned[scenarios] - foreseen)
        sums[0] += np.bincount(at, weight * regret, len(tree))
        sums[1] += np.bincount(at, np.where(drawn, weight * regret**2, 0), len(tree))
        if t == 0:
            sums[2] += np.bincount(tree.starts[1] + tree.ancestors(last, 1)[scenarios], weight * regret, len(tree))
    return sums


def from_regrets(program: Program, solution: Solution, sums: Floats, sample: int | None) -> NodalEVPI:
    tree, costs, (evpi, square, _) = program.tree, program.node_costs(solution.x), sums
    size = tree.accumulate(np.abs(costs))
    margin = evpi + _ROUNDING * (size + size[0])
    if margin.min() < 0 and margin.min() < -_ROUNDING * _least_stake(program):
        n = int(margin.argmin())
        raise SolveError("numerical", f"Numerical trouble: EVPI at {place(program, n)} came out as {evpi[n]:g}.")
    evpi = np.maximum(evpi, 0)
    variance = np.maximum(square - np.where(np.isinf(evpi), 0, evpi) ** 2, 0) / ((sample or 2) - 1)
    return NodalEVPI(tree.accumulate(costs), evpi, _own_share(tree, evpi), np.sqrt(variance))


def root_evpi_by_child(tree: Tree, sums: Floats) -> Floats:
    """What foresight from the root gains after each of its children. Root EVPI is the mean of these."""
    return sums[2, tree.nodes(1)] / tree.probability[tree.nodes(1)]


def _least_stake(program: Program) -> float:
    """The cost of a small amount of the cheapest column, as a size for an objective whose terms all vanish."""
    return smallest_stated(natural_units(program).scaled(program), "cost")


def _own_share(tree: Tree, evpi: Floats) -> Floats:
    later = np.bincount(tree.parent[1:], (tree.conditional * evpi)[1:], len(tree))
    return np.maximum(evpi - np.where(np.isinf(evpi) | np.isinf(later), 0, later), 0)


def _paths_to_solve(tree: Tree, t: int, sample: int | None, seed: int) -> tuple[Ints, Floats, Mask]:
    """Scenarios, their weights in their stage-t node's mean, and whether each was drawn at random."""
    last, nodes = tree.stages - 1, tree.nodes(t)
    leaves, owner = tree.leaves[nodes], tree.ancestors(last, t)
    conditional = tree.probability[tree.nodes(last)] / tree.probability[nodes][owner]
    limit = sample or tree.scenarios
    exact = np.flatnonzero(((leaves > 1) & (leaves <= limit))[owner])
    counts = np.where(leaves > limit, limit, 0)
    drawing = np.repeat(np.arange(len(leaves)), counts)
    uniform = unit_interval(derive(tree.key[nodes][drawing], seed, ranks(counts)))
    drawn = np.searchsorted(np.cumsum(conditional), drawing + uniform)
    drawn = np.clip(drawn, offsets(leaves)[drawing], offsets(leaves)[drawing + 1] - 1)
    weight = np.concatenate([conditional[exact], np.full(len(drawn), 1 / limit)])
    return np.concatenate([exact, drawn]), weight, np.arange(len(weight)) >= len(exact)
