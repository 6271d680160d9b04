"""The one check-and-retry: try each way of solving until an answer passes, or a failure is proved."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from branchwise.errors import SolveError
from branchwise.program import Program, elementwise
from branchwise.solvers.certificates import proved_failure
from branchwise.solvers.extensive import LinearProgram
from branchwise.solvers.solution import Control
from branchwise.solvers.units import mean_size

Answer = TypeVar("Answer")
_MILD, _GAPS = 1e3, 3  # a mild penalty is this many times the largest ordinary cost; the most gaps that are tried


def first_passing(ways: Iterable[Callable[[], Answer]], lp: Callable[[], LinearProgram], control: Control) -> Answer:
    """Each way gives a checked answer to `lp()`, or raises. Its claim that there is none needs a proof."""
    proof = cache(lambda: proved_failure(lp(), control))
    trouble = SolveError("numerical", "Numerical trouble: no answer was found.")
    for way in ways:
        try:
            return way()
        except SolveError as error:
            if error.status == "time_limit":
                raise
            if error.status == "numerical":
                trouble = error
            elif failure := proof():
                raise SolveError(failure, f"The problem is {failure}.") from None
            else:
                claim = f"the solver called the problem {error.status}, but that could not be proved"
                trouble = SolveError("numerical", f"Numerical trouble: {claim}. Try another method.")
    raise trouble


def with_milder_penalties(program: Program) -> Iterator[Program]:
    """The program with its largest costs cut down, for each wide gap among their sizes.

    A penalty that is never paid only has to be large enough. An answer is still checked on the program itself.
    """
    sizes = np.unique(np.concatenate([mean_size(stage.cost) for stage in program.stages]))
    for most in _MILD * sizes[:-1][(sizes[:-1] > 0) & (sizes[1:] > 10 * _MILD * sizes[:-1])][:_GAPS]:
        costs = (elementwise(partial(np.clip, a_min=-most, a_max=most), stage.cost) for stage in program.stages)
        yield replace(program, stages=tuple(replace(s, cost=c) for s, c in zip(program.stages, costs, strict=True)))
