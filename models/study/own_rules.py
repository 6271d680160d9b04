"""Check the user's own baselines against the fund's assets and limits, row by row."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.rule_terms import illiquid
from branchwise.evaluation.baselines.settings import OwnRule
from branchwise.inputs.names import listed, plain
from branchwise.numerics.arrays import shares
from branchwise.scengen.problem import Problem

_ROUNDING = 1e-3  # of a weight, by which a mix that is written to three decimals may miss a limit


def checked_rules(rules: Mapping[str, OwnRule], problem: Problem) -> dict[str, dict[str, Any]]:
    """The rules' keys, with each asset under the market's name for it."""
    if not problem.is_fund:
        raise InputError("evaluation.baselines has no use: a baseline is a mix, and the model lacks hold or wealth.")
    limits, checked, faults = MixLimits.of_fixed_mix(problem), {}, []
    for name, rule in rules.items():
        key, rows = f"evaluation.baselines.{name}", []
        for place, row in rule.named_rows.items():
            mix = _by_asset(f"{key}.{place}", row.mix, problem)
            rows.append(row.model_dump() | {"mix": mix})
            if broken := broken_limits(mix, limits, problem):
                faults.append(f"{key}.{place}: it breaks {listed(broken)}. Change the mix, or relax the limit.")
        if rule.band and not illiquid(problem).any():
            faults.append(f"{key}.band has no use, since the fund has no illiquid asset. Remove it.")
        checked[name] = rule.model_dump() | ({"rows": rows} if rule.rows else {"mix": rows[0]["mix"]})
    if faults:
        raise InputError("\n".join(faults))
    return checked


def _by_asset(place: str, mix: Mapping[str, float], problem: Problem) -> dict[str, float]:
    known, weights = {plain(asset): asset for asset in problem.assets}, {}
    for name, weight in mix.items():
        asset = name if name in problem.assets else known.get(plain(name))
        if asset is None:
            assets = listed(problem.assets)
            raise InputError(
                f"{place}: it names {name}, but the assets are {assets}.{did_you_mean(name, problem.assets)}"
            )
        if asset in weights:
            raise InputError(f"{place}: it names {asset} twice. Keep one.")
        weights[asset] = weight
    return weights


def broken_limits(mix: Mapping[str, float], limits: MixLimits, problem: Problem) -> list[str]:
    weights = shares(np.array([mix.get(asset, 0.0) for asset in problem.assets]))
    keys = problem.portfolio.limit_keys(problem.assets) if hasattr(problem.portfolio, "limit_keys") else {}
    broken = [
        name for name, row in zip(limits.names, limits.rows, strict=True) if row @ weights < -_ROUNDING * np.ptp(row)
    ]
    return list(dict.fromkeys(keys.get(name, name) for name in broken))
