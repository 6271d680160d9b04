"""The best fixed mix, and from it and from the policy's own behaviour, the best glide path."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from branchwise.evaluation.baselines.decisions import is_slow
from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.settings import HIGHEST_LEVEL, GlidePathForm
from branchwise.evaluation.baselines.tuning.correction import Correction
from branchwise.evaluation.baselines.tuning.measuring import reduced_fund
from branchwise.evaluation.baselines.tuning.rounding import with_round_levels, with_round_mixes
from branchwise.evaluation.baselines.tuning.search import WIDEST_BAND, Search
from branchwise.evaluation.certainty_equivalent import MarginalValues
from branchwise.evaluation.planners import Planner
from branchwise.numerics.arrays import Floats, Mask
from branchwise.sampling.datagen import Sample

_STEPS = 40  # of one search
_CORRECTIONS = 3
_LEVEL_ROUNDS = 2  # since a level can go only part of the way to the next in each
_CHECKED_PATHS = 16, 64  # at least and at most, with one for each so many of the others:
_PER_CHECKED = 64
_ROUGH = 4  # times fewer paths, while the levels are still moving
_OUTER_ROWS = 0.06  # of what is at stake lies beyond each of them, at first
_CLOSEST_ROWS = 0.02
_IDLE_ROW = 0.1, 0.01  # a row adds next to nothing below so many basis points a year, or this share of all rows' gain
_PRIOR = 5.0  # decisions of the policy that the fixed mix counts as, in each row


@dataclass(frozen=True, eq=False)
class Behaviour:
    """What the policy held, by date and path, and at what levels."""

    weights: Floats  # (dates, paths, assets)
    levels: Floats  # (dates, paths)
    goes_on: Mask  # (dates, paths): the fund has not ended


@dataclass(frozen=True, eq=False)
class Tuned:
    fixed_mix: Rule
    glide_path: Rule
    marginal_values: MarginalValues | None  # to a fund on that glide path
    level_today: float
    volatilities: list[float]  # of the level in a year, with the mix of each of its rows


def tune(
    planner: Planner,
    draw: Callable[[int], Sample],
    count: int,
    behaviour: Behaviour,
    form: GlidePathForm,
    cvar: tuple[float, float] | None,
) -> Tuned:
    """Tune both rules on at most `count` paths. `draw` gives so many, and they must serve nothing else."""
    limits = MixLimits.of_fixed_mix(planner.problem)
    usual = limits.nearest(behaviour.weights.mean(axis=(0, 1), where=behaviour.goes_on[..., None]))
    fund, paths = reduced_fund(planner, draw, count, usual, cvar)
    start = Rule.fixed(usual, fund.has_illiquid_assets * WIDEST_BAND / 2)
    prices = fund.marginal_values(start)
    search = Search(fund, limits, prices.basis_point if prices else 1e-4 * (abs(fund.mean(start)) or 1))
    checked = min(np.clip(0 if is_slow(planner) else count // _PER_CHECKED, *_CHECKED_PATHS), paths.tree.scenarios)
    correction = Correction(planner, paths.chosen(np.arange(checked)))

    fixed, tilted = _fixed_mix(search, correction, start)
    glide = _glide_path(tilted, fixed, behaviour, form)
    if len(glide.mixes) > 1:
        flat = replace(glide, mixes=np.tile(fixed.mixes, (len(glide.mixes), 1)))
        glide = correction.best_on_the_way(search, flat, glide, (0, 0.5, 1))
    fixed, glide = (_without_repeats(search.allowed(with_round_mixes(rule, limits))) for rule in (fixed, glide))
    glide = max(fixed, glide, key=tilted.fund.mean) if len(glide.mixes) > 1 else fixed
    today = float(fund.first_paths(1).score(fixed).levels[0, 0])
    return Tuned(fixed, glide, fund.marginal_values(glide), today, np.sqrt(np.abs(search.risk(glide.mixes))).tolist())


def _fixed_mix(search: Search, correction: Correction, start: Rule) -> tuple[Rule, Search]:
    """The best fixed mix, and the search as it was last corrected."""
    best, tilted = search.improved(start, _STEPS), search
    for _ in range(_CORRECTIONS):
        if not (tilt := correction.tilt(search, best)).any():
            break
        tilted = replace(search, fund=replace(search.fund, tilt=tilt))
        before, proposed = best, tilted.improved(best, _STEPS)
        if np.abs(proposed.mixes - best.mixes).max() < 0.01:
            return proposed, tilted
        best = correction.best_on_the_way(search, best, proposed)
        if (best.mixes == before.mixes).all():
            break
    return best, tilted


def _glide_path(search: Search, fixed: Rule, behaviour: Behaviour, form: GlidePathForm) -> Rule:
    """The levels are tuned on some of the paths, and the mixes then on all."""
    if form.by_date and form.one_way:
        return _one_way_by_date(search, fixed, behaviour, form)
    flat = _first_rows(search, fixed, form)
    if len(flat.mixes) < 2:
        return fixed
    rough = replace(search, fund=search.fund.first_paths(max(len(search.fund.arrays.flows) // _ROUGH, 256)))
    rule = max(flat, search.allowed(_like_the_policy(flat, behaviour, search.fund.times)), key=rough.merit)
    for _ in range(_LEVEL_ROUNDS):
        rule = rough.improved(rule, _STEPS, moves_levels=True)
    idle = max(_IDLE_ROW[0], _IDLE_ROW[1] * (rough.merit(rule) - rough.merit(fixed)))
    while len(rule.mixes) > 2:
        shorter = max((search.allowed(rule.without(row)) for row in range(len(rule.mixes))), key=rough.merit)
        shorter = rough.improved(shorter, _STEPS, moves_levels=True)
        if search.merit(shorter) < search.merit(rule) - idle:
            break
        rule = shorter
    rule = search.improved(with_round_levels(rule), _STEPS)
    return rule if search.merit(rule) > search.merit(fixed) + idle else fixed


def _one_way_by_date(search: Search, fixed: Rule, behaviour: Behaviour, form: GlidePathForm) -> Rule:
    """Both years have the same levels, or the passing of time could put risk back at some of them."""
    timeless = _glide_path(search, fixed, behaviour, GlidePathForm(rows=2, one_way=True)) if form.rows >= 4 else fixed
    if not (last := search.fund.times[-2]):
        return timeless
    years = np.repeat([0, last], len(timeless.mixes))
    rule = Rule(np.tile(timeless.mixes, (2, 1)), np.tile(timeless.levels, 2), years, timeless.band, one_way=True)
    return search.improved(rule, _STEPS)


def _first_rows(search: Search, fixed: Rule, form: GlidePathForm) -> Rule:
    """Rows that all hold the fixed mix, at levels that are spread over where most is at stake."""
    score, last = search.fund.score(fixed), search.fund.times[-2]
    levels = np.maximum.accumulate(score.levels, axis=1) if form.one_way else score.levels
    stakes = np.abs(score.stakes) * np.diff(search.fund.times) + 1e-300

    def spread(count: int, dates: slice) -> Floats:
        chances = np.linspace(_OUTER_ROWS, 1 - _OUTER_ROWS, count) if count > 2 else np.array([0.15, 0.85][:count])
        at = np.quantile(levels[:, dates], chances, weights=stakes[:, dates], method="inverted_cdf")
        at = np.clip(at, 0, HIGHEST_LEVEL / 2)
        return at[np.diff(at, prepend=-np.inf) >= _CLOSEST_ROWS]

    by_year = {0.0: spread(form.rows, slice(None))}
    if form.by_date and last:
        half, early = levels.shape[1] // 2, form.rows // 2
        by_year = {0.0: spread(early, slice(half + 1)), last: spread(form.rows - early, slice(half, None))}
    years = np.concatenate([np.full(len(own), year) for year, own in by_year.items()])
    mixes = np.tile(fixed.mixes, (len(years), 1))
    return Rule(mixes, np.concatenate(list(by_year.values())), years, fixed.band, form.one_way)


def _like_the_policy(flat: Rule, behaviour: Behaviour, times: Floats) -> Rule:
    """The mixes that come nearest to what the policy held, by least squares."""
    parts = np.vstack([flat.parts_of_rows(year, levels) for year, levels in zip(times, behaviour.levels, strict=False)])
    parts = parts * behaviour.goes_on.reshape(-1, 1)
    departures = behaviour.weights.reshape(len(parts), -1) - flat.mixes[0]
    moves = np.linalg.solve(parts.T @ parts + _PRIOR * np.eye(len(flat.mixes)), parts.T @ departures)
    return replace(flat, mixes=flat.mixes + moves)


def _without_repeats(rule: Rule) -> Rule:
    """Leave out each row that changes no mix."""
    for row in reversed(range(len(rule.mixes))):
        if len(rule.mixes) > 1:
            shorter, places = rule.without(row), zip(rule.years, rule.levels, strict=True)
            at_rows = np.vstack([shorter.mix_at(year, np.array([level])) for year, level in places])
            rule = shorter if np.allclose(at_rows, rule.mixes) else rule
    return rule if rule.follows_level else replace(rule, one_way=False)
