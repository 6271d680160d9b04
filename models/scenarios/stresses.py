"""What a market can be made to live through: a named shock, a scenario set, or another market."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import get_args

import numpy as np

from branchwise.contracts import Market
from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import listed, plain, slug, words
from branchwise.models.markets.asset_kinds import EQUITY, AssetKind
from branchwise.models.markets.risk_factors import RATES, refuse_impossible_levels, risk_factors, risk_factors_today
from branchwise.numerics.arrays import Floats
from branchwise.sampling.conditioning import Step, StressScenario, conditioned_steps

_SHARED_SHOCKS = {"equities": -0.4, "rates": -0.02, "inflation": 0.05}
_INFLATION = re.compile(r"inflat|\bcpi\b")
Kinds = Mapping[str, str | None]  # by asset


def usual_shocks(market: Market) -> dict[str, float]:
    """The change that each shock makes by default: those that all markets share, and then the market's own."""
    return _SHARED_SHOCKS | dict(getattr(market, "usual_shocks", {}))


def variables(market: Market, kinds: Kinds, name: str) -> list[str]:
    """The assets or risk factors that a shock's or a sheet's name stands for.

    An asset's own name comes before a kind of the same name, except that `equities` always means all of them.
    """
    known = [*market.assets, *risk_factors_today(market)]
    if plain(name) == "rates" and set(RATES) <= set(known):
        return list(RATES)
    of_kind = [asset for asset, kind in kinds.items() if kind and plain(kind) == plain(name)]
    named = [variable for variable in known if plain(variable) == plain(name)]
    return of_kind if of_kind and (plain(name) == "equities" or not named) else named


def guessed_variables(market: Market, kinds: Kinds, title: str) -> list[str]:
    """Guess what a sheet or a file stands for, if nobody has said. Of the kinds of asset, only equities are."""
    meaning = "equities" if EQUITY.search(words(title)) else "inflation" if _INFLATION.search(words(title)) else ""
    equities = {asset: kind for asset, kind in kinds.items() if kind == "equities"}
    return variables(market, equities, title) or (variables(market, equities, meaning) if meaning else [])


def named_variables(market: Market, kinds: Kinds, name: str) -> list[str]:
    if struck := variables(market, kinds, name):
        return struck
    known = [
        *(shock for shock in usual_shocks(market) if variables(market, kinds, shock)),
        *market.assets,
        *risk_factors_today(market),
    ]
    advice = " Say which assets are of that kind in market.asset_kinds." if slug(name) in get_args(AssetKind) else ""
    raise InputError(
        f"This market has no {name}. It has {listed(dict.fromkeys(known))}.{advice or did_you_mean(name, known)}"
    )


def shock(market: Market, kinds: Kinds, changes: Mapping[str, float], years: float) -> StressScenario:
    """The scenario in which, over the first `years`, assets have these returns and risk factors these `changes`."""
    today, growth, levels = risk_factors_today(market), {}, {}
    for name, change in changes.items():
        if not (-1 < change < 1):
            raise InputError(f"The shock to {name} is {change:.0%}. Give a fraction, as -0.4, or percent, as -40%.")
        for variable in named_variables(market, kinds, name):
            if variable in today:
                levels[variable] = np.array([[today[variable] + change]])
            else:
                growth[variable] = np.array([[1 + change]])
    refuse_impossible_levels(market, levels, "The shock")
    scenario = StressScenario(max(round(years / market.step), 1), growth, levels)
    reached = risk_factors(market, likeliest(market, scenario)[-1][0])
    for name in levels:
        if abs(reached[name][0] - levels[name][0, 0]) > 1e-4:
            raise InputError(
                f"This market cannot take {name} from {today[name]:.2%} to {levels[name][0, 0]:.2%}. "
                "Try a smaller shock."
            )
    return scenario


def likeliest(market: Market, scenario: StressScenario) -> list[Step]:
    """The one path through the scenario on which nothing else is a surprise."""
    calm = np.zeros((scenario.steps * scenario.shape[1], market.factors, 1))
    return list(conditioned_steps(market, partial(risk_factors, market), scenario, calm))


def yearly(market: Market, figures: Mapping[str, Floats]) -> StressScenario:
    """The scenario of a scenario set, whose `figures` are (scenarios, years) of simple returns, rates and inflation."""
    steps = round(1 / market.step)
    if abs(steps * market.step - 1) > 1e-6:
        raise InputError(f"A scenario set is yearly, but this market moves in steps of {market.step:g} years.")
    growth = {name: 1 + values for name, values in figures.items() if name in market.assets}
    levels = {name: values for name, values in figures.items() if name not in growth}
    refuse_impossible_levels(market, levels, "The scenario set")
    return StressScenario(
        steps, growth, levels | {name: np.log1p(levels[name]) for name in {"inflation"} & set(levels)}
    )


def shared_assets(market: Market, other: Market) -> dict[str, int]:
    """Where each of the market's assets stands among the other's."""
    theirs = [plain(name) for name in other.assets]
    rows = {name: theirs.index(plain(name)) for name in market.assets if plain(name) in theirs}
    if not rows:
        raise InputError(
            f"The other market has {listed(other.assets)}, and none of {listed(market.assets)}. Rename them."
        )
    return rows


def scenario_of_market(market: Market, other: Market, steps: Sequence[Step]) -> StressScenario:
    """The `steps` of the other market, in the shortest stretches that both can take."""
    years = max(market.step, other.step)
    own, theirs = round(years / market.step), round(years / other.step)
    if abs(own * market.step - theirs * other.step) > 1e-6:
        raise InputError(f"The markets move in steps of {market.step:g} and {other.step:g} years. Make one a multiple.")
    stretches = [steps[first : first + theirs] for first in range(0, len(steps) - theirs + 1, theirs)]
    growth = np.stack([np.prod([returns for _, returns in stretch], axis=0) for stretch in stretches], axis=-1)
    seen = [risk_factors(other, stretch[-1][0]) for stretch in stretches]
    return StressScenario(
        own,
        {name: np.maximum(growth[row], 1e-12) for name, row in shared_assets(market, other).items()},
        {
            name: np.column_stack([observed[name] for observed in seen])
            for name in risk_factors_today(market)
            if name in seen[0] and name not in getattr(market, "derived_factors", ())
        },
    )
