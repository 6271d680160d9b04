"""Draw trees. Every path has the problem's own distribution, which is all that the bounds need to be valid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from branchwise.numerics.arrays import Floats, Ints
from branchwise.smps.outcomes import Draws, OutcomeSource
from branchwise.tree import Tree

_BITS = 30


def spread_points(families: int, size: int, dimension: int, random: np.random.Generator) -> Floats:
    """Scrambled Sobol' points, with a digital shift of its own for each family: (families * size, dimension)."""
    points = random.integers(2**_BITS, size=(size, dimension))
    if even := min(dimension, qmc.Sobol.MAXDIM):
        sobol = qmc.Sobol(even, bits=_BITS, rng=random).random_base2((size - 1).bit_length())
        points[:, :even] = sobol[:size] * 2**_BITS
    shifted = points ^ random.integers(2**_BITS, size=(families, 1, dimension))
    return (shifted.reshape(families * size, dimension) + 0.5) / 2**_BITS


@dataclass(frozen=True, eq=False)
class Drawn:
    """The first stages of a tree, and what was drawn at their nodes."""

    outcomes: OutcomeSource
    draws: tuple[Draws, ...]
    parents: tuple[Ints, ...] = ()
    conditional: tuple[Floats, ...] = ()

    @classmethod
    def root(cls, outcomes: OutcomeSource) -> "Drawn":
        return cls(outcomes, (outcomes.root,))

    @classmethod
    def fan(cls, outcomes: OutcomeSource, stages: int, paths: int, random: np.random.Generator) -> "Drawn":
        """Paths that part at the root, and are spread evenly over all their stages at once."""
        dimensions = [outcomes.dimension(t) for t in range(1, stages)]
        drawn = cls.root(outcomes)
        for uniforms in np.hsplit(spread_points(1, paths, sum(dimensions), random), np.cumsum(dimensions)[:-1]):
            drawn = drawn._sampled(uniforms)
        return drawn

    @property
    def tree(self) -> Tree:
        return Tree.from_parents(self.parents, self.conditional)

    def in_pieces(self, paths: int) -> list["Drawn"]:
        """Cut a fan of paths into pieces. Each path keeps its probability."""
        pieces = []
        for first in range(0, len(self.draws[-1]), paths):
            mine = slice(first, first + paths)
            draws = self.draws[0], *(values[mine] for values in self.draws[1:])
            parents = 0 * self.parents[0][mine], *(above[mine] - first for above in self.parents[1:])
            pieces.append(Drawn(self.outcomes, draws, parents, tuple(values[mine] for values in self.conditional)))
        return pieces

    def up_to(self, t: int) -> "Drawn":
        return Drawn(self.outcomes, self.draws[: t + 1], self.parents[:t], self.conditional[:t])

    def branched(self, branching: Sequence[float], random: np.random.Generator) -> "Drawn":
        """Further stages. One that may have as many children as it has outcomes gets them all, and is exact."""
        drawn = self
        for t, size in enumerate(branching, len(self.draws)):
            if size >= self.outcomes.count(t):
                drawn = drawn._with(*self.outcomes.every(t, drawn.draws[-1]))
            else:
                drawn = drawn._sampled(
                    spread_points(len(drawn.draws[-1]), int(size), self.outcomes.dimension(t), random)
                )
        return drawn

    def _sampled(self, uniforms: Floats) -> "Drawn":
        size = len(uniforms) // len(self.draws[-1])
        parents = np.arange(len(uniforms)) // size
        draws = self.outcomes.drawn(len(self.draws), self.draws[-1][parents], uniforms)
        return self._with(parents, np.full(len(parents), 1 / size), draws)

    def _with(self, parents: Ints, conditional: Floats, draws: Draws) -> "Drawn":
        return Drawn(self.outcomes, (*self.draws, draws), (*self.parents, parents), (*self.conditional, conditional))
