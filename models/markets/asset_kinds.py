"""The kind of each asset, which says whether a shock such as `equities` strikes it."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import listed, plain, words

CASH = "deposits"  # the asset that is a fund's cash account
AssetKind = Literal[
    "equities",
    "private_equity",
    "property",
    "infrastructure",
    "hedge_funds",
    "commodities",
    "credit",
    "bonds",
    "cash",
    "other",
]
EQUITY = re.compile(r"equit|stock|shares|aandel|aktien|msci|s&?p ?500|ftse|(?:large|small|mid) ?cap")
# The first that fits decides, so Private Equity and Equity Hedge are not taken for listed shares.
_WORDS: dict[AssetKind, re.Pattern[str]] = {
    "cash": re.compile(r"\bcash\b|deposit|money market|\bt-?bills?\b"),
    "credit": re.compile(r"credit|corporate(?!.*(?:equit|stock|shares))|high[ -]yield|\bloans?\b|lending|debt"),
    "bonds": re.compile(r"bond|gilt|treasur|consols?\b|\btips\b|linke[dr]|fixed income|\bldi\b|obligat|anleihe"),
    "hedge_funds": re.compile(r"hedge(?!d)|absolute return|market neutral|long[ /-]short"),
    "private_equity": re.compile(r"private.*equit|equit.*private|venture|buy-?out"),
    "other": re.compile(r"private(?!.*(?:real estate|propert|infra))"),
    "equities": EQUITY,
    "property": re.compile(r"propert|real estate|\breits?\b"),
    "infrastructure": re.compile(r"infrastruct"),
    "commodities": re.compile(r"commodit|\bgold\b"),
}


def asset_kinds(
    assets: Sequence[str], stated: Mapping[str, AssetKind], rows: Mapping[str, str]
) -> dict[str, AssetKind | None]:
    """Each asset's kind as it is `stated`, or else as its row of the assumptions or its own name tells.

    It is None where nothing does.
    """
    for name in stated:
        if plain(name) not in map(plain, assets):
            raise InputError(
                f"market.asset_kinds names {name}, but the assets are {listed(assets)}.{did_you_mean(name, assets)}"
            )
    by_name = {plain(name): kind for name, kind in stated.items()}
    return {asset: by_name.get(plain(asset)) or _told_by(rows.get(asset, "")) or _told_by(asset) for asset in assets}


def _told_by(title: str) -> AssetKind | None:
    return next((kind for kind, pattern in _WORDS.items() if pattern.search(words(title))), None)
