"""Means with intervals, risk figures, and the estimate of the optimality gap. Intervals are 95%."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from branchwise.evaluation.baselines.names import BUILT_IN, TITLES, title
from branchwise.numerics.arrays import Floats
from branchwise.program.extensions import cvar

_QUANTILES = (1, 5, 25, 50, 75, 95, 99)
_FEWEST_FOR_SKEWNESS = 30  # values
_ROUNDING = 1e-6  # of the objective


@dataclass(frozen=True)
class Interval:
    mean: float
    low: float
    high: float

    def divided(self, unit: float) -> "Interval":
        return Interval(self.mean / unit, self.low / unit, self.high / unit)


@dataclass(frozen=True)
class Outcome(Interval):
    """A strategy's mean objective on the out-of-sample paths, and its terminal wealth."""

    terminal_wealth: dict[str, float]  # the mean, and percentiles as p1 to p99
    shortfall_probability: float
    cvar: float
    limits_breached: float  # the share of paths


@dataclass(frozen=True)
class Baseline(Outcome):
    advantage: Interval  # of the policy over this strategy, path by path; positive favours the policy


@dataclass(frozen=True)
class OutOfSample(Outcome):
    """The policy's outcome, and its baselines' on the same paths."""

    paths: int
    shortfall_below: float
    cvar_level: float
    buy_and_hold: Baseline
    fixed_mix: Baseline
    glide_path: Baseline
    current: Baseline | None  # for a model that says what it holds now
    baselines: dict[str, Baseline]  # the user's own
    fixed_mix_weights: dict[str, float]
    fixed_mix_band: float
    strongest: str  # the baseline that the policy leads least
    verdict: str


@dataclass(frozen=True)
class Alone(Interval):
    """The policy's mean objective for a model that is no fund, and so has neither wealth nor baselines."""

    paths: int
    limits_breached: float


@dataclass(frozen=True)
class Replications:
    """The run itself and its repeats on other seeds."""

    count: int
    objective: Interval
    first_stage: dict[str, dict[str, float]]  # by asset: mean, deviation, least and most
    gap: Interval | None  # in-sample objective less out-of-sample value, so positive when the policy falls short
    gap_is_bound: bool


def interval(values: Floats) -> Interval:
    """Student's interval for the mean."""
    mean = float(values.mean())
    half = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))
    return Interval(mean, mean - half, mean + half)


def skewed_interval(values: Floats) -> Interval:
    """For a mean over paths, whose scores are often skewed. Student's interval then misses on the side of the tail.

    Hall's (1992) transformation of the t statistic says how far that side must reach, and both sides reach as far.
    """
    count, plain = len(values), interval(values)
    deviation = values.std()
    if count < _FEWEST_FOR_SKEWNESS or not deviation > 0:
        return plain
    quantile = stdtrit(count - 1, 0.975)
    bend = abs((((values - plain.mean) / deviation) ** 3).mean()) / (3 * np.sqrt(count))
    root = np.cbrt(1 - 3 * bend * (quantile + bend / 2))
    reach = 3 * (quantile + bend / 2) / (1 + root + root**2)  # (1 - root) / bend, in a form that allows no bend
    half = float((plain.high - plain.mean) * max(reach / quantile, 1))
    return Interval(plain.mean, plain.mean - half, plain.mean + half)


def heavy_tailed_interval(values: Floats) -> Interval:
    """For a mean that a few paths carry, as they do the dual bound. Most samples have too few of those to show it.

    An event that none of n paths had may still have a chance of 3/n, so Student's interval is widened by three more
    paths as extreme as the most extreme one.
    """
    plain = interval(values)
    unseen = 3 * float(np.abs(values - plain.mean).max()) / len(values)
    return Interval(plain.mean, plain.low - unseen, plain.high + unseen)


def dual_bound_interval(best: Floats, policy: Floats) -> Interval:
    """From what foresight nets on the first paths, and the `policy`'s scores on all.

    Where the bound has fewer paths, it is the policy's mean on all of them plus the mean difference on its own. So it
    never falls short of the policy for want of the same luck.
    """
    if len(best) == len(policy):
        return heavy_tailed_interval(best)
    level, lead = skewed_interval(policy), heavy_tailed_interval(best - policy[: len(best)])
    return Interval(level.mean + lead.mean, level.low + lead.low, level.high + lead.high)


