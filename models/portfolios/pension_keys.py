"""The study keys of the pension portfolio: the scheme's own, and its board's policy and preferences."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, NonNegativeFloat, model_validator

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import plain
from branchwise.inputs.settings import Settings
from branchwise.models.liabilities.benefits import LIABILITIES_FILE, MEMBERS_FILES
from branchwise.models.liabilities.scheme import SchemeKeys
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.portfolios.buyout import Buyout
from branchwise.models.portfolios.easing import Limit, of_weight, percent
from branchwise.models.portfolios.fund import Cost, Fraction, Fund
from branchwise.models.portfolios.funding_policy import FundingPolicy
from branchwise.models.portfolios.hedging import Collateral, HedgeLimits
from branchwise.models.portfolios.risk_budget import RiskBudget

Ratio = Annotated[float, Field(ge=0, le=5)]
PREFERENCES = ("funding_target", "shortfall_cost", "funding_floor", "floor_cost", "surplus_value", "risk_budget")


class Group(Settings):
    assets: list[str] = Field(min_length=1)
    """The group's members."""
    min_weight: Fraction = 0.0
    """The group's least share of the holdings."""
    max_weight: Fraction = 1.0
    """The group's largest share of the holdings."""


class LaterLimits(Settings):
    min_weight: dict[str, Fraction] = Field(default_factory=dict)
    """The new least shares, by asset or by group."""
    max_weight: dict[str, Fraction] = Field(default_factory=dict)
    """The new largest shares, by asset or by group."""


