"""Returns from prices and from yields, and the zeros that only fill a column."""

from dataclasses import replace

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.faults import refuse_slips
from branchwise.inputs.history.series import Series, at_month_ends
from branchwise.inputs.options import setting
from branchwise.inputs.reading import Reading
from branchwise.numerics.arrays import Floats, run_starts

_RUN = 3  # zeros in a row
_STILL, _PEGGED = 0.05, 0.15  # in deviations; and the share of such returns that shows a price to have been pegged


def changes(levels: Series, reading: Reading) -> Series:
    """A price that stands still at either end was filled in. One that does so in between loses no return."""
    if (levels.known < 0).any():
        raise InputError(f"{levels.source} has negative values, so it holds no prices. {setting('kinds', 'its kind')}")
    if zeros := int((levels.known == 0).sum()):
        reading.warn(f"{levels.source} has {zeros} prices of zero. They are taken as missing.")
    ends = at_month_ends(levels.missing(levels.values == 0))
    refuse_slips(ends, is_price=True)
    ends = ends.keeping(np.isfinite(ends.values))
    returns = np.where(np.diff(ends.months) == ends.spacing, ends.values[1:] / ends.values[:-1] - 1, np.nan)
    return without_padding(replace(ends, dates=ends.dates[1:], values=returns), reading, at_ends_only=True)


def without_padding(returns: Series, reading: Reading, at_ends_only: bool = False) -> Series:
    """Zeros in a row are missing values, unless the series is as quiet as cash, or has been pegged."""
    values = returns.values
    real = values[np.isfinite(values) & (values != 0)]
    if not len(real) or (real < 0).mean() < 0.1:
        return returns
    starts = run_starts((values == 0).astype(np.int64))
    lengths = np.diff(starts, append=len(values))
    is_run = (values[starts] == 0) & (lengths >= _RUN)
    if at_ends_only or (np.abs(real) < _STILL * real.std()).mean() > _PEGGED:
        is_run[1:-1] = False
    padding = np.repeat(is_run, lengths)
    if padding.any():
        reading.warn(f"{returns.source} has {padding.sum()} returns of zero in runs. They are taken as missing.")
    return returns.missing(padding)


def holding_returns(yields: Series, maturity: float, quoted: str) -> Series:
    """Of a par bond with half-yearly coupons, or a zero, bought at one step's yield and sold at the next step's.

    One that matures within the step earns its yield. Rolling down the curve, and defaults, are left out.
    """
    known = yields.keeping(np.isfinite(yields.values))
    before, after, left = known.values[:-1], known.values[1:], max(maturity - yields.step, 0)
    returns = before * yields.step + (before - after) * _annuity(after, left)
    if quoted != "par":
        bought, sold = (before, after) if quoted == "continuous" else np.log1p([before, after])
        returns = np.expm1(bought * (left + yields.step) - sold * left)
    follows = np.diff(known.months) == yields.spacing
    return replace(known, dates=known.dates[1:], values=np.where(follows, returns, np.nan))


def _annuity(rate: Floats, years: float) -> Floats:
    discounted = -np.expm1(-2 * years * np.log1p(rate / 2))
    return np.divide(discounted, rate, out=np.full_like(rate, years), where=rate != 0)
