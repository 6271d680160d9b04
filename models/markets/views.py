"""Black and Litterman's blend of the returns that a reference portfolio implies with an investor's views."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import listed, plain
from branchwise.inputs.settings import Settings
from branchwise.numerics.arrays import Floats

KEY = "market.black_litterman"
_ROUNDING = 2e-3  # by which weights may miss their sum


class View(Settings):
    assets: dict[str, float] = Field(min_length=1)
    """A portfolio. Its weights add up to 1 for an absolute view, or to 0 for one of some assets against others."""
    expects: float = Field(gt=-0.5, lt=0.5)
    """The arithmetic return that it is expected to have in a year."""
    error: float | None = Field(None, ge=0, le=0.5)
    """The standard error of that, where 0 is certainty. By default the view weighs as much as the prior does."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        total = sum(self.assets.values())
        if min(abs(total), abs(total - 1)) > _ROUNDING or not any(self.assets.values()):
            raise ValueError(f"assets add up to {total:g}. Make that 1 for an absolute view, or 0 for a relative one.")
        return self


class BlackLitterman(Settings):
    weights: dict[str, NonNegativeFloat] | None = None
    """The market's or a reference portfolio, whose implied returns are the prior. By default the stated means are."""
    risk_aversion: PositiveFloat = 2.5
    """That of an investor who holds those weights."""
    tau: float = Field(0.05, gt=0, le=1)
    """The prior's covariance, as a share of that of a year's returns."""
    cash: float | None = Field(None, gt=-0.1, lt=0.5)
    """The riskless return of a year. By default it is that of deposits."""
    views: dict[str, View] = Field(default_factory=dict)
    """Your views, by name."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.weights or self.views):
            raise ValueError("weights or views must be given.")
        if self.weights is not None and not 0 < (total := sum(self.weights.values())) <= 1 + _ROUNDING:
            raise ValueError(f"weights add up to {total:g}. Give them as fractions that add up to 1 or less.")
        return self

    def blended(self, assets: Sequence[str], covariance: Floats, stated: Floats, cash: float) -> "Blend":
        """`stated` has the assets' expected returns over `cash`."""
        implied = self.weights and self.risk_aversion * covariance @ _in_order(self.weights, assets, "weights")
        prior, doubt = implied if isinstance(implied, np.ndarray) else stated, self.tau * covariance
        picks = np.reshape(
            [_in_order(v.assets, assets, f"views.{n}") for n, v in self.views.items()], (-1, len(assets))
        )
        expected = np.array([view.expects - cash * round(sum(view.assets.values())) for view in self.views.values()])
        of_prior = np.diag(picks @ doubt @ picks.T)
        errors = [
            usual if v.error is None else v.error**2 for v, usual in zip(self.views.values(), of_prior, strict=True)
        ]
        inverse = np.linalg.pinv(spread := picks @ doubt @ picks.T + np.diag(errors), rcond=1e-10, hermitian=True)
        surprise = expected - picks @ prior
        if (is_unmet := np.abs(spread @ inverse @ surprise - surprise) > 1e-7).any():
            names = listed(np.compress(is_unmet, list(self.views)).tolist())
            raise InputError(f"{KEY}.views cannot all be certain: {names} would then be untrue. Give one an error.")
        posterior, left = (
            prior + doubt @ picks.T @ inverse @ surprise,
            doubt - doubt @ picks.T @ inverse @ picks @ doubt,
        )
        return Blend(prior, posterior, np.linalg.pinv(self.risk_aversion * (covariance + left)) @ posterior)


class Blend(NamedTuple):
    """By asset. Returns are arithmetic, and over cash."""

    prior: Floats
    posterior: Floats
    weights: Floats  # that the investor of `risk_aversion` would then hold, without any limit


def _in_order(by_name: Mapping[str, float], assets: Sequence[str], key: str) -> Floats:
    places, ordered = {plain(asset): i for i, asset in enumerate(assets)}, np.zeros(len(assets))
    for name, value in by_name.items():
        if plain(name) not in places:
            raise InputError(
                f"{KEY}.{key} names {name}, but the assets with a stated return are {listed(assets)}."
                f"{did_you_mean(name, assets)}"
            )
        ordered[places[plain(name)]] += value
    return ordered