def with_cvar_term(value: Floats, wealth: Floats, level: float, reward: float) -> Floats:
    """Each path's part of the objective, such that the mean includes `reward` times the sample's CVaR."""
    threshold = np.quantile(wealth, 1 - level, method="inverted_cdf")
    return value + reward * (threshold - np.maximum(threshold - wealth, 0) / (1 - level))


def out_of_sample(
    strategies: Mapping[str, tuple[Floats, Floats, Floats]],
    sign: float,
    below: float,
    level: float,
    fixed_mix: Mapping[str, Any],
) -> OutOfSample:
    """Each strategy has, per path, its objective, its terminal wealth, and whether it broke a limit.

    `fixed_mix` has the keys of that rule.
    """
    outcomes: dict[str, dict[str, Any]] = {
        name: vars(skewed_interval(value))
        | {
            "terminal_wealth": {"mean": float(wealth.mean())}
            | {f"p{q}": float(np.percentile(wealth, q)) for q in _QUANTILES},
            "shortfall_probability": float((wealth < below - 1e-6 * np.abs(wealth).mean()).mean()),
            "cvar": cvar(wealth, np.full(len(wealth), 1 / len(wealth)), level),
            "limits_breached": float(breached.mean()),
        }
        for name, (value, wealth, breached) in strategies.items()
    }
    policy = strategies["policy"][0]
    baselines = {
        name: Baseline(**outcomes[name], advantage=skewed_interval(sign * (strategies[name][0] - policy)))
        for name in dict.fromkeys([*BUILT_IN, *strategies])
        if name in strategies and name != "policy"
    }
    size = abs(policy.mean()) or 1  # of two that only rounding tells apart, the first is the stronger
    by_strength = sorted(baselines, key=lambda name: round(baselines[name].advantage.mean / size, 9))
    return OutOfSample(
        **outcomes["policy"],
        paths=len(policy),
        shortfall_below=below,
        cvar_level=level,
        buy_and_hold=baselines["buy_and_hold"],
        fixed_mix=baselines["fixed_mix"],
        glide_path=baselines["glide_path"],
        current=baselines.get("current"),
        baselines={name: baseline for name, baseline in baselines.items() if name not in BUILT_IN},
        fixed_mix_weights=fixed_mix["rows"][0]["mix"],
        fixed_mix_band=fixed_mix["band"],
        strongest=by_strength[0],
        verdict=" ".join(_verdict(name, baselines[name].advantage, policy.mean()) for name in by_strength),
    )


def is_clear(gain: float, objective: float) -> bool:
    """Whether a gain is more than rounding could make."""
    return bool(gain > _ROUNDING * abs(objective))


def _verdict(name: str, advantage: Interval, objective: float) -> str:
    if is_clear(advantage.low, objective):
        return f"The policy beats {title(name)}."
    if is_clear(-advantage.high, objective):
        return f"{title(name).capitalize() if name in TITLES else name} beats the policy."
    leader = f", though {title(name)} is ahead" if is_clear(-advantage.mean, objective) else ""
    return f"These paths cannot tell the policy from {title(name)}{leader}."


def replications(
    objectives: Sequence[float],
    allocations: Sequence[Mapping[str, float]],
    tested: Interval | None,
    sign: float,
    unbiased: bool,
) -> Replications:
    """The gap's interval combines the two independent ones in quadrature."""
    objective, gap = interval(np.array(objectives)), None
    if tested:
        mean = sign * (tested.mean - objective.mean)
        half = float(np.hypot(objective.high - objective.mean, tested.high - tested.mean))
        gap = Interval(mean, mean - half, mean + half)
    spread = {}
    for asset in allocations[0]:
        held = np.array([allocation[asset] for allocation in allocations])
        figures = {"mean": held.mean(), "deviation": held.std(ddof=1), "least": held.min(), "most": held.max()}
        spread[asset] = {name: float(value) for name, value in figures.items()}
    return Replications(len(objectives), objective, spread, gap, unbiased and gap is not None)
