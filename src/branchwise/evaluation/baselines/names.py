"""The strategies by their stored names, and what people call them."""

from collections.abc import Mapping
from typing import Any

TITLES = {
    "policy": "the policy",
    "glide_path": "the best glide path",
    "fixed_mix": "the best fixed mix",
    "current": "the current strategy",
    "buy_and_hold": "buy-and-hold",
}
BUILT_IN = tuple(TITLES)[1:]
RESERVED = (*TITLES, "benchmark", "holdings")  # the last two are of backtests and frontiers


def title(name: str) -> str:
    """A strategy as a sentence names it. A user's own keeps its name."""
    return TITLES.get(name, name)


def short_title(name: str) -> str:
    """The same for a table or a legend."""
    return TITLES[name].removeprefix("the ").removeprefix("best ") if name in TITLES else name


def baselines_of(tested: Mapping[str, Any]) -> dict[str, Any]:
    """The baselines that a stored test has, by name. Those up to 0.2.0 have only two."""
    return {name: tested[name] for name in BUILT_IN if tested.get(name)} | tested.get("baselines", {})
