"""The elimination of one node's unknowns, worked out once per stage.

A node's *front* is its columns, one slack per inequality, its rows, and then its *state*: the ancestors'
columns that its subtree uses. Eliminating all but the state leaves a small matrix on the state, which the
parent adds to its own front. Columns go before rows, so each of the two steps is a Cholesky factorisation.

Many limits on a few columns would fill in all their rows. Such a front is *condensed*: its slacks go first, then
their rows, and then the rest as before.
"""

import contextlib
import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.errors import SolveError
from branchwise.numerics.arrays import Ints, offsets
from branchwise.program import Program, Stage, elementwise

_WORTH_CONDENSING, _SAVING = 1_000, 0.6  # a front's work; and the part of it that may remain, for the accuracy lost


@dataclass(frozen=True, eq=False)
class Front:
    """Positions count in elimination order. The factor's *slots* are the diagonal, then the entries below."""

    slack_rows: Ints
    column_at: Ints  # position of each column, then of each slack
    row_at: Ints
    state_at: Ints
    entry_row: Ints  # positions of the stage's matrix entries, then of the slacks' entries
    entry_column: Ints
    below_start: Ints  # per position, where its entries start in `below`
    below: Ints
    condensed: int  # the rows that go before the columns: all that have slacks, or none

    @property
    def own(self) -> int:
        return len(self.column_at) + len(self.row_at)

    @property
    def size(self) -> int:
        return self.own + len(self.state_at)

    @property
    def above(self) -> Ints:
        """The column of each entry of `below`."""
        return np.repeat(np.arange(self.size), np.diff(self.below_start))

    @property
    def work(self) -> int:
        """Multiplications in one factorisation."""
        counts = np.diff(self.below_start)[: self.own]
        return int((counts * (counts + 3) // 2).sum()) + self.size

    def slots(self, i: Ints, j: Ints) -> Ints:
        low, high = np.minimum(i, j), np.maximum(i, j)
        place = np.searchsorted(self.above * self.size + self.below, low * self.size + high)
        return np.where(i == j, i, self.size + place)

    def update_slots(self) -> Ints:
        """The slot that each pair of entries below a pivot updates, in the kernel's order."""
        first, second = [], []
        for pivot in range(self.own):
            below = self.below[self.below_start[pivot] : self.below_start[pivot + 1]]
            i, j = np.nonzero(np.tri(len(below), dtype=bool))
            first.append(below[i])
            second.append(below[j])
        return self.slots(np.concatenate(first), np.concatenate(second)) if first else np.zeros(0, np.int64)

    def state_pairs(self) -> tuple[Ints, Ints]:
        """The pattern of what is left on the state, as pairs of indices into the state."""
        tail, diagonal = slice(self.below_start[self.own], None), np.arange(len(self.state_at))
        i, j = (np.concatenate([diagonal, side[tail] - self.own]) for side in (self.below, self.above))
        return i, j


def inequalities(stage: Stage) -> Ints:
    """The rows that need a slack, because their two bounds differ at some node."""
    return np.flatnonzero(elementwise(np.not_equal, stage.row_lower, stage.row_upper).reduce(np.max))


def analyse(program: Program, work_limit: int = 200_000_000, condense: bool = True) -> list[Front]:
    """The front of every stage, from the leaves up. It gives up beyond `work_limit` for one node."""
    fronts: list[Front] = []
    for t in reversed(range(len(program.stages))):
        below = fronts[-1] if fronts else None
        front = _front(program, t, below, work_limit, condensed=False)
        if condense and front.work > _WORTH_CONDENSING and len(front.slack_rows):
            with contextlib.suppress(SolveError):
                front = _front(program, t, below, int(_SAVING * front.work), condensed=True)
        fronts.append(front)
    return fronts[::-1]


def _front(program: Program, t: int, child: Front | None, work_limit: int, condensed: bool) -> Front:
    stage, slack_rows = program.stages[t], inequalities(program.stages[t])
    columns = len(stage.columns) + len(slack_rows)
    own, slacks = columns + len(stage.rows), np.arange(len(stage.columns), columns)
    rows = columns + np.concatenate([stage.entry_row, slack_rows])
    used = np.concatenate([_vertices(program, t, stage.entry_column, own), slacks])
    edges = list(zip(rows.tolist(), used.tolist(), strict=True))
    if child:
        passed, (i, j) = _vertices(program, t, program.states[t + 1], own), child.state_pairs()
        edges += zip(passed[i].tolist(), passed[j].tolist(), strict=True)
    early = [slacks, columns + slack_rows] if condensed else []
    later = (np.setdiff1d(kind, np.concatenate([slacks[:0], *early])) for kind in (range(columns), range(columns, own)))
    order, neighbours = _minimum_degree(edges, [*early, *later], own + len(program.states[t]), work_limit)
    at = np.argsort(order)
    below = [np.sort(at[list(vertices)]) for vertices in neighbours]
    return Front(
        slack_rows,
        at[:columns],
        at[columns:own],
        at[own:],
        at[rows],
        at[used],
        offsets([len(entries) for entries in below]),
        np.concatenate([np.zeros(0, np.int64), *below]),
        len(slack_rows) * condensed,
    )


def positions(program: Program, stage: int, front: Front, columns: Ints) -> Ints:
    """Where path columns stand in the front of `stage`."""
    at = np.concatenate([front.column_at, front.row_at, front.state_at])
    return at[_vertices(program, stage, columns, front.own)]


def _vertices(program: Program, stage: int, columns: Ints, own: int) -> Ints:
    start = program.column_starts[stage]
    return np.where(columns >= start, columns - start, own + np.searchsorted(program.states[stage], columns))


def _minimum_degree(
    edges: list[tuple[int, int]], groups: Sequence[Ints], size: int, work_limit: int
) -> tuple[list[int], list[set[int]]]:
    """Order each group in turn by fewest neighbours. The state keeps its order."""
    graph: list[set[int]] = [set() for _ in range(size)]
    for i, j in edges:
        if i != j:
            graph[i].add(j)
            graph[j].add(i)
    order: list[int] = []
    for group in groups:
        waiting = set(group.tolist())
        heap = sorted((len(graph[vertex]), vertex) for vertex in waiting)
        while waiting:
            degree, vertex = heapq.heappop(heap)
            if vertex not in waiting or degree != len(graph[vertex]):
                continue
            waiting.remove(vertex)
            order.append(vertex)
            work_limit -= degree * degree // 2
            if work_limit < 0:
                raise SolveError("numerical", "A stage is too dense for the tree method. Use the highs method.")
            for other in graph[vertex]:
                graph[other] |= graph[vertex]
                graph[other] -= {other, vertex}
                if other in waiting:
                    heapq.heappush(heap, (len(graph[other]), other))
    for vertex in range(len(order), size):
        order.append(vertex)
        graph[vertex] = {other for other in graph[vertex] if other > vertex}
    return order, [graph[vertex] for vertex in order]
