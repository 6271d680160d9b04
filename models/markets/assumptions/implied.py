"""The growth of prices that today's market implies, from rates of inflation or from real yields."""

import numpy as np
from scipy.optimize import root

from branchwise.models.markets.assumptions.curve import YEARS, Curve, log_growth
from branchwise.models.markets.assumptions.inflation import Inflation
from branchwise.numerics.arrays import Floats


def implied_prices(inflation: Inflation, curve: Curve) -> Floats:
    """The log growth of prices by each of `YEARS`, at which index-linked and nominal bonds break even.

    Real yields are turned into rates of inflation at their own maturities, and it is those that are interpolated. A
    real curve that starts at ten years then has the shape of the nominal one before that.
    """
    maturities, real = np.array(inflation.maturities), np.array(inflation.real_yields)
    if inflation.implied:
        return log_growth(maturities, np.array(inflation.implied), inflation.quoted or "zero")
    nominal, quoted = YEARS * curve.zero_rates(YEARS), inflation.quoted or curve.quoted
    if quoted == "forward":
        if (maturities % 1).any() or maturities[-1] > YEARS[-1]:
            raise ValueError("inflation.maturities must be whole years for forward rates. Or set inflation.quoted.")
        forwards = np.diff(nominal)[maturities.astype(np.int64) - 1]
        return log_growth(maturities, np.expm1(forwards - np.log1p(real)), "forward")
    break_even = curve.zero_rates(maturities) - np.log1p(real)
    if quoted == "par":
        break_even = _at_par(maturities, real, nominal, break_even)
    return YEARS * np.interp(YEARS, maturities, break_even)


def _at_par(maturities: Floats, coupons: Floats, nominal: Floats, guess: Floats) -> Floats:
    """The continuous rates of inflation at which index-linked bonds with these half-yearly `coupons` cost 1."""

    def mispricing(break_even: Floats) -> list[float]:
        real = nominal - YEARS * np.interp(YEARS, maturities, break_even)
        errors = []
        for maturity, coupon in zip(maturities, coupons, strict=True):
            dates = np.arange(maturity, 1e-9, -0.5)
            prices = np.exp(-np.interp(dates, YEARS, real))
            errors.append(float(prices[0] + coupon * np.minimum(dates, 0.5) @ prices - 1))
        return errors

    with np.errstate(all="ignore"):
        solved = root(mispricing, guess, tol=1e-12)
    if not np.abs(solved.fun).max() < 1e-8:
        raise ValueError("inflation.real_yields rise too steeply for any prices to give them. Check them.")
    return np.asarray(solved.x)
