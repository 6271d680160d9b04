"""Independent blocks of random numbers, from which any node's outcomes can be drawn or listed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.smps.core_file import Key
from branchwise.smps.distributions import Distribution


@dataclass(frozen=True, eq=False)
class Block:
    """A row of `table` per outcome. With a `distribution`, its one row holds the core's values."""

    keys: list[Key]
    probability: Floats
    table: Floats
    distribution: Distribution | None = None

    def drawn(self, uniform: Floats) -> Floats:
        if self.distribution:
            return self.distribution.values(uniform, self.table[0])
        order = np.argsort(self.table.sum(axis=1), kind="stable")  # strata pay only if near draws give like outcomes
        return self.table[order[np.searchsorted(np.cumsum(self.probability[order])[:-1], uniform, side="right")]]


@dataclass(frozen=True, eq=False)
class Independent:
    """The blocks that each period reveals. A node's *draw* is their numbers, side by side."""

    revealed: Sequence[Sequence[Block]]

    @property
    def root(self) -> Floats:
        return self.every(0, np.zeros((1, 0)))[2]

    @property
    def scenarios(self) -> float:
        return math.prod(map(self.count, range(len(self.revealed))))

    def count(self, t: int) -> float:
        """An exact integer, however large, unless it is infinite."""
        blocks = self.revealed[t]
        return (
            math.inf if any(block.distribution for block in blocks) else math.prod(len(block.table) for block in blocks)
        )

    def dimension(self, t: int) -> int:
        return len(self.revealed[t])

    def drawn(self, t: int, above: Floats, uniforms: Floats) -> Floats:
        parts = (block.drawn(column) for block, column in zip(self.revealed[t], uniforms.T, strict=True))
        return np.hstack([np.zeros((len(above), 0)), *parts])

    def every(self, t: int, above: Floats) -> tuple[Ints, Floats, Floats]:
        count = int(self.count(t))
        parents, rest = np.divmod(np.arange(len(above) * count), count)
        conditional, parts = np.ones(len(rest)), [np.zeros((len(rest), 0))]
        for block in reversed(self.revealed[t]):
            rest, chosen = np.divmod(rest, len(block.table))
            conditional *= block.probability[chosen]
            parts.append(block.table[chosen])
        return parents, conditional, np.hstack(parts[::-1])