class PensionKeys(SchemeKeys, Fund):
    file_keys: ClassVar = LIABILITIES_FILE | MEMBERS_FILES

    max_weight: Fraction | dict[str, Fraction] = 1.0
    """The largest share of the holdings in an asset: one number for all but deposits, or one per asset."""
    funding_policy: FundingPolicy | None = None
    """The rule by which the sponsor pays for a deficit. It binds the policy and every baseline alike."""
    buyout: Buyout | None = None
    """The end game. At any later date at which the scheme can afford its buy-out, it takes it."""
    max_extra_contribution: NonNegativeFloat = 0.0
    """The most that the sponsor can add at a date, per year of the period that follows."""
    extra_contribution_cost: NonNegativeFloat = 0.25
    """What a unit of the sponsor's extra money costs, beyond the unit itself."""
    funding_target: Ratio = 1.0
    """The funding ratio that is aimed for."""
    shortfall_cost: NonNegativeFloat = 0.05
    """The yearly cost of each unit by which the assets fall short of the target."""
    funding_floor: Ratio = 0.0
    """A funding ratio below which a shortfall costs more."""
    floor_cost: NonNegativeFloat = 0.3
    """The further yearly cost of each unit below the floor."""
    surplus_value: Fraction = 0.3
    """What a unit above the target is worth at the horizon."""
    risk_budget: RiskBudget | None = None
    """The risk that the board can bear. Shortfalls get a further cost, with the least weight that keeps within it."""
    groups: dict[str, Group] = Field(default_factory=dict)
    """Limits on several assets together, by name."""
    from_year: dict[str, LaterLimits] = Field(default_factory=dict)
    """Limits that change, by the number of years from today after which they hold. The others stay as they were."""
    max_trade_today: Fraction | None = None
    """The largest share of the fund that today's trades may move out of the assets that it holds."""
    hedge_ratio: HedgeLimits | None = None
    """Limits on the hedge ratios, at every date."""
    collateral: Collateral | None = None
    """A buffer for the levered bond funds, which is refilled at every date. `{}` takes the defaults."""
    transaction_cost: Cost | dict[str, Cost] = 0.002
    """The fraction lost on buying or selling: one number, or one per asset."""
    illiquid: dict[str, Fraction] = Field(default_factory=dict)
    """The liquidity limit of each illiquid asset: the share of the fund that can be bought or sold in a year."""
    forced_sale_cost: float = Field(0.25, ge=0, le=0.7)
    """The fraction that is lost on what a limit or a payment forces to be traded beyond a liquidity limit."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.holdings:
            raise ValueError("holdings is missing. Give the amount of each asset, or a file of them.")
        if self.funding_floor > self.funding_target:
            raise ValueError("funding_floor is above funding_target. Lower it.")
        for name, group in self.groups.items():
            if group.min_weight > group.max_weight:
                raise ValueError(f"groups.{name}.min_weight is above its max_weight. Lower it.")
        if self.buyout and self.buyout.basis not in self.bases:
            known = did_you_mean(self.buyout.basis, self.bases) or " Add it to bases."
            raise ValueError(f"buyout.basis names {self.buyout.basis}, which is no basis.{known}")
        if self.buyout and not self.surplus_value:
            raise ValueError(
                "buyout needs a surplus_value above 0, or nothing beyond the target would be worth having."
            )
        for year in self.from_year:
            if not (year.isascii() and year.isdigit() and int(year) <= 200):
                raise ValueError(f"from_year.{year} must be a whole number of years from today, such as from_year.5.")
        if self.funding_policy and self.funding_policy.payroll_cap is not None and not self.payroll:
            raise ValueError("funding_policy.payroll_cap needs a payroll. Give payroll too.")
        if self.risk_budget and self.risk_budget.contribution_rate and not (self.payroll and self.funding_policy):
            raise ValueError("risk_budget.contribution_rate needs a payroll and a funding_policy. Give both.")
        if self.funding_policy and self.funding_policy.holiday_above and not (self.contributions or self.normal_cost):
            raise ValueError("funding_policy.holiday_above has no use without contributions or a normal_cost.")
        return self

    def limits_at(self, year: float, assets: Sequence[str]) -> Self:
        """These keys, with the limits on weights that hold so many years from today."""
        shares = {key: self.per_asset(key, assets, float(key == "max_weight")) for key in LaterLimits.model_fields}
        groups, names = dict(self.groups), {plain(name): name for name in [*self.groups, *assets]}
        for start in sorted(self.from_year, key=int):
            for key, by_name in self.from_year[start].model_dump().items():
                for given, share in by_name.items():
                    if (name := names.get(plain(given))) is None:
                        raise InputError(
                            f"portfolio.from_year.{start}.{key} names {given}, which is neither an asset nor a group."
                            f"{did_you_mean(given, list(names.values()))}"
                        )
                    if int(start) <= year + 1e-9 and name in shares[key]:
                        shares[key][name] = share
                    elif int(start) <= year + 1e-9:
                        groups[name] = groups[name].model_copy(update={key: share})
        return self.model_copy(update=shares | {"groups": groups})

    def later_limits(self, years: int) -> dict[str, Any]:
        """`from_year`, counted from so many `years` on."""
        later: dict[str, Any] = {}
        for start in sorted(self.from_year, key=int):
            merged = later.setdefault(str(max(int(start) - years, 0)), {})
            for key, by_name in self.from_year[start].model_dump().items():
                merged[key] = merged.get(key, {}) | by_name
        return later

    def liquidity_limits(self, assets: Sequence[str]) -> dict[str, float]:
        shares = self.per_asset("illiquid", assets, float("inf"))
        if shares.get(CASH, float("inf")) <= 1:
            raise InputError(f"portfolio.illiquid names {CASH}, the cash account. Remove it.")
        return {asset: share for asset, share in shares.items() if share <= 1}

    def limits_to_ease(self, assets: Sequence[str]) -> Iterator[Limit]:
        yield from super().limits_to_ease(assets)
        names = {plain(name): name for name in [*self.groups, *assets]}
        for name, group in self.groups.items():
            for key in ("max_weight", "min_weight"):
                yield from of_weight(("groups", name, key), key, getattr(group, key), name, "group_")
        for year, later in self.from_year.items():
            for key, shares in later.model_dump().items():
                for given, share in shares.items():
                    name, path = names[plain(given)], ("from_year", year, key, given)
                    yield from of_weight(
                        path, key, share, name, "" if name in assets else "group_", f" from year {year}"
                    )
        for asset, share in self.liquidity_limits(assets).items():
            words = f"trades in {asset} of at most {percent(share)} of the fund a year"
            yield Limit(("illiquid", asset), share, "pace", asset, 1 - share, words)
        if (most := self.max_trade_today) is not None:
            words = f"trades today of at most {percent(most)} of the fund"
            yield Limit(("max_trade_today",), most, "first_trade", None, 1 - most, words)
        for risk, ratios in (self.hedge_ratio.by_risk if self.hedge_ratio else {}).items():
            if ratios.least:
                words = f"at least {percent(ratios.least)} of {risk} hedged"
                yield Limit(("hedge_ratio", risk, "least"), ratios.least, "underhedged", risk, -ratios.least, words)
            if ratios.most is not None:
                words = f"at most {percent(ratios.most)} of {risk} hedged"
                yield Limit(("hedge_ratio", risk, "most"), ratios.most, "overhedged", risk, 3 - ratios.most, words)
        if self.collateral:
            rise = self.collateral.rise
            words = f"collateral for a rise in yields of {percent(rise)}"
            yield Limit(("collateral", "rise"), rise, "buffer", None, -min(rise, 0.01), words)

    def limits_by_asset(self, assets: Sequence[str]) -> dict[str, dict[str, float]]:
        return super().limits_by_asset(assets) | {"illiquid": self.liquidity_limits(assets)}

    def group_limits(self, assets: Sequence[str]) -> dict[str, tuple[list[str], float, float]]:
        """Each group's members, and their least and largest share."""
        known, groups = {plain(asset): asset for asset in assets}, {}
        for name, group in self.groups.items():
            for member in group.assets:
                if plain(member) not in known:
                    raise InputError(
                        f"portfolio.groups.{name} names {member}, but the market's assets are {', '.join(assets)}."
                        f"{did_you_mean(member, assets)}"
                    )
            members = list(dict.fromkeys(known[plain(member)] for member in group.assets))
            groups[name] = members, group.min_weight, group.max_weight
        return groups
