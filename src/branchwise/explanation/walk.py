"""Follow the policy along single paths, and keep what each date's duals say."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.evaluation.planners import OnValues
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.program.endings import has_ended
from branchwise.program.subprograms import first_stages, relaxed
from branchwise.sampling.datagen import Sample
from branchwise.value.one_date import solve_date

_DUST = 1e-7  # of a decision's largest dual


@dataclass(frozen=True, eq=False)
class DateOfPolicy:
    """One date's decision on every path. A path that has ended, or has no duals, has zeros."""

    years: float  # until the next date
    rows: Sequence[str]
    duals: Floats  # (paths, rows)
    held: Floats  # (paths, the market's assets)
    growth: Floats  # (paths, children, the same)
    probability: Floats  # (children,)
    slopes: Floats  # (paths, children): what one more of money there adds to the objective

    def gain_from(self, growth: Floats) -> float:
        """What these holdings would add to the objective with that `growth` in place of their own, at the margin."""
        return float(
            (np.einsum("pca,pa->pc", growth - self.growth, self.held) * self.slopes).mean(axis=0) @ self.probability
        )

    @property
    def stake(self) -> float:
        """The holdings' value in the objective's units."""
        return self.gain_from(2 * self.growth)


def walk(planner: OnValues, paths: Sample, program: Program) -> list[DateOfPolicy]:
    """Each date before the horizon. Integer decisions are relaxed."""
    problem, program, count = planner.problem, relaxed(program), program.tree.width(0)
    x, dates, is_lost = list[Floats](), [], np.zeros(count, bool)
    for t, years in enumerate(problem.periods):
        now, ahead = planner.posed(paths, program, x, np.arange(count if t else 1))
        assert ahead
        solved = solve_date(now, ahead, problem.limits, planner.control, may_skip=True)
        is_lost |= np.isnan(solved.x).any(axis=1)
        x.append(np.nan_to_num(np.broadcast_to(solved.x, (count, solved.x.shape[1]))))
        has_stopped = is_lost | has_ended(first_stages(program, t + 1), x)[-1] if t else is_lost
        funds = slice(len(solved.x))
        counts = (np.isfinite(solved.duals).all(axis=1) & ~has_stopped[funds])[:, None]
        held = np.zeros((len(solved.x), len(problem.market.assets)))
        held[:, problem.held] = problem.holdings(program, x, t)[funds]
        duals, slopes = np.where(counts, solved.duals, 0), np.where(counts, solved.slopes, 0)
        dates.append(
            DateOfPolicy(years, now.stages[0].rows, duals, held, ahead.children.growth, ahead.probability, slopes)
        )
    return dates


@dataclass(frozen=True)
class Binding:
    """How a limit on a share of the fund bears on the policy."""

    share: float  # of all decisions, in which it has a price
    today: bool
    price: float  # in the objective, of easing it by the whole fund at every date, at the margin

    @classmethod
    def of(cls, dates: Sequence[DateOfPolicy], is_its_row: Callable[[str], bool]) -> "Binding":
        shares, price = [], 0.0
        for date in dates:
            sizes = np.abs(date.duals)
            own = sizes[:, [is_its_row(name) for name in date.rows]].sum(axis=1)
            own[own <= _DUST * sizes.max(axis=1)] = 0
            shares.append(float((own > 0).mean()))
            price += float((own * date.held.sum(axis=1)).mean())
        return cls(float(np.mean(shares)), shares[0] > 0, price)
