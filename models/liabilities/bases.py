"""The study keys of a valuation basis."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from branchwise.inputs.settings import Settings

Spread = Annotated[float, Field(gt=-0.1, lt=0.2)]
YearlyRate = Annotated[float, Field(gt=-0.1, lt=0.5)]


class BasisKeys(Settings):
    discount_rate: YearlyRate | None = None
    """A fixed rate to value the payments at. By default they are valued on the market's curve."""
    discount_spread: Spread = 0.0
    """What is added to the curve's continuous zero rates, to value the payments."""
    discount_credit: float = Field(0.0, ge=0, le=10)
    """The multiple of the market's credit spread that is added too. With 1, payments are valued on corporate yields."""
    discount_before_retirement: YearlyRate | None = None
    """What takes the place of the rate, or of the spread, until a payment's member retires."""
    assumed_inflation: YearlyRate | None = None
    """The inflation that a valuation at a fixed rate assumes. By default it is the implied one, or else the mean."""

    @model_validator(mode="after")
    def _check_basis(self) -> Self:
        for key in ("discount_spread", "discount_credit"):
            if self.discount_rate is not None and getattr(self, key):
                raise ValueError(f"{key} has no use with a fixed discount_rate. Keep one.")
        if self.discount_rate is None and self.assumed_inflation is not None:
            raise ValueError("assumed_inflation has no use on the curve, which implies its own. Remove it.")
        return self


class FurtherBasis(BasisKeys):
    @model_validator(mode="after")
    def _check_is_stated(self) -> Self:
        if self.discount_rate is None and not self.model_fields_set & {"discount_spread", "discount_credit"}:
            raise ValueError("discount_rate or discount_spread is missing. For the curve itself, give a spread of 0.")
        return self
