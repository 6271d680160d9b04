"""The parameters of the assumptions market, from a table of returns and volatilities and a correlation matrix."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.oddities import implausible_return
from branchwise.inputs.market.assumptions import Row, read_assumptions
from branchwise.inputs.market.correlations import read_correlations
from branchwise.inputs.reading import Gravity, Reading
from branchwise.inputs.settings import validated
from branchwise.models.markets import fit
from branchwise.models.markets.assumptions.parameters import AssumptionsParameters
from branchwise.models.markets.assumptions.with_curve import assumed_market
from branchwise.models.markets.matrices import nearest_correlation
from branchwise.numerics.arrays import Floats

_ROUNDING = 0.05  # the most by which mending may change a correlation


def fit_assumptions(
    files: Sequence[str | Path], columns: Mapping[str, str], chosen: Mapping[str, str], reading: Reading
) -> fit.Fit:
    """Read the market's parameters from published assumptions.

    `files` are the table and the matrix, or one that holds both. `chosen` picks and renames rows.
    """
    if not 1 <= len(files) <= 2:
        raise InputError("Assumptions come in two files: the table of returns and volatilities, then the correlations.")
    table = read_assumptions(files[0], columns, chosen, reading)
    rows = [*table.assets.values(), *filter(None, [table.inflation])]
    titles, name = [row.title for row in rows], Path(files[-1]).name
    correlation = _mended(
        read_correlations(files[-1], titles, reading, rows[len(table.assets) :]), titles, name, reading
    )
    mean, volatility = np.array([log_moments(row, table.is_compound) for row in rows]).T
    assets, count = list(table.assets), len(table.assets)
    values: dict[str, Any] = {
        "assets": assets,
        "mean": mean[:count].tolist(),
        "volatility": volatility[:count].tolist(),
    }
    values["correlation"] = correlation[:count, :count].tolist()
    inflation = {
        "mean": float(mean[-1]),
        "volatility": float(volatility[-1]),
        "correlation_with": dict(zip(assets, correlation[-1, :count].tolist(), strict=True)),
    }
    for row, log_mean, deviation in zip(rows, mean, volatility, strict=True):
        for warning in implausible_return(row.title, log_mean, deviation):
            reading.warn(warning, Gravity.IMPLAUSIBLE)
    _, simulated = fit.simulate(assumed_market(validated(AssumptionsParameters, values, "the table's parameters")))
    moments = {
        asset: _compared(table.assets[asset], table.is_compound, g) for asset, g in zip(assets, simulated, strict=True)
    }
    units = {asset: f"{table.description} ({row.title})" for asset, row in table.assets.items()}
    return fit.Fit(
        "assumptions",
        values,
        {},
        {},
        units,
        moments,
        reading.warnings,
        [],
        [],
        inflation=inflation if table.inflation else None,
        returns_horizon=table.horizon,
    )


def log_moments(row: Row, is_compound: bool) -> tuple[float, float]:
    """The mean and deviation of the log return, for which a year's simple return has the row's volatility."""
    ratio = (row.volatility / (1 + row.expected)) ** 2
    variance = np.log((1 + np.sqrt(1 + 4 * ratio)) / 2 if is_compound else 1 + ratio)
    return float(np.log1p(row.expected) - (0 if is_compound else variance / 2)), float(np.sqrt(variance))


def _mended(matrix: Floats, titles: Sequence[str], file: str, reading: Reading) -> Floats:
    if (least := np.linalg.eigvalsh(matrix)[0]) > -1e-10:
        return matrix
    mended = nearest_correlation(matrix)
    i, j = divmod(int(np.abs(mended - matrix).argmax()), len(matrix))
    change = f"{abs(mended - matrix)[i, j]:.4f}, between {titles[i]} and {titles[j]}"
    if abs(mended - matrix)[i, j] > _ROUNDING:
        raise InputError(
            f"The correlations in {file} contradict each other by more than rounding can. The nearest valid matrix "
            f"differs by {change}. Look there for a mistake."
        )
    reading.warn(
        f"The correlations in {file} are not positive semidefinite (an eigenvalue is {least:.4f}). They are mended to "
        f"the nearest valid matrix. The largest change is {change}.",
        Gravity.THIN,
    )
    return mended


def _compared(row: Row, is_compound: bool, growth: Floats) -> dict[str, float]:
    mean = np.expm1(np.log(growth).mean()) if is_compound else growth.mean() - 1
    stated = {"stated_mean": row.expected, "stated_deviation": row.volatility}
    return stated | {"simulated_mean": float(mean), "simulated_deviation": float(growth.std())}
