"""Make a market of a plug-in that has no assets, or that gives discrete outcomes in place of taking shocks."""

from contextlib import suppress
from typing import Any

import numpy as np

from branchwise.errors import InputError
from branchwise.numerics.arrays import Floats
from branchwise.sampling.outcomes import outcome_of

_ROUNDING = 1e-6  # of the probabilities' sum


class DataProcess:
    """It has every member of the plug-in, so it keeps that one's other contracts."""

    def __init__(self, plugin: Any, name: str) -> None:
        for member in dir(plugin):
            if not member.startswith("_") and member not in ("advance", "advance_through_period"):
                with suppress(AttributeError):
                    setattr(self, member, getattr(plugin, member))
        self._advance, self.assets = plugin.advance, tuple(getattr(plugin, "assets", ()))
        self.outcome_probabilities, self._possible = None, np.zeros(0, np.int64)
        if is_discrete(plugin):
            stated = _checked(plugin.outcome_probabilities, name)
            self.factors, self._possible = 1, np.flatnonzero(stated)
            self.outcome_probabilities = stated[self._possible] / stated.sum()

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        if self.outcome_probabilities is None:
            advanced = self._advance(state, shocks)
        else:
            advanced = self._advance(state, self._possible[outcome_of(shocks[0], self.outcome_probabilities)])
        if self.assets:
            return np.asarray(advanced[0], dtype=float), np.asarray(advanced[1], dtype=float)
        has_returns = isinstance(advanced, tuple) and len(advanced) == 2 and np.ndim(advanced[0]) == 2
        return np.asarray(advanced[0] if has_returns else advanced, dtype=float), np.ones((0, shocks.shape[1]))


def is_discrete(plugin: object) -> bool:
    return getattr(plugin, "outcome_probabilities", None) is not None


def _checked(stated: Any, name: str) -> Floats:
    where = f"{name}.outcome_probabilities"
    try:
        probabilities = np.asarray(stated, dtype=float)
    except (TypeError, ValueError):
        probabilities = np.zeros(0)
    if probabilities.ndim != 1 or not len(probabilities) or not (probabilities >= 0).all():
        raise InputError(f"{where} must be a list with one probability for each outcome, and none below zero.")
    if abs(probabilities.sum() - 1) > _ROUNDING:
        raise InputError(f"{where} add up to {probabilities.sum():.7g}. Make them add up to 1.")
    return probabilities
