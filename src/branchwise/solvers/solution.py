"""What a solver is told, and what it returns."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from branchwise.errors import SolveError
from branchwise.numerics.arrays import Floats

Method = Literal["auto", "highs", "benders", "tree"]
Formulation = Literal["compact", "split"]


@dataclass(frozen=True)
class Residuals:
    """The worst relative errors of an answer on the original problem, per unit of node probability."""

    primal: float
    dual: float
    gap: float

    def __str__(self) -> str:
        return f"primal {self.primal:.1e}, dual {self.dual:.1e}, gap {self.gap:.1e}"


@dataclass(frozen=True, eq=False)
class Solution:
    """A checked optimum. `x` and `y` hold one (nodes, columns or rows) array per stage.

    `y` is the change in the objective per unit of a row's bound, divided by the node's probability.
    A problem with integers has none.
    """

    objective: float
    x: list[Floats]
    y: list[Floats] | None
    method: str
    residuals: Residuals
    notes: tuple[str, ...] = ()


def silent(line: str) -> None:
    """The listener that ignores progress."""


@dataclass(frozen=True)
class Control:
    """A time limit in seconds, counted from creation, and a listener for lines of progress.

    `repeated` says that many solves share this process, so `auto` may ignore the cost of loading a solver.
    """

    time_limit: float = math.inf
    progress: Callable[[str], None] = silent
    repeated: bool = False
    started: float = field(default_factory=time.monotonic)

    def remaining(self) -> float:
        """The seconds left. Raises when there are none."""
        left = self.time_limit - (time.monotonic() - self.started)
        if left <= 0:
            raise self.out_of_time()
        return left

    def out_of_time(self) -> SolveError:
        return SolveError(
            "time_limit",
            f"The time limit of {self.time_limit:g} s passed before an optimum was found. "
            "Raise it, or use a smaller tree.",
        )
