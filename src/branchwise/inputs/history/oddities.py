"""What is worth a second look in the returns that were read."""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from branchwise.inputs.history.files import CHOOSE
from branchwise.inputs.history.joining import History
from branchwise.inputs.history.series import Series
from branchwise.inputs.names import plain, without_unit
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.reading import Gravity, Reading
from branchwise.numerics.arrays import Floats

_MEANS, _VOLATILITY = (-0.15, 0.25), 0.6  # of log returns in a year
_WILD, _LARGE = 8, 0.45  # of one step's log return: in deviations, and in itself
_PRICES = re.compile(r"inflation(?:rate)?|cpi\w*|rpi|hicp|infl|consumerpriceindex")
_SHORT = 5  # years


def implausible_return(name: str, mean: float, volatility: float) -> Iterator[str]:
    if not _MEANS[0] < mean < _MEANS[1] or volatility > _VOLATILITY:
        yield (
            f"{name} has a mean log return of {mean:.1%} a year and a volatility of {volatility:.1%}, which is "
            "implausible for the long run. Check its kind and unit."
        )


def warn_of_oddities(returns: Mapping[str, Series], history: History, reading: Reading) -> None:
    sources, logs = [one.source for one in returns.values()], np.log1p(history.values)
    for one, values in zip(returns.values(), logs.T, strict=True):
        for warning in _oddities(one, values, history):
            reading.warn(warning, Gravity.IMPLAUSIBLE)
    for i, j in copies(history):
        reading.warn(f"{sources[j]} is a copy of {sources[i]}.", Gravity.IMPLAUSIBLE)
    if (years := len(logs) * history.step) < _SHORT:
        reading.warn(f"The history covers only {years:.1f} years, which says little of mean returns.", Gravity.THIN)


def _oddities(series: Series, logs: Floats, history: History) -> Iterator[str]:
    """An outlier comes first, since it may be the cause of the rest."""
    distance = np.abs(logs - np.median(logs))
    if distance.max() > max(_WILD * 1.5 * np.median(distance), _LARGE * np.sqrt(1 + 3 * history.step)):
        month, change = month_name(history.months[distance.argmax()]), np.expm1(logs[distance.argmax()])
        yield f"{series.source} changes by {change:+.0%} in {month}. Look for a split, a new base or a typing error."
    mean, volatility = logs.mean() / history.step, logs.std() / np.sqrt(history.step)
    yield from implausible_return(series.source, mean, volatility)
    if is_constant(logs):
        yield f"{series.source} is constant, so it is an asset without risk that returns {mean:.2%} a year."
    elif volatility < 0.007 and (logs < 0).mean() > 0.3 and np.diff(logs).std() > logs.std():
        yield f"{series.source} often loses, yet its volatility is only {volatility:.2%}. Check its unit."
    if _PRICES.fullmatch(plain(without_unit(series.title))):
        yield f"{series.source} is read as an asset, though inflation cannot be held. Choose the assets with {CHOOSE}."


def is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) < 1e-9)


def copies(history: History) -> list[tuple[int, int]]:
    """Copies have one sum, so only neighbours in the order of the sums are compared."""
    columns = history.values.T
    varying = sorted((i for i, values in enumerate(columns) if not is_constant(values)), key=lambda i: columns[i].sum())
    pairs = (sorted(pair) for pair in pairwise(varying))
    return sorted((i, j) for i, j in pairs if np.abs(columns[i] - columns[j]).max() < 1e-6 * columns[i].std())
