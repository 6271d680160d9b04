"""What is worth a second look in the returns that were read."""

import re
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from branchwise.inputs.history.files import CHOOSE, History
from branchwise.inputs.history.series import Series
from branchwise.inputs.names import plain, without_unit
from branchwise.inputs.parsing.dates import month_name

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


def oddities(returns: Mapping[str, Series], history: History) -> Iterator[str]:
    sources, logs = [one.source for one in returns.values()], np.log1p(history.values)
    for one, values in zip(returns.values(), logs.T, strict=True):
        mean, volatility = values.mean() / history.step, values.std() / np.sqrt(history.step)
        yield from implausible_return(one.source, mean, volatility)
        if is_constant(values):
            yield f"{one.source} is constant, so it is an asset without risk that returns {mean:.2%} a year."
        elif volatility < 0.007 and (values < 0).mean() > 0.3 and np.diff(values).std() > values.std():
            yield f"{one.source} often loses, yet its volatility is only {volatility:.2%}. Check its unit."
        distance = np.abs(values - np.median(values))
        if distance.max() > max(_WILD * 1.5 * np.median(distance), _LARGE * np.sqrt(1 + 3 * history.step)):
            month, change = month_name(history.months[distance.argmax()]), np.expm1(values[distance.argmax()])
            yield f"{one.source} changes by {change:+.0%} in {month}. Look for a split, a new base or a typing error."
        if _PRICES.fullmatch(plain(without_unit(one.title))):
            yield f"{one.source} is read as an asset, though inflation cannot be held. Choose the assets with {CHOOSE}."
    for i, j in copies(history):
        yield f"{sources[j]} is a copy of {sources[i]}."
    if (years := len(logs) * history.step) < _SHORT:
        yield f"The history covers only {years:.1f} years, which says little of mean returns."


def is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) < 1e-9)


def copies(history: History) -> list[tuple[int, int]]:
    columns = history.values.T
    pairs = combinations([i for i, values in enumerate(columns) if not is_constant(values)], 2)
    return [(i, j) for i, j in pairs if np.abs(columns[i] - columns[j]).max() < 1e-6 * columns[i].std()]
