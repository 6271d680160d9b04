"""Learn the marginal value of each of a fund's positions, from V's slopes at funds that arrived with different ones.

Without frictions a holding counts for what it has grown to. With trading costs it counts for more where the fund would
buy it, and less where it would sell, so its marginal value falls with its weight. That makes the holdings part of the
state.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from branchwise.numerics.arrays import Floats, Ints
from branchwise.program import Program, label
from branchwise.value.function import Kink, PositionPrices

# The quantiles of a holding's weight at which its marginal value may drop. The outer classes are wide, since their
# values also stand for every weight beyond those that were tried.
_EDGES = np.linspace(0.2, 0.8, 13)
_PASSES = 3
_NEGLIGIBLE = 2e-4  # a smaller drop is not worth a row


@dataclass(frozen=True, eq=False)
class Positions:
    """How the columns that a fund carries into a date make up its positions.

    A holding stands for itself, or for the lots or units that a row adds up to it. Any other column that is
    carried, such as a loan, is a position of its own.
    """

    names: tuple[str, ...]
    holdings: int
    asset: Ints  # of each holding, among the market's
    columns: Ints  # along the path
    carried: Ints
    owner: Ints  # the position of each carried column


def positions(program: Program, t: int, assets: Sequence[str], carried: Ints) -> Positions:
    names = [name for stage in program.stages[:t] for name in stage.columns]
    hold = {i: names.index(name) for i, a in enumerate(assets) if (name := label("hold", t - 1, a)) in names}
    parts = {
        i: [j] if j in carried else _addends(program, t - 1, j, carried, list(hold.values())) for i, j in hold.items()
    }
    parts = {i: columns for i, columns in parts.items() if len(columns)}
    owner = {int(j): place for place, columns in enumerate(parts.values()) for j in columns}
    others = [j for j in carried.tolist() if j not in owner]
    owner |= {j: len(parts) + place for place, j in enumerate(others)}
    columns = [*(hold[i] for i in parts), *others]
    return Positions(
        tuple(names[j] for j in columns),
        len(parts),
        np.array(list(parts), np.int64),
        np.array(columns, np.int64),
        carried,
        np.array([owner[j] for j in carried.tolist()], np.int64),
    )


def _addends(program: Program, t: int, hold: int, carried: Ints, holds: list[int]) -> list[int]:
    """The carried columns of a row that says what one holding consists of."""
    stage = program.stages[t]
    for row in stage.entry_row[stage.entry_column == hold]:
        others = stage.entry_column[(stage.entry_row == row) & (stage.entry_column != hold)]
        is_sum = stage.row_lower.base[row] == stage.row_upper.base[row] == 0
        if is_sum and len(others) and np.isin(others, carried).all() and not np.isin(others, holds).any():
            return others.tolist()
    return []


def fit_pricing(kinds: Positions, amounts: Floats, slopes: Floats, growth: Floats, kinks: int) -> PositionPrices:
    """Fit the prices to `amounts` and V's `slopes`, (funds, positions), and the `growth`, (funds, assets).

    A price is a slope over that of money, which is V's rise for the holdings' value. That value rests on the prices,
    so the two are found in turn.
    """
    count = kinds.holdings
    held = np.where(np.isfinite(slopes), np.abs(amounts), 0) * (np.arange(len(kinds.names)) < count)
    loadings = np.zeros((1 + growth.shape[1], len(kinds.names)))
    loadings[1 + kinds.asset, np.arange(count)] = 1
    pricing, rise = PositionPrices(kinds.names, count, loadings), (np.nan_to_num(slopes) * held).sum(axis=1)
    if not len(held):
        return pricing
    for _ in range(_PASSES):
        with np.errstate(all="ignore"):
            money = rise / pricing.marked_value(held[:, None], growth[:, None]).ravel()
        usable = money > 1e-3 * np.median(np.nan_to_num(money))  # V may be flat
        if usable.any():
            pricing = _priced(kinds, amounts[usable], slopes[usable] / money[usable, None], growth[usable], kinks)
    return pricing


def _priced(kinds: Positions, amounts: Floats, prices: Floats, growth: Floats, most: int) -> PositionPrices:
    count, grown = kinds.holdings, growth[:, kinds.asset]
    loadings, kinks = np.zeros((1 + growth.shape[1], len(kinds.names))), list[Kink]()
    loadings[1 + kinds.asset, np.arange(count)] = 1
    weights = amounts[:, :count] / np.maximum(amounts[:, :count].sum(axis=1, keepdims=True), 1e-300)
    for j in range(count):
        seen = np.isfinite(prices[:, j]) & (grown[:, j] > 0)
        if seen.any():
            edges, unit_value = _falling_steps(weights[seen, j], prices[seen, j] / grown[seen, j], most)
            loadings[1 + kinds.asset[j], j] = unit_value[0]
            drops = -np.diff(unit_value) * grown[:, j].mean()
            kinks += [
                Kink(j, float(e), float(drop)) for e, drop in zip(edges, drops, strict=True) if drop > _NEGLIGIBLE
            ]
    if len(kinds.names) > count:
        loadings[:, count:] = _linear_in_growth(growth, prices[:, count:])
    return PositionPrices(kinds.names, count, loadings, tuple(kinks))


def _falling_steps(weights: Floats, unit_value: Floats, most: int) -> tuple[Floats, Floats]:
    """The `most` weights at which a holding's marginal value drops, and its mean between them."""
    weights = weights.round(5)  # a start has one weight at all its levels, and rounding must not part them
    edges = np.unique(np.quantile(weights, _EDGES, method="lower"))
    classes = np.searchsorted(edges, weights)
    counts = np.bincount(classes, minlength=len(edges) + 1)
    filled = np.flatnonzero(counts)
    means = np.bincount(classes, unit_value)[filled] / counts[filled]
    edges, counts = edges[filled[:-1]], counts[filled]
    means = isotonic_regression(means, weights=counts, increasing=False).x
    edges, counts, sums = edges.tolist(), counts.tolist(), (means * counts).tolist()

    def loss_of_merging(k: int) -> float:
        return float((sums[k] / counts[k] - sums[k + 1] / counts[k + 1]) ** 2 / (1 / counts[k] + 1 / counts[k + 1]))

    while edges:
        k = min(range(len(edges)), key=loss_of_merging)
        if len(edges) <= most and sums[k] / counts[k] - sums[k + 1] / counts[k + 1] > _NEGLIGIBLE:
            break
        del edges[k]
        sums[k : k + 2], counts[k : k + 2] = [sums[k] + sums[k + 1]], [counts[k] + counts[k + 1]]
    return np.array(edges), np.array(sums) / counts


def _linear_in_growth(growth: Floats, prices: Floats) -> Floats:
    """A price follows the assets' growth only if that explains most of it, as it does for a loan or a hedge."""
    design = np.column_stack([np.ones(len(growth)), growth])
    fitted, constant = np.linalg.lstsq(design, prices, rcond=1e-9)[0], np.zeros((design.shape[1], prices.shape[1]))
    constant[0] = prices.mean(axis=0)
    spare = max(1 - design.shape[1] / len(np.unique(growth, axis=0)), 0)
    return np.where((prices - design @ fitted).var(axis=0) < 0.5 * spare * prices.var(axis=0), fitted, constant)
