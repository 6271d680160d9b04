"""Money that comes and goes without a trade: interest, loans, cash flows and pensions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.portfolios.book import Account, Amount, Book
from branchwise.program.tiers import REQUIRED, WITHHELD


def deposits(book: Book, opening: float) -> Account:
    """The cash account beside dated lots. It needs the coefficient `interest`, a gross return."""
    interest = book.random("interest", book.stages)

    def matured(t: int) -> Amount:
        return interest[t] * book.model.hold[t - 1, CASH] if t else opening

    return Account(received=matured, closing=matured(book.last))


def credit_line(book: Book, limit: float) -> Account:
    """A `loan` for one period at a time. It needs the coefficient `repayment`, per unit borrowed."""
    m, repayment = book.model, book.random("repayment", book.stages)
    m.loan = pyo.Var(book.dates, bounds=(0, limit))

    def repaid(t: int) -> Amount:
        return -repayment[t] * m.loan[t - 1] if t else 0

    return Account(received=repaid, raised=lambda t: m.loan[t], balance=lambda t: -m.loan[t], closing=repaid(book.last))


def fixed_cash_flows(book: Book, flows: Sequence[float]) -> Account:
    """The account of cash flows that are known today, with one amount per stage. Money that comes in is positive."""
    missed = _missed_payments(book, [t for t in book.dates if flows[t] < 0], lambda t: -flows[t])
    return Account(received=lambda t: flows[t], raised=missed, closing=flows[book.last])


def most_interest(book: Book, limit: float) -> Callable[[int], Amount]:
    """The interest at each date on a credit line that is used in full."""
    return lambda t: limit * abs(book.model.repayment[t] - 1)


def pensions(book: Book, other_dues: Callable[[int], Amount]) -> Account:
    """The account of pensions.

    It needs the coefficients `pensions`, due at a date, and `liability`, the value of all later ones.

    A ruined fund may miss its `other_dues` too, or it would have no decision at all.
    """
    due, liability = book.random("pensions", book.stages), book.random("liability", book.stages)
    return Account(
        received=lambda t: -due[t] if t else 0,
        raised=_missed_payments(book, book.dates[1:], lambda t: due[t] + other_dues(t)),
        balance=lambda t: -liability[t],
        closing=-due[book.last] - liability[book.last],
    )


def _missed_payments(book: Book, dates: Sequence[int], due: Callable[[int], Amount]) -> Callable[[int], Amount]:
    """Add the variable `unfunded`, so that a fund without money still has a decision. It needs a penalty."""
    book.model.unfunded = pyo.Var(dates, bounds=lambda _, t: (0, due(t)))
    return lambda t: book.model.unfunded[t] if t in dates else 0


def net_pensions(book: Book) -> Account:
    """The account of pensions net of contributions, so that what is due may be negative.

    It needs the coefficients of `pensions`, and `payable`, the part of that above zero. A payment that is missed stays
    owed at its date.
    """
    due, liability = book.random("pensions", book.stages), book.random("liability", book.stages)
    most = book.random("payable", book.stages)
    missed = _missed_payments(book, book.dates[1:], lambda t: most[t])
    return Account(
        received=lambda t: -due[t] if t else 0,
        raised=missed,
        balance=lambda t: -liability[t] - missed(t),
        closing=-due[book.last] - liability[book.last],
    )


def extra_contributions(book: Book, per_year: float) -> Account:
    """The account of the sponsor's `extra` money.

    Wealth is measured before it, as a valuation comes before the sponsor's answer.
    """
    m, dates = book.model, book.dates if per_year else range(0)
    m.extra = pyo.Var(dates, bounds=lambda _, t: (0, per_year * (book.times[t + 1] - book.times[t])))
    return Account(raised=lambda t: m.extra[t] if per_year else 0, balance=lambda t: -m.extra[t] if per_year else 0)


def required_contributions(book: Book, opening: Mapping[str, float], has_cap: bool, holiday: float | None) -> Account:
    """The account of a funding policy, which acts on the deficit that a fund arrives with. See `program/tiers.py`.

    It needs the coefficients `annuity` and `most_required`, and with a `holiday` above that funding ratio,
    `most_withheld`. Wealth is measured before the payment.
    """
    m, annuity = book.model, book.random("annuity", book.stages)
    most_required = book.random("most_required", book.stages)
    most_withheld = book.random("most_withheld", book.stages) if holiday else None

    def tiers(t: int) -> dict[str, tuple[Amount, Amount]]:
        """Each tier's entry and its width. A payment's entry is the annuity, so the tier is the payment itself."""
        widths = {REQUIRED: (annuity[t], most_required[t])} | ({"uncovered": (1, None)} if has_cap else {})
        if holiday and most_withheld is not None:
            widths["reserve"] = -1, (holiday - 1) * m.liability[t]
            widths[WITHHELD] = -annuity[t], most_withheld[t]
        return widths | {"spare": (-1, None)}

    def deficit(_: Any, t: int) -> Any:
        arrived = sum(m.growth[t, a] * m.hold[t - 1, a] for a in book.assets) - m.pensions[t] if t else 0
        filled = sum(entry * m.on_arrival_tier[t, name] for name, (entry, _) in tiers(t).items())
        return filled + arrived == m.liability[t] - (0 if t else sum(opening.values()))

    def paid(t: int) -> Amount:
        return m.on_arrival_tier[t, REQUIRED] - (m.on_arrival_tier[t, WITHHELD] if holiday else 0)

    m.on_arrival_tier = pyo.Var(book.dates, list(tiers(0)), bounds=lambda _, t, name: (0, tiers(t)[name][1]))
    m.on_arrival_tiers = pyo.Constraint(book.dates, rule=deficit)
    return Account(raised=paid, balance=lambda t: -paid(t))
