"""The study: one validated model for the TOML file, for `--set`, and for Prefect's parameter form."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, PositiveFloat, PositiveInt, ValidationError, field_validator, model_validator

from branchwise import display
from branchwise.errors import InputError
from branchwise.evaluation.settings import Evaluation, Risk
from branchwise.inputs.options import FileOptions
from branchwise.inputs.settings import Extended, InvalidKeys, Settings, dotted
from branchwise.models.markets.asset_kinds import AssetKind, asset_kinds
from branchwise.models.markets.views import BlackLitterman
from branchwise.models.study.paths import data_files
from branchwise.models.study.plain_values import is_object, plain_values, without_none
from branchwise.sampling.settings import Sampling
from branchwise.solvers.solution import Method

MAX_SCENARIOS = 5_000_000


class Horizon(Settings):
    """When decisions are made."""

    periods: list[PositiveFloat] = Field(default=[2, 3, 5, 10], min_length=1, max_length=60)
    """The years from each decision date to the next, each a whole number of the market's steps.

    The last ends at the horizon.
    """


class FirstTree(Settings):
    """The tree of the first iteration. By default it suits the assets, the periods and the budget."""

    model_config = ConfigDict(title="Tree")

    branching: list[PositiveInt] | None = None
    """The children of each node, one number per period."""
    partition: list[list[int]] | str | None = None
    """A nodal partition matrix, or a file that holds one, in place of `branching`."""


class MarketChoice(Extended):
    """The market, by its parameters or by the history to fit them to."""

    model_config = ConfigDict(title="Market")
    first_keys: ClassVar = ("model", "parameters", "history", "columns", "from", "to", "first", "last", "order")

    model: str = "brennan-schwartz"
    """`assumptions`, `brennan-schwartz`, `wilkie`, `var`, `lognormal`, `binomial`, or your own as `file.py:name`."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """The model's parameters. With history, those given here replace the fitted ones."""
    history: list[str] = Field(default_factory=list)
    """Files to fit the model to. They are joined on date."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The header of each role or asset, where it is not found by itself."""
    first: str | None = Field(None, alias="from")
    """The first month of the fit, such as 1972-01."""
    last: str | None = Field(None, alias="to")
    """The last month. Simulation starts from the market's state then."""
    order: int | None = Field(None, ge=0, le=60)
    """The number of lags of a fitted `var`. By default it is 1, or 0 with predictors."""
    predictors: dict[str, str] | None = None
    """The predictors of a `var`, by name. Each is a header, `A / B` or `A - B`, or the `log(...)` of one of those."""
    every: Literal["quarter", "year"] | None = None
    """A longer step, `quarter` or `year`, to compound the history of a `var` or a `lognormal` market to."""
    shrink: bool = False
    """Whether a `var` or `lognormal` fit pulls its means towards one Sharpe ratio, and its correlations together."""
    assumptions: list[str] | None = None
    """The files of expected returns and volatilities, and of the correlation matrix."""
    assets: dict[str, str] | None = None
    """The rows of that table to use, by the assets' names. By default all are used."""
    asset_kinds: dict[str, AssetKind] | None = None
    """Each asset's kind, for a stress. By default its row of the assumptions, or its name, tells."""
    black_litterman: BlackLitterman | None = None
    """Expected returns from a reference portfolio and your views, in place of the stated or fitted means."""

    @field_validator("first", "last", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return value if value is None else str(value)

    @field_validator("history", "assumptions", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.history and ((self.columns and not self.assumptions) or self.first or self.last or self.order):
            raise ValueError("history is missing, so columns, from, to and order have no use. Name the files to fit.")
        if not self.history and (self.predictors or self.every):
            raise ValueError("history is missing, so predictors and every have no use. Name the files to fit.")
        if not self.history and self.shrink:
            raise ValueError("history is missing, so shrink has no use. Name the files to fit.")
        if self.assumptions and self.model != "assumptions":
            raise ValueError('assumptions has no use unless market.model is "assumptions".')
        if self.assets and not self.assumptions:
            raise ValueError("assets chooses rows of market.assumptions, which is missing.")
        return self

    def kinds_of(self, assets: Sequence[str]) -> dict[str, AssetKind | None]:
        """The kind of each of the market's `assets`. Ask the study as it was given: a resolved one has no rows."""
        priced = self.parameters.get("bonds", {}) if self.model == "assumptions" else {}
        stated: dict[str, AssetKind] = dict.fromkeys(priced, "bonds")
        stated |= {name: "credit" for name in priced if isinstance(priced[name], dict) and priced[name].get("credit")}
        return asset_kinds(assets, stated | (self.asset_kinds or {}), self.assets or {})


def _without_properties(schema: dict[str, Any]) -> None:
    del schema["properties"]


class PortfolioChoice(Settings):
    """The portfolio model. Every other key here is one of that model's settings, such as holdings or max_weight."""

    # Which keys exist depends on the model. Without properties, Prefect's form offers a JSON box that takes any.
    model_config = ConfigDict(title="Portfolio", extra="allow", json_schema_extra=_without_properties)

    model: str = "frc"
    """`pension`, `frc`, `calm`, or your own as `file.py:name` or `module:name`."""


class Solver(Extended):
    """How each iteration's program is solved."""

    first_keys: ClassVar = ("method", "time_limit")

    method: Method = "auto"
    """The solver. `auto` picks the tree method or HiGHS by the program's structure."""
    time_limit: PositiveFloat | None = None
    """The seconds that one solve may take."""
    keep_smps: Literal["all", "last", "none"] = "all"
    """The iterations whose programs are kept as SMPS files: `all`, the `last`, or `none`.

    They can be most of a run folder's size. The key changes no result, so a run keeps its folder, where files are then
    added or removed.
    """


class Study(Settings):
    """Everything that decides a run's results."""

    name: str = Field("frc", min_length=1, max_length=80)
    """The name of the run's folder and of its report."""
    seed: int = Field(0, ge=0, lt=2**63)
    """The seed from which all random numbers follow."""
    horizon: Horizon = Horizon()
    tree: FirstTree = FirstTree()
    market: MarketChoice = MarketChoice()
    portfolio: PortfolioChoice = PortfolioChoice()
    risk: Risk = Risk()
    sampling: Sampling = Sampling()
    solver: Solver = Solver()
    evaluation: Evaluation = Evaluation()
    files: FileOptions = FileOptions()

    def __init__(self, /, **keys: Any) -> None:
        """Each argument is a key or a section of the study file. `market` and `portfolio` may also be objects."""
        values = {key: plain_values(value, key) for key, value in keys.items()}
        objects = [key for key in ("market", "portfolio") if is_object(keys.get(key))]
        if "portfolio" in objects:
            values.setdefault("name", str(values["portfolio"].get("model")).rpartition(":")[2])
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InvalidKeys.of(type(self), error) from None
        if objects and self.files != FileOptions() and not data_files(values):
            raise InputError("files has no use, since no table is left to read. Give it to the object that takes one.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        branching, partition, periods = self.tree.branching, self.tree.partition, len(self.horizon.periods)
        if branching is not None and partition is not None:
            raise ValueError("tree.branching and tree.partition are both given. Keep one.")
        if branching is not None and len(branching) != periods:
            raise ValueError(
                f"tree.branching has {len(branching)} entries, but horizon.periods has {periods}. Give one per period."
            )
        if isinstance(partition, list) and {len(row) for row in partition} != {periods + 1}:
            raise ValueError(f"tree.partition needs {periods + 1} columns: one for today, and one per period.")
        if sum(self.horizon.periods) > 200:
            raise ValueError("horizon.periods add up to more than 200 years. Give them in years.")
        key = "branching" if branching else "partition"
        scenarios = math.prod(branching) if branching else len(partition) if isinstance(partition, list) else 1
        if scenarios > MAX_SCENARIOS:
            raise ValueError(
                f"tree.{key} makes {scenarios:,} scenarios, and the limit is {MAX_SCENARIOS:,}. Use fewer."
            )
        if scenarios > (self.sampling.max_scenarios or scenarios):
            raise ValueError(
                f"tree.{key} makes {scenarios:,} scenarios, more than sampling.max_scenarios. Raise that budget, "
                "or start with a smaller tree."
            )
        return self

    def plain(self) -> dict[str, Any]:
        """The whole study as JSON values, under the keys of the study file."""
        return self.model_dump(mode="json", by_alias=True)

    def save(self, path: str | Path) -> None:
        """Write a TOML file that loads as the same study. It has the keys that were given, and replaces any other."""
        from branchwise.models.study.saving import save_study  # no command needs TOML Kit

        save_study(self._stated(), Path(path))

    def _stated(self) -> dict[str, Any]:
        return {"name": self.name} | self.model_dump(mode="json", by_alias=True, exclude_unset=True)

    def _repr_html_(self) -> str:
        stated = without_none(self._stated())
        return display.heading(f"Study: {stated.pop('name')}") + display.keys(dotted(stated))
