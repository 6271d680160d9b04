"""All that a scheme owes and is paid whatever it invests in: benefits, expenses and regular contributions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from branchwise.contracts import State
from branchwise.errors import InputError
from branchwise.models.liabilities.benefits import Benefits
from branchwise.models.liabilities.payroll import Payroll
from branchwise.models.liabilities.roll_forward import later_amounts
from branchwise.models.liabilities.scheme import SchemeKeys
from branchwise.models.liabilities.service import Accrual, FutureService
from branchwise.models.liabilities.streams import Stream
from branchwise.models.liabilities.valuation import Basis
from branchwise.numerics.arrays import Floats

_OPEN_FOR = 200  # years, the longest horizon
_ALL_BUT = 0.01  # of the payments' value. With less than that left to earn, a later study takes all as earned.


@dataclass(frozen=True, eq=False)
class Obligations:
    """Streams are in today's money. Values are on the scheme's own `basis`, unless another is given."""

    keys: SchemeKeys
    basis: Basis
    payroll: Payroll | None
    projected: Mapping[str, Stream]
    accruing: Mapping[str, Accrual]  # by the class that each is indexed like
    normal_cost: Stream
    future_service: FutureService | None = None  # within the projected payments

    @classmethod
    def of(cls, keys: SchemeKeys, basis: Basis) -> "Obligations":
        payroll = Payroll.of(keys.payroll, keys.payroll_growth, basis) if keys.payroll else None
        streams = {name: _in_todays_money(benefits, basis) for name, benefits in keys.pensions.items()}
        accruing = {
            name: Accrual(streams.pop(name), benefits.accrual_years, payroll)
            for name, benefits in keys.pensions.items()
            if benefits.accrual_years and payroll
        }
        obligations = cls(keys, basis, payroll, streams, accruing, Stream.of_money([]))
        if keys.accrued_liability is not None:
            return obligations._with_accrued_liability(keys.accrued_liability)
        if not (accruing and payroll):
            return obligations
        if keys.normal_cost is None:
            cost = sum(np.sum(basis.value(one.first_year, basis.today, 0)) for one in accruing.values())
            raise InputError(
                f"portfolio.normal_cost is missing. A year's accrual is worth {cost / payroll.amount:.3f} of the "
                "payroll today. Give that share, or 0 if portfolio.contributions already pay for it."
            )
        years = max(accrual.years for accrual in accruing.values())
        return replace(obligations, normal_cost=payroll.share(keys.normal_cost, years))

    def liability(self, state: State, now: float, basis: Basis | None = None) -> Floats | float:
        """The value of the later payments that have been earned by `now`."""
        return sum((basis or self.basis).value(stream, state, now) for stream in self._owed(now))

    def sensitivity(self, state: State, now: float, to: str) -> Floats | float:
        """The liability times its duration in `rates` or in `inflation`."""
        return sum(self.basis.sensitivity(stream, state, now, to) for stream in self._owed(now))

    def due(self, state: State, since: float, now: float) -> Floats | float:
        """The payments of the period from `since` to `now`, with expenses and net of regular contributions."""
        paid = [*self._benefits(now), Stream.of_money(self.keys.expenses)]
        outgo = sum(self.basis.due(stream, state, since, now) for stream in paid)
        return outgo - sum(self.basis.due(stream, state, since, now) for stream in self._income)

    def contributions(self, state: State, now: float, until: float) -> Floats | float:
        """The regular contributions of the coming period, on the payroll of `now` and without interest."""
        ends = slice(int(now + 1e-9), int(until + 1e-9))
        return sum(self.basis.indexation(stream, state) * stream.schedule[ends].sum() for stream in self._income)

    def rolled_forward(self, years: int, state: State) -> dict[str, Any]:
        """The keys that differ so many `years` on, in the market's `state`. Amounts are in the money of that date."""

        def restated(stream: Stream) -> Stream:
            return stream.after(years).times(float(np.sum(self.basis.indexation(stream, state))))

        keys, classes = self.keys, {name: (name, restated(stream)) for name, stream in self.projected.items()}
        changes: dict[str, Any] = dict(later_amounts(keys, years))
        pay = float(np.sum(self.payroll.at(state, years))) / self.payroll.amount if self.payroll else 1.0
        for name, accrual in self.accruing.items():
            classes[_unused(f"{name}, earned", keys.pensions)] = name, restated(accrual.earned_by(years))
        pensions = {name: _keys_of(keys.pensions[like], stream) for name, (like, stream) in classes.items()}
        if self.payroll:
            changes["payroll"] = pay * self.payroll.amount
        if self.future_service:
            owed = float(np.sum(self.liability(state, years)))
            whole = sum(float(np.sum(self.basis.value(stream, state, years))) for stream in self._benefits(years))
            is_earned = owed >= (1 - _ALL_BUT) * whole
            changes |= {"accrued_liability": None, "normal_cost": None} if is_earned else {"accrued_liability": owed}
            return changes | {"pensions": pensions}
        going_on = {name: accrual for name, accrual in self.accruing.items() if accrual.years > years}
        for name, accrual in going_on.items():
            left = {"accrual_years": accrual.years - years}
            pensions[name] = _keys_of(keys.pensions[name], accrual.first_year.times(pay)) | left
        return changes | {"pensions": pensions} | ({} if going_on else {"normal_cost": None})

    def _benefits(self, now: float) -> list[Stream]:
        return [*self.projected.values(), *(accrual.earned_by(now) for accrual in self.accruing.values())]

    def _owed(self, now: float) -> list[Stream]:
        streams, count = self._benefits(now), len(self.projected)
        if not self.future_service:
            return streams
        earned = 1 - self.future_service.unearned_at(now)
        return [*(stream.times(earned) for stream in streams[:count]), *streams[count:]]

    @property
    def _income(self) -> list[Stream]:
        return [Stream.of_money(self.keys.contributions), self.normal_cost]

    def _with_accrued_liability(self, stated: float) -> "Obligations":
        """What the normal cost pays beyond the service of today's members buys like benefits for new ones."""
        by_class = [self.basis.values_by_year(stream) for stream in self.projected.values()]
        years, payroll = max(_OPEN_FOR, *map(len, by_class)), self.payroll
        values = np.sum([np.pad(values, (0, years - len(values))) for values in by_class], axis=0)
        if stated > values.sum():
            raise InputError(
                f"portfolio.accrued_liability is {stated:,.0f}, but all the payments are worth only "
                f"{values.sum():,.0f}. Check its scale, and the basis."
            )
        pay = self.basis.values_by_year(payroll.share(1, years) if payroll else Stream.of_money(np.ones(years)))
        if not (payroll and self.keys.normal_cost):
            return replace(self, future_service=FutureService.of(values, values.sum() - stated, pay, None))
        normal_cost = payroll.share(self.keys.normal_cost, years)
        paid = self.basis.values_by_year(normal_cost)
        service = FutureService.of(values, values.sum() - stated, pay, paid[0])
        costs = np.array([values @ service.earned_in(year) for year in range(years)])
        of_new_members, a_year = np.maximum(1 - costs / paid, 0), service.earned_in(0) * paid[0] / costs[0]
        accruing = {
            name: Accrual(stream.times(a_year), years, payroll, of_new_members)
            for name, stream in self.projected.items()
        }
        return replace(self, accruing=accruing, normal_cost=normal_cost, future_service=service)


