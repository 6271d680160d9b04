"""The constraints and costs that a study adds to a built-in fund, under `portfolio.additions`."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyomo.environ as pyo

from branchwise.contracts import Addition
from branchwise.models.portfolios.book import Account, Amount, Book


def added_payments(book: Book, additions: Mapping[str, Addition]) -> Account:
    """The account of what the additions pay out at each date. It must follow the accounts whose variables they use."""
    paid: dict[int, Amount] = dict.fromkeys(book.dates, 0)
    for t, _, payment in _called(book, additions, "payment"):
        paid[t] += payment
    return Account(raised=lambda t: -paid[t])


def add_constraints(book: Book, additions: Mapping[str, Addition]) -> None:
    """Add the rows `added`, each of which is named for its addition."""
    rows: dict[tuple[int, str], Any] = {}
    for t, name, constraint in _called(book, additions, "constraint"):
        if isinstance(constraint, list):
            rows |= {(t, f"{name}.{number}"): row for number, row in enumerate(constraint, 1)}
        else:
            rows[t, name] = constraint
    if rows:
        book.model.added = pyo.Constraint(list(rows), rule=lambda _, t, name: rows[t, name])


def added_penalties(
    book: Book, additions: Mapping[str, Addition], discount: Callable[[int], float] = lambda t: 1.0
) -> Amount:
    """What the additions take from the objective. The variable `penalty` holds the largest of each list."""
    m, total = book.model, 0
    pieces: dict[tuple[int, str, int], Amount] = {}
    for t, name, penalty in _called(book, additions, "penalty"):
        if isinstance(penalty, list):
            pieces |= {(t, name, number): piece for number, piece in enumerate(penalty)}
        else:
            total += discount(t) * penalty
    if not pieces:
        return total
    m.penalty = pyo.Var(list(dict.fromkeys((t, name) for t, name, _ in pieces)))
    m.penalised = pyo.Constraint(list(pieces), rule=lambda _, t, name, k: m.penalty[t, name] >= pieces[t, name, k])
    return total + sum(discount(t) * largest for (t, _), largest in m.penalty.items())


def _called(book: Book, additions: Mapping[str, Addition], method: str) -> Iterator[tuple[int, str, Any]]:
    """What each addition's `method` gives at each date, where it has that method and the result is not None."""
    for name, addition in additions.items():
        if not callable(call := getattr(addition, method, None)):
            continue
        for t in book.dates:
            result = call(book.model, t, book.times[t + 1] - book.times[t])
            if result is not None:
                yield t, name, result
