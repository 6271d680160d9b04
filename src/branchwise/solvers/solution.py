"""What a solver is told, and what it returns."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from branchwise.errors import SolveError, out_of_time
from branchwise.numerics.arrays import Floats
from branchwise.numerics.threads import stop_if_dropped

Method = Literal["auto", "highs", "benders", "tree"]
Formulation = Literal["compact", "split"]


@dataclass(frozen=True)
class Residuals:
    """The worst relative errors of an answer per unit of node probability."""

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


class BestSoFar(SolveError):
    """An integer program ran out of time. `best` is feasible, but the optimum may be better by up to `distance`."""

    def __init__(self, message: str, best: Solution, distance: float, sign: float = 1.0) -> None:
        super().__init__("time_limit", message)
        self.best, self.distance, self.bound = best, distance, best.objective - sign * distance
        self.result: dict[str, Any] = {}  # what `solve_smps` would have given

    def __reduce__(self) -> tuple[Any, ...]:
        return SolveError, (self.status, self.message)  # another process needs only the message

    @property
    def gap(self) -> float:
        """The `distance` to the bound, relative to the best objective."""
        return self.distance / abs(self.best.objective) if self.best.objective else math.inf

    def explained(self, best: Solution, sign: float) -> "BestSoFar":
        known = BestSoFar(self.message, best, self.distance, sign)
        so_far = f"The best solution so far has the objective {best.objective:.10g}"
        proof = f"and none can beat {known.bound:.10g}: a gap of {100 * known.gap:.3g}%"
        message = f"{self.message} {so_far}, {proof if math.isfinite(self.distance) else 'but there is no bound yet'}."
        return BestSoFar(message, best, self.distance, sign)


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
        stop_if_dropped()
        left = self.time_limit - (time.monotonic() - self.started)
        if left <= 0:
            raise self.out_of_time()
        return left

    def out_of_time(self) -> SolveError:
        return out_of_time(self.time_limit)
