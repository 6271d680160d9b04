"""Whether a column of returns or rates is in percent."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.series import Series
from branchwise.inputs.history.traits import Traits
from branchwise.inputs.options import Unit, setting
from branchwise.numerics.arrays import Floats

BASIS_POINTS = "basis points"
_PERCENT = re.compile(r"(?<!\d)%|per ?cent(?!ile)|\bpct\b|\bprozent\b")
_PERCENT_TITLE = re.compile(r"\bin (?:%|per ?cent)|\((?:%|per ?cent)|(?:returns?|rates),? (?:%|per ?cent)|^%$")
_BASIS_POINTS = re.compile(r"\(bps?\)|\bbps\b|\bbasis points\b")
_BASIS_POINTS_TITLE = re.compile(r"\b(?:yields|rates|returns|figures),? (?:are )?(?:in |\()(?:bps?|basis points)\b")
# Of a year's returns as fractions: more is no investment, and a risky one in percent has more.
_HIGHEST_MEAN, _HIGHEST_VOLATILITY = 1.2, 1.5
_USUAL_VOLATILITY, _HIGH_VOLATILITY = 0.3, 0.7
_CASH = (0.005, 0.15)  # a year, as fractions


def as_fractions(series: Series, unit: str) -> np.ndarray:
    return series.values / (1 if series.percent_signs else {"percent": 100, BASIS_POINTS: 10_000}.get(unit, 1))


def marked_unit(series: Series) -> str | None:
    """What the header or a title says."""
    return marked_in(series.words, series.titles)


def marked_in(header: str, titles: str) -> str | None:
    if _BASIS_POINTS.search(header) or (_BASIS_POINTS_TITLE.search(titles) and not _PERCENT.search(header)):
        return BASIS_POINTS
    return "percent" if _PERCENT.search(header) or _PERCENT_TITLE.search(titles) else None


def rate_unit(series: Series) -> str | None:
    return unit_of_rates(series.known, marked_unit(series))


def unit_of_rates(values: Floats, marked: str | None) -> str | None:
    """Rates that stay below 1 with just two decimals may be percentages in a time of low rates."""
    size, is_coarse = np.abs(values), np.allclose(values, values.round(2), rtol=0, atol=1e-9)
    if marked:
        return marked
    if size.max() > 1:
        return "percent" if np.median(size) < 50 else None
    return "fraction" if size.max() < 0.35 and size.mean() < 0.15 and not is_coarse else None


def evident_unit(series: Series) -> Unit | None:
    """Of returns, where their size leaves only one."""
    traits = Traits.of(series)
    is_large = traits.volatility > _HIGHEST_VOLATILITY or abs(traits.mean) > _HIGHEST_MEAN
    if is_large or (series.known <= -1).sum() > max(0.02 * len(series.known), 1):
        return "percent"
    return "fraction" if traits.is_risky and traits.volatility < _HIGH_VOLATILITY else None


def usual_unit(returns: Sequence[Series]) -> str | None:
    """Of those that show theirs, if they agree. A volatility of a half may be either, so it yields to the others."""
    bare = [one for one in returns if not one.percent_signs]
    votes = Counter(marked_unit(one) or evident_unit(one) for one in bare if not _is_middling(one))
    votes.pop(None, None)
    if not votes:
        return next(filter(None, map(evident_unit, bare)), None)
    return next(iter(votes)) if len(votes) == 1 else None


def _is_middling(series: Series) -> bool:
    return evident_unit(series) == "fraction" and Traits.of(series).volatility > _USUAL_VOLATILITY


def return_unit(series: Series, usual: str | None) -> str:
    """From the header, the values, or else the `usual` unit of the returns beside it."""
    own, traits, marked = evident_unit(series), Traits.of(series), marked_unit(series)
    is_surely_fraction = own == "fraction" and not _is_middling(series)
    if marked and not is_surely_fraction:
        return marked
    if marked:
        raise unclear_unit(series, f"is marked as {marked}, but its values look like fractions")
    if traits.volatility > 100 * _HIGHEST_VOLATILITY or abs(traits.mean) > 100 * _HIGHEST_MEAN:
        raise InputError(f"{series.source} is too large for returns in any unit. {setting('kinds', 'what it holds')}")
    is_like_cash = _CASH[0] < traits.mean < _CASH[1] and traits.volatility < _CASH[1]
    usual = None if own == "percent" or is_surely_fraction else usual
    unit = usual or own or ("fraction" if is_like_cash else None)
    has_fine_digits = not np.allclose(series.known, series.known.round(3), rtol=0, atol=1e-9)
    is_too_small = usual == "percent" and is_like_cash and has_fine_digits and not traits.losses
    if not unit or is_too_small or (unit == "fraction" and abs(traits.mean) > max(0.6, 3 * traits.volatility)):
        raise unclear_unit(series, "may hold returns in percent or as fractions")
    return unit


def unclear_unit(series: Series, doubt: str) -> InputError:
    return InputError(f"{series.source} {doubt}. {setting('units', 'percent or fraction, for all columns or for one')}")
