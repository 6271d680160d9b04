"""The limits of a built-in fund under their study keys, and the same fund with one of them eased."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from branchwise.inputs.names import plain
from branchwise.program.extensions import component

if TYPE_CHECKING:
    from branchwise.models.portfolios.fund import Fund
    from branchwise.models.portfolios.pension_keys import PensionKeys

_ROWS = {"max_weight": "most", "min_weight": "least"}


@dataclass(frozen=True)
class Limit:
    path: tuple[str, ...]  # of its key, within the portfolio's
    value: float
    row: str  # the component of its rows
    index: str | None  # what their names end with
    room: float  # the change at which it would stop being a limit, or the most that is tried
    words: str

    @property
    def key(self) -> str:
        return ".".join(["portfolio", *self.path])

    def has_row(self, name: str) -> bool:
        return component(name) == self.row and (self.index is None or name.endswith(f",{self.index}]"))

    def eased(self, keys: Mapping[str, Any], change: float) -> dict[str, Any]:
        """The portfolio's `keys` with this limit changed."""
        eased = table = copy.deepcopy(dict(keys))
        for step in self.path[:-1]:
            table = table.setdefault(step, {})
        table[self.path[-1]] = self.value + change
        return eased


def of_fund(fund: "Fund", assets: Sequence[str]) -> Iterator[Limit]:
    for key, shares in zip(("min_weight", "max_weight"), fund.weight_limits(assets), strict=True):
        for asset, share in shares.items():
            yield from _of_weight((key, asset), key, share, asset)
    if (turnover := getattr(fund, "max_turnover", None)) is not None:
        yield Limit(("max_turnover",), turnover, "turnover", None, 1, f"trades of at most {_percent(turnover)} a date")


def of_scheme(fund: "PensionKeys", assets: Sequence[str]) -> Iterator[Limit]:
    names = {plain(name): name for name in [*fund.groups, *assets]}
    for name, group in fund.groups.items():
        for key in _ROWS:
            yield from _of_weight(("groups", name, key), key, getattr(group, key), name, "group_")
    for year, later in fund.from_year.items():
        for key, shares in later.model_dump().items():
            for given, share in shares.items():
                name, path = names[plain(given)], ("from_year", year, key, given)
                yield from _of_weight(path, key, share, name, "" if name in assets else "group_", f" from year {year}")
    for asset, share in fund.liquidity_limits(assets).items():
        words = f"trades in {asset} of at most {_percent(share)} of the fund a year"
        yield Limit(("illiquid", asset), share, "pace", asset, 1 - share, words)
    if (most := fund.max_trade_today) is not None:
        words = f"trades today of at most {_percent(most)} of the fund"
        yield Limit(("max_trade_today",), most, "first_trade", None, 1 - most, words)
    for risk, ratios in (fund.hedge_ratio.by_risk if fund.hedge_ratio else {}).items():
        if ratios.least:
            words = f"at least {_percent(ratios.least)} of {risk} hedged"
            yield Limit(("hedge_ratio", risk, "least"), ratios.least, "underhedged", risk, -ratios.least, words)
        if ratios.most is not None:
            words = f"at most {_percent(ratios.most)} of {risk} hedged"
            yield Limit(("hedge_ratio", risk, "most"), ratios.most, "overhedged", risk, 3 - ratios.most, words)
    if fund.collateral:
        rise = fund.collateral.rise
        words = f"collateral for a rise in yields of {_percent(rise)}"
        yield Limit(("collateral", "rise"), rise, "buffer", None, -min(rise, 0.01), words)


def _of_weight(
    path: tuple[str, ...], key: str, share: float, name: str, of: str = "", when: str = ""
) -> Iterator[Limit]:
    if room := 1 - share if key == "max_weight" else -share:
        yield Limit(path, share, of + _ROWS[key], name, room, f"at {_ROWS[key]} {_percent(share)} in {name}{when}")


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