def _in_todays_money(benefits: Benefits, basis: Basis) -> Stream:
    """A class's payments, without the increases that they were projected with."""
    stream, projected = Stream.of(benefits), benefits.projected_inflation
    if projected is None:
        return stream
    count = len(stream.schedule)
    if projected == "market":
        return stream.times(1 / basis.priced_increases(stream, np.arange(1.0, count + 1) - basis.early))
    rates = np.pad(np.atleast_1d(projected), (0, count), mode="edge")[:count]
    yearly = 1 + np.clip(rates, *(stream.limits or (None, None)))
    return stream.times(yearly**basis.early / np.cumprod(yearly))


def _keys_of(like: Benefits, stream: Stream) -> dict[str, Any]:
    """The keys of a class that is indexed `like` another, and has the payments of the `stream`."""
    keys = like.model_dump(exclude=set(Benefits.keys_of_payments))
    if not stream.deferred or not len(stream.schedule):
        return keys | {"payments": stream.schedule.tolist() or [0.0]}
    retired = np.maximum(stream.schedule - sum(stream.deferred.values()), 0)
    parts = {f"{year:g}": part.tolist() for year, part in {0.0: retired, **stream.deferred}.items()}
    return keys | {"by_retirement": parts}


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    return next(one for n in range(1, len(taken) + 2) if (one := name if n == 1 else f"{name} {n}") not in taken)
