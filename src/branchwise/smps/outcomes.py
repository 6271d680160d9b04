"""A problem's randomness in a form that can be sampled, however large its whole tree is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, offsets, ranks
from branchwise.program import Program
from branchwise.smps.expansion import independent, spread_over
from branchwise.smps.reader import parse
from branchwise.tree import Tree

Draws = Any  # an array with a row per node of one stage, which only its own `OutcomeSource` can read


class OutcomeSource(Protocol):
    @property
    def root(self) -> Draws: ...

    @property
    def scenarios(self) -> float: ...

    def count(self, t: int) -> float:
        """The most outcomes that any node has in stage `t`."""

    def dimension(self, t: int) -> int:
        """The uniform numbers that one draw takes."""

    def drawn(self, t: int, above: Draws, uniforms: Floats) -> Draws:
        """One child for each row of `above`."""

    def every(self, t: int, above: Draws) -> tuple[Ints, Floats, Draws]:
        """All children: their parents, their conditional probabilities and their draws."""


@dataclass(frozen=True, eq=False)
class ListedTree:
    """A tree that the file lists. A node's draw is its number within its stage there."""

    tree: Tree

    @property
    def root(self) -> Ints:
        return np.zeros(1, np.int64)

    @property
    def scenarios(self) -> float:
        return self.tree.scenarios

    def count(self, t: int) -> float:
        return int(self.tree.children[self.tree.nodes(t - 1)].max())

    def dimension(self, t: int) -> int:
        return 1

    def drawn(self, t: int, above: Ints, uniforms: Floats) -> Ints:
        first = offsets(self.tree.children[self.tree.nodes(t - 1)])
        chosen = np.searchsorted(np.cumsum(self.tree.conditional[self.tree.nodes(t)]), above + uniforms[:, 0])
        return np.clip(chosen, first[above], first[above + 1] - 1)

    def every(self, t: int, above: Ints) -> tuple[Ints, Floats, Ints]:
        counts = self.tree.children[self.tree.nodes(t - 1)]
        parents = np.repeat(np.arange(len(above)), counts[above])
        nodes = offsets(counts)[above][parents] + ranks(counts[above])
        return parents, self.tree.conditional[self.tree.nodes(t)][nodes], nodes


@dataclass(frozen=True, eq=False)
class Unexpanded:
    outcomes: OutcomeSource
    program: Callable[[Tree, Sequence[Draws]], Program]
    stages: int
    warnings: tuple[str, ...]
    states_sense: bool


def read_unexpanded(path: str | Path, maximise: bool | None = None) -> Unexpanded:
    """Read a problem without writing out its tree. `maximise` overrides the file's sense."""
    parsed = parse(path)
    stoch, core, periods = parsed.stoch, parsed.core, parsed.periods
    core.maximise = core.maximise if maximise is None else maximise
    if stoch.scenarios:
        whole = parsed.whole(max_nodes=len(periods) * len(stoch.scenarios))
        outcomes: OutcomeSource = ListedTree(whole.tree)

        def program(tree: Tree, draws: Sequence[Draws]) -> Program:
            return replace(whole, tree=tree, stages=tuple(s.take(d) for s, d in zip(whole.stages, draws, strict=True)))

    else:
        outcomes = blocks = independent(stoch, core, periods)

        def program(tree: Tree, draws: Sequence[Draws]) -> Program:
            return parsed.program(spread_over(tree, draws, blocks, periods))

    return Unexpanded(outcomes, program, len(periods), tuple(core.warnings), core.maximise is not None)
