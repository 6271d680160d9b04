"""What a column of history holds: returns, levels, a yield or a spread.

A header alone does not settle it, since High Yield is an asset and an index may be given by its returns.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.files import CHOOSE
from branchwise.inputs.history.series import Series
from branchwise.inputs.history.traits import Traits
from branchwise.inputs.history.units import BASIS_POINTS, marked_unit
from branchwise.inputs.names import plain, without_unit
from branchwise.inputs.options import Kind, setting

RETURNS = ("return", "log-return")
RISK_FREE = re.compile(r"rf|rfree|riskfree(?:rate|return)?")
_FACTORS = re.compile(r"smb|hml|rmw|cma|mom|umd|wml|strev|ltrev|bab|qmj|(?:mkt|market|rm)rf")
_SPREAD = re.compile(
    r"\b(?:spreads?|excess|minus|oas|erp|risk premium)\b(?! (?:products?|fund))|-\s*rf\b"
    r"|\b(?:inflation (?:swaps?|expectations?|compensation)|(?:implied|expected) inflation|\d+y\d+y)\b"
    r"|\bbreak.?even|\bt\d+y(?:\d+(?:y|mo?)|ie|ifr|ff)m?\b|\b(?:aaa|baa)10ym?\b|\d ?(?:y|yr|year) ?(?:-"
    r"|less) ?\d+ ?[ym]|^(?:stocks?|equities|shares|market) - (?:[\w.]+ )*(?:bills|bonds?|cash)$"
)
_YIELD = re.compile(
    r"(?<!high )(?<!high-)\b(?:yields?|ytm|ytw|yld)\b|\bp\.a\b|\bper (?:year|annum)\b|\bannuali[sz]ed\b"
    r"|\b(?:d?gs\d+(?:mo)?|d?tb\d+(?:ms)?|dfii\d+|fedfunds|dff|tbl|lty|riflg\w+)\b"
)
_RATE = re.compile(
    r"\b(?:int|cash|bank|bill)?rate(?:\d\w*)?\b|\b(?:interest|libor|euribor|sofr|sonia|estr|eonia|swap|zins\w*|aaa"
    r"|baa)\b|\d+[ -]?(?:y|yr|year|m|mo|month|wk|week)s?\b"
)
_RETURN = re.compile(r"\b(?:returns?|ret|rendite|rendement)\b(?! index)")
_LOG = re.compile(r"\b(?:log|ln|logarithmic|logret\w*|continuously compounded)\b")
_LOG_TITLE = re.compile(r"\b(?:log|logarithmic|continuously compounded)[ -](?:\w+ ){0,2}returns?\b")
_LEVEL = re.compile(r"\b(?:prices?|close|nav|levels?|index|indices|value|cum\w*|growth of|kurs)\b")
_CASH = re.compile(r"\b(?:cash|deposits?|t?.?bills?|money|rf|rfree|risk.free)\b")
_RISKY = re.compile(r"\b(?:equit\w+|stocks?|shares|bonds?|gilts?|gold|credit|corporate|high.yield|etf)\b")
_QUOTED_BY_YIELD = re.compile(r"\b(?:bunds?|gilts?|treasury|treasuries|ust|oat|jgb|btp|t?.?bills?|govt?)\b")
_CUMULATIVE = re.compile(r"\b(?:cum\w*|ytd|rolling|trailing|since)\b")
_CHANGE = re.compile(r"\b(?:change|chg|delta|diff\w*)\b")
_NO_ASSET = re.compile(
    r"volume|vix|aum|(?:real)?(?:dividends?|earnings)|[de]12|pe10|cape|pe|year|month|day|id|row|unnamed\d*"
)
_SURELY_A_LEVEL = 25  # no rate or usual return is as large
_NEAR_BASE = 0.15  # how far an index may have moved from 1, 10 or 100 by its first row


@dataclass(frozen=True)
class Company:
    """What the columns beside one evidently are."""

    has_returns: bool
    unit: str | None  # of those
    has_levels: bool
    has_one_base: bool = False


def says_spread(said: str) -> bool:
    return bool(_SPREAD.search(said))


def evident_kind(series: Series, beside: Sequence[Series]) -> Kind | None:
    """None for a smooth series that may be the return on cash, a yield or a small price."""
    traits, said, name = Traits.of(series), series.words, plain(without_unit(series.title))
    if _FACTORS.fullmatch(name) or _SPREAD.search(said) or _is_difference(series, beside):
        return "spread"
    if (_NO_ASSET.fullmatch(name) and not traits.losses) or _is_counter(series):
        return "other"
    if _YIELD.search(said) and not _RETURN.search(said):
        if _CHANGE.search(said):
            return "other"
        if not traits.is_risky and (traits.median < 2 * _SURELY_A_LEVEL or marked_unit(series)):
            return "yield"
    if traits.could_be_prices and not marked_unit(series):
        is_large = traits.median > _SURELY_A_LEVEL or (traits.high > 2 * _SURELY_A_LEVEL and not traits.is_jumpy)
        if series.is_price or is_large:
            return "level"
        if abs(traits.median - 1) < 0.3 and traits.jumpiness > 1.2 and len(series.known) >= 30:
            return "gross-return" if traits.volatility < 0.6 else _returns(series)
        if traits.median > 0.5:
            return None
    return _returns(series) if traits.is_jumpy else None


def smooth_kind(series: Series, company: Company, stated_unit: str | None) -> Kind:
    """For a series without an evident kind."""
    traits, said = Traits.of(series), series.words
    could_be_level = traits.could_be_prices and not marked_unit(series) and not _LOG.search(said)
    says_level = could_be_level and bool(_LEVEL.search(said) or _LEVEL.search(series.titles))
    says_rate = bool(_RATE.search(said))
    if could_be_level and not says_rate and (company.has_one_base or _is_index(series, says_level)):
        return "level"
    if _passes_for_returns(series, company, stated_unit):
        return _returns(series)
    if says_rate and not says_level:
        return "yield"
    is_among_levels = says_level or (company.has_levels and not _QUOTED_BY_YIELD.search(said))
    if could_be_level and is_among_levels and (traits.median if company.has_returns else traits.high) > 0.5:
        return "level"
    raise InputError(
        f"{series.source} moves slowly, from {series.known.min():.4g} to {series.known.max():.4g}, so it may hold "
        f"prices or index levels, a yield, or returns. {setting('kinds', 'level, yield or return')} "
        f"Or choose other columns with {CHOOSE}."
    )


def _passes_for_returns(series: Series, company: Company, stated_unit: str | None) -> bool:
    """Returns move slowly only on cash, and on what is valued by appraisal. They must then be of a likely size."""
    traits, said = Traits.of(series), series.words
    unit = "fraction" if series.percent_signs else stated_unit or marked_unit(series) or company.unit
    yearly = abs(traits.mean) / {"fraction": 1, BASIS_POINTS: 10_000}.get(unit or "", 100)
    says_rate, says_cash = bool(_RATE.search(said)), bool(_CASH.search(said))
    is_told = bool(_RETURN.search(said) or (stated_unit and not says_rate))

    is_price_among_prices = company.has_levels and traits.could_be_prices and traits.median > 0.5
    may_be_cash = says_cash or (company.has_returns and not is_price_among_prices and not _RISKY.search(said))
    may_be_appraised = traits.jumpiness > (0.2 if traits.losses else 0.6)
    if _CUMULATIVE.search(said) or not (may_be_cash or may_be_appraised):
        return False
    is_measured = bool(unit or traits.losses) and (series.step >= 1 or not says_rate)  # a year's rate is its return
    if not (company.has_returns or is_told or is_measured or RISK_FREE.fullmatch(plain(without_unit(series.title)))):
        return False
    if series.step >= 1 or is_told:
        return yearly < 0.6
    return yearly < (0.08 if says_rate else 0.15 if traits.losses or says_cash else 0.09)


def start_from_one_base(series: Sequence[Series]) -> bool:
    """As indices do, and rates hardly ever."""
    traits = [Traits.of(one) for one in series]
    are_smooth = len(series) > 1 and np.median([one.jumpiness for one in traits]) < 1
    starts = np.array([one.known[0] for one in series])
    is_near = any((np.abs(starts / base - 1) < _NEAR_BASE).all() for base in (1, 10))
    return bool(are_smooth and is_near and all(one.could_be_prices for one in traits))


def is_like_a_rate(series: Series) -> bool:
    return series.step < 1 and bool(_RATE.search(series.words)) and not _RETURN.search(series.words)


def _returns(series: Series) -> Kind:
    return "log-return" if _LOG.search(series.words) or _LOG_TITLE.search(series.titles) else "return"


def _is_index(series: Series, says_level: bool) -> bool:
    """It starts from its base and never moves far in one step, or it only ever rises, as a cash account does."""
    values = series.known[series.known > 0]
    is_based = values[0] in (1, 10) or (says_level and abs(values[0] - 1) < _NEAR_BASE)
    is_gentle = np.abs(np.diff(np.log(values))).max() < 0.3 + np.sqrt(series.step) / 2
    is_rising = len(values) > 12 and values[0] > 0.5 and (np.diff(values) > 0).all()
    return bool((is_based or is_rising) and is_gentle and np.ptp(values) and not Traits.of(series).is_jumpy)


def _is_counter(series: Series) -> bool:
    return bool((np.abs(np.diff(series.known)) == 1).all())


def _is_difference(series: Series, beside: Sequence[Series]) -> bool:
    """Stocks - Bills is one if it equals one column less another. Equities - UK is only a name."""
    if not re.search(r"\w ?[-\u2013] ?\w|premium|less", series.words):
        return False
    rows = np.flatnonzero(np.isfinite(series.values))[-24:]
    alike = [one.values[rows] for one in beside if one is not series and np.array_equal(one.dates, series.dates)]
    others, own = np.reshape(alike, (len(alike), len(rows))), series.values[rows]
    if (np.abs(others - own).max(axis=1) < 0.05 * own.std()).any():  # a copy of one
        return False
    firsts, seconds = np.nonzero(np.abs(others[:, None, -1] - others[None, :, -1] - own[-1]) < 0.01 * own.std())
    return bool((np.abs(others[firsts] - others[seconds] - own).max(axis=1) < 0.01 * own.std()).any())
