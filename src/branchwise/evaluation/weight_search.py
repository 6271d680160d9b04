"""Find the least weight on shortfalls at which a policy keeps within a budget of risk. Each trial learns a policy."""

import math
from collections.abc import Mapping

Trials = Mapping[float, float]  # by weight: the risk that was taken, as a share of the budget
_SCAN = (0.3, 2.5, 20.0, 0.04, 0.0)  # until one is within the budget. Contributions can rise again with caution.
_AIM, _NEAR = 0.985, 0.97  # of the budget. The advice comes from a larger tree than a trial's, so it needs some room.
_LOWER, _NEGLIGIBLE, _MOST_TRIALS = 8.0, 0.01, 9


def least_within(trials: Trials) -> float | None:
    return min((weight for weight, used in trials.items() if used <= 1), default=None)


def next_weight(trials: Trials) -> float | None:
    """The weight to try next, or None when the search is over."""
    enough = least_within(trials)
    if enough is None:
        return next((weight for weight in _SCAN if weight not in trials), None)
    if not enough or trials[enough] >= _NEAR or len(trials) >= _MOST_TRIALS:
        return None
    too_low = max((weight for weight in trials if weight < enough), default=None)
    if too_low:
        part = (trials[too_low] - _AIM) / (trials[too_low] - trials[enough])
        weight = too_low * math.pow(enough / too_low, min(max(part, 0.1), 0.9))
    else:
        weight = enough / _LOWER if enough > _NEGLIGIBLE * _LOWER or 0 in trials else 0.0
    rounded = float(f"{weight:.2g}")
    return None if rounded in trials else rounded
