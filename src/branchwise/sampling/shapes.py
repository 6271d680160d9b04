"""The shapes of trees that have measured best for their size. Today's decision depends most on the root's children."""

import math
from collections.abc import Sequence
from itertools import accumulate, takewhile
from operator import mul

ROOT_BATCH = 32  # matching thins the tails of a smaller batch, more than balancing can make up for
_WIDE_ROOT = 60  # from this many children, the root gains less from more than the next period does


def least_batch(factors: int) -> int:
    """The fewest siblings that can match a covariance, and of which one can stand for a bad year."""
    return max(factors + 1, 3)


def proper_family(factors: int, years: float = 1) -> int:
    """The number of siblings to decide on: mirrored pairs with tails, and more for a long period, whose returns are
    skewed.
    """
    return (2 * factors + 16) * min(max(round(years / 2), 1), 4)


def opening_family(factors: int) -> int:
    """The children of a closed node that is opened. Many small families do better than a few proper ones."""
    return max(2 * factors + 2, 8)


def closing_branching(periods: int, budget: int, factors: int, steered: bool = True) -> list[int]:
    """A first tree for a study that closes nodes: whole if it can branch properly, or else closed after one period.

    If it is to be `steered`, the budget could still open every child of its root.
    """
    family = proper_family(factors)
    if (widest := budget // family ** (periods - 1)) >= _WIDE_ROOT:
        return [max(widest // 3, min(widest, family)), *[family] * (periods - 1)]
    return [max(budget // (family if steered else 3), min(budget, family)), *[1] * (periods - 1)]


def with_every_outcome(outcomes: Sequence[float], scenarios: int) -> list[int] | None:
    """Each period's number of discrete `outcomes`, in as many periods as fit. None if that leaves out the second."""
    fitting = list(takewhile(lambda count: count <= scenarios, accumulate(outcomes, mul)))
    if len(fitting) < min(len(outcomes), 2):
        return None
    return [int(count) if t < len(fitting) else 1 for t, count in enumerate(outcomes)]


def front_loaded(periods: int, scenarios: int, factors: int) -> list[int]:
    """The least batch in as many periods as fit, and the rest of `scenarios` at the root."""
    batch = least_batch(factors)
    later = [batch if batch ** (t + 1) <= scenarios else 1 for t in range(1, periods)]
    return [scenarios // math.prod(later), *later]


def first_branching(periods: int, budget: int, factors: int) -> list[int]:
    """A first tree whose later periods suit the whole `budget`, and whose root has room to grow.

    Each period in turn gets the least batch, and then mirrored pairs, for as long as the root can spare them.
    """
    batch, later = least_batch(factors), [1] * (periods - 1)
    for children, root in ((batch, 4 * batch), (max(2 * factors, 4), _WIDE_ROOT)):
        for t in range(len(later)):
            if budget // (math.prod(later) // later[t] * children) < root:
                break
            later[t] = children
    widest = budget // math.prod(later)
    return [max(widest // 4, min(widest // 2, ROOT_BATCH // 2), min(widest, batch)), *later]
