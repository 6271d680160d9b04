"""Put a market's labelled parameters in the order of its assets. Labels are matched by name, never by position."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import listed, plain
from branchwise.models.markets.brennan_schwartz.market import Volatility

_BY_ASSET = ("mean", "volatility", "correlation")
_BY_MATURITY = (("curve", "yields"), ("inflation", "implied"), ("inflation", "real_yields"))


def in_order(model: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The `parameters`, with a list wherever a study has one and they have a Series or a DataFrame."""
    ordered = dict(parameters)
    if model in ("assumptions", "lognormal", "var"):
        ordered |= _by_asset(parameters)
    elif model == "brennan-schwartz" and isinstance(parameters.get("correlation"), pd.DataFrame):
        ordered["correlation"] = _as_list(parameters["correlation"], list(Volatility.model_fields), "correlation")
    for section, key in _BY_MATURITY:
        keys = parameters.get(section)
        if isinstance(keys, Mapping) and isinstance(keys.get(key), pd.Series):
            if "maturities" in keys:
                raise InputError(f"market.parameters.{section}.maturities has no use beside a Series by maturity.")
            rates = keys[key].sort_index()
            ordered[section] = {**keys, "maturities": rates.index.tolist(), key: rates.tolist()}
    return ordered


def _by_asset(parameters: Mapping[str, Any]) -> dict[str, Any]:
    labelled = {key: parameters[key] for key in _BY_ASSET if isinstance(parameters.get(key), pd.Series | pd.DataFrame)}
    if not labelled:
        return {}
    predictors = list(parameters.get("predictors", ()))
    if "assets" in parameters:
        assets = list(parameters["assets"])
    elif unlabelled := [key for key in _BY_ASSET if key not in labelled]:
        raise InputError(
            f"market.parameters.{unlabelled[0]} has no labels, although {next(iter(labelled))} has. Label it too."
        )
    else:
        assets = [str(name) for name in labelled["mean"].index if name not in predictors]
    names = [*assets, *predictors]
    ordered = {"assets": assets} | {key: _as_list(value, names, key) for key, value in labelled.items()}
    if "lags" in parameters:
        ordered["lags"] = [
            _as_list(lag, names, "lags") if isinstance(lag, pd.DataFrame) else lag for lag in parameters["lags"]
        ]
    return ordered


def _as_list(labelled: pd.Series | pd.DataFrame, names: Sequence[str], key: str) -> Any:
    picked = labelled.iloc[_places(labelled.index, names, key)]
    if isinstance(picked, pd.DataFrame):
        picked = picked.iloc[:, _places(picked.columns, names, key)]
    return picked.to_numpy().tolist()


def _places(labels: pd.Index, names: Sequence[str], key: str) -> list[int]:
    """Where each of `names` stands among the `labels`, which must be the same names and no others."""
    texts = [str(label) for label in labels]
    known = [plain(text) for text in texts]
    for name in names:
        if known.count(plain(name)) != 1:
            count = known.count(plain(name)) or "no"
            raise InputError(f"market.parameters.{key} has {count} entries for {name}.{did_you_mean(name, texts)}")
    for text in texts:
        if plain(text) not in map(plain, names):
            raise InputError(f"market.parameters.{key} names {text}, but the assets are {listed(names)}.")
    return [known.index(plain(name)) for name in names]
