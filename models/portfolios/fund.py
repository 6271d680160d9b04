"""The settings that the built-in portfolio models share: opening holdings, and limits on weights."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Annotated, ClassVar, Self

from pydantic import ConfigDict, Field, NonNegativeFloat, model_validator

from branchwise.contracts import Addition
from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import listed, plain
from branchwise.inputs.settings import Settings
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.plugins import load_plugin
from branchwise.models.portfolios.easing import Limit, of_weight, percent
from branchwise.program import label

_ADDITION_METHODS = ("constraint", "payment", "penalty")
Fraction = Annotated[float, Field(ge=0, le=1)]
Cost = Annotated[float, Field(ge=0, lt=0.25)]


class AdditionChoice(Settings):
    """One constraint or cost of your own. Every other key here is one of its settings."""

    model_config = ConfigDict(extra="allow")

    model: str
    """The addition's class, as `file.py:name` or `module:name`. Its other keys are that class's arguments."""


class Fund(Settings):
    """An asset that a table by asset leaves out has no holding, no limit and no cost."""

    limits: ClassVar[tuple[str, ...]] = ("most", "least", "added")
    bookkeeping: ClassVar = (  # variables that a report shows in other ways, or that only measure the objective
        *("band", "below", "shortfall", "excess", "penalty"),
        *("lot", "trades", "hurried", "loan", "extra", "unfunded", "on_arrival_tier", "unhedged"),
        *("beyond", "early_end_margin", "early_end_value", "early_end_wealth"),
    )
    alarms: ClassVar = {"unfunded": "the fund runs out of money and cannot make a payment in full"}

    holdings: dict[str, NonNegativeFloat] | None = None
    """The amount of each asset that is held now, or a file of them."""
    currency: str | None = Field(None, min_length=1, max_length=5)
    """The currency that reports show, such as `GBP` or `$`. By default it is the one that the files name."""
    min_weight: Fraction | dict[str, Fraction] = 0.0
    """The least share of the holdings in an asset: one number for all but deposits, or one per asset."""
    max_weight: Fraction | dict[str, Fraction] = 0.7
    """The largest share of the holdings in an asset: one number for all but deposits, or one per asset."""
    additions: dict[str, AdditionChoice] = Field(default_factory=dict)
    """Constraints and costs of your own, by name."""

    @model_validator(mode="after")
    def _check_holdings(self) -> Self:
        if self.holdings is not None and not sum(self.holdings.values()):
            raise ValueError("holdings add up to nothing. Give the fund something to invest.")
        return self

    @cached_property
    def loaded_additions(self) -> dict[str, Addition]:
        return {name: _loaded(name, choice) for name, choice in self.additions.items()}

    def opening(self, assets: Sequence[str]) -> dict[str, float]:
        return self.per_asset("holdings", assets, 0.0)

    def per_asset(self, key: str, assets: Sequence[str], otherwise: float) -> dict[str, float]:
        """A setting for every asset. One number stands for all but deposits."""
        setting = getattr(self, key)
        if not isinstance(setting, dict):
            return {asset: otherwise if asset == CASH else setting for asset in assets}
        known, result = {plain(asset): asset for asset in assets}, dict.fromkeys(assets, otherwise)
        if len({plain(name) for name in setting}) < len(setting):
            raise InputError(f"portfolio.{key} names an asset twice. Keep one.")
        for name, value in setting.items():
            if plain(name) not in known:
                raise InputError(
                    f"portfolio.{key} names {name}, but the market's assets are {', '.join(assets)}."
                    f"{did_you_mean(name, assets)}"
                )
            result[known[plain(name)]] = value
        return result

    def trading_costs(self, assets: Sequence[str]) -> dict[str, float]:
        """The cost of trading each asset, for a model that has the key `transaction_cost`."""
        cost = self.per_asset("transaction_cost", assets, 0.0)
        if cost.get(CASH):
            raise InputError(f"portfolio.transaction_cost names {CASH}, the cash account, which has none. Remove it.")
        return cost

    def weight_limits(self, assets: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
        """The least and the largest share of each asset."""
        least, most = self.per_asset("min_weight", assets, 0.0), self.per_asset("max_weight", assets, 1.0)
        for asset in assets:
            if least[asset] > most[asset]:
                raise InputError(f"portfolio.min_weight of {asset} is above its portfolio.max_weight. Lower it.")
        if (total := sum(least.values())) > 1 + 1e-9:
            raise InputError(f"portfolio.min_weight adds up to {total:g}. Lower it until the sum is at most 1.")
        if (total := sum(most.values())) < 1 - 1e-9:
            raise InputError(f"portfolio.max_weight adds up to {total:g}. Raise it until the sum is at least 1.")
        return least, most

    def limits_to_ease(self, assets: Sequence[str]) -> Iterator[Limit]:
        for key, shares in zip(("min_weight", "max_weight"), self.weight_limits(assets), strict=True):
            for asset, share in shares.items():
                yield from of_weight((key, asset), key, share, asset)
        if (turnover := getattr(self, "max_turnover", None)) is not None:
            yield Limit(
                ("max_turnover",), turnover, "turnover", None, 1, f"trades of at most {percent(turnover)} a date"
            )

    def limits_by_asset(self, assets: Sequence[str]) -> dict[str, dict[str, float]]:
        """The keys for which one number may stand for every asset, with each asset's own under its own name."""
        least, most = self.weight_limits(assets)
        return {"min_weight": least, "max_weight": most}

    def limit_keys(self, assets: Sequence[str]) -> dict[str, str]:
        """Each limit as the study gives it, by the name of today's row."""
        keys = {label("added", 0, name): f"portfolio.additions.{name}" for name in self.additions}
        keys[label("turnover", 0)] = "portfolio.max_turnover"
        for row, key, shares in zip(
            ("least", "most"), ("min_weight", "max_weight"), self.weight_limits(assets), strict=True
        ):
            keys |= {label(row, 0, asset): f"portfolio.{key}.{asset} = {share:g}" for asset, share in shares.items()}
        return keys


def _loaded(name: str, choice: AdditionChoice) -> Addition:
    key = f"portfolio.additions.{name}"
    if ":" not in choice.model:
        raise InputError(f"{key}.model cannot be {choice.model}. Name its class as file.py:name.")
    addition: Addition = load_plugin(choice.model, choice.model_extra or {})
    if not any(callable(getattr(addition, method, None)) for method in _ADDITION_METHODS):
        raise InputError(f"{key} adds nothing. Give its class a method {listed(_ADDITION_METHODS, 'or')}.")
    return addition
