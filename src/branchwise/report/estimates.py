"""What was done to a market's expected returns, as tables of text: shrinkage, and views."""

import math
from itertools import combinations

from branchwise.report.cells import Part, figure, share
from branchwise.report.sentences import Result


def shrunk_means(shrinkage: Result) -> Part:
    rows = [
        [asset, *(share(math.expm1(one[key]), 2) for key in ("raw", "prior", "shrunk")), share(one["error"], 2)]
        for asset, one in shrinkage["means"].items()
    ]
    note = (
        f"The prior gives every asset a Sharpe ratio of {shrinkage['sharpe_ratio']:g}, over the riskless rate that the "
        f"history shows. Correlations moved {shrinkage['weight_of_constant_correlation']:.0%} of the way to their mean."
    )
    return Part(
        "Compound returns, raw and shrunk", ["asset", "history", "prior", "shrunk", "standard error"], rows, note
    )


def shrunk_correlations(shrinkage: Result, shrunk: list[list[float]]) -> Part:
    assets, raw = list(shrinkage["means"]), shrinkage["raw_correlation"]
    pairs = sorted(combinations(range(len(assets)), 2), key=lambda p: -abs(raw[p[0]][p[1]] - shrunk[p[0]][p[1]]))
    rows = [[f"{assets[i]} and {assets[j]}", figure(raw[i][j], 2), figure(shrunk[i][j], 2)] for i, j in pairs[:5]]
    return Part("The correlations that moved most", ["", "history", "shrunk"], rows, "--json has all of them.")


def views(by_asset: Result) -> Part:
    rows = [
        [asset, *(share(one[key], 2) for key in ("stated", "prior", "posterior"))] for asset, one in by_asset.items()
    ]
    return Part("Arithmetic returns, with the views", ["asset", "stated", "prior", "with the views"], rows, "")
