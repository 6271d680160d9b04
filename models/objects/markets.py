"""The built-in markets as objects. An argument is a key of the study's `[market]`, or of its `market.parameters`."""

import math
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

from branchwise import display
from branchwise.errors import InputError
from branchwise.inputs.reading import Reading
from branchwise.models.objects.frames import Frame, Source, as_files, require_named_columns
from branchwise.models.objects.labels import in_order
from branchwise.models.objects.section import Section
from branchwise.models.study import Study
from branchwise.models.study.building import build_market
from branchwise.models.study.plain_values import without_none
from branchwise.models.study.reading import StudyFiles
from branchwise.models.study.settings import MarketChoice

_SECTION_KEYS = {*MarketChoice.model_fields, "from", "to"} - {"model", "parameters"}
_NAMES_AS_PARAMETERS = ("assets", "predictors")  # these are parameters as lists, and choose from a table as mappings


class _Market(Section):
    """Tables that are given as DataFrames are fitted at once. Files are left for each run to read."""

    _model: ClassVar[str]

    def __init__(self, *, files: Mapping[str, Any] | None = None, **keys: Any) -> None:
        keys = {key: value for key, value in keys.items() if value is not None}
        of_section = {key: keys.pop(key) for key in list(keys) if _is_section_key(key, keys[key])}
        tables = {key: _several(of_section.pop(key)) for key in ("history", "assumptions") if key in of_section}
        has_frames = any(not isinstance(table, str | Path) for several in tables.values() for table in several)
        if files and not has_frames:
            raise InputError("files has no use here without a DataFrame. For files on disk, give it to the Study.")
        with TemporaryDirectory() as folder:
            of_section |= {key: as_files(key, several, Path(folder)) for key, several in tables.items()}
            section = {"model": self._model, "parameters": in_order(self._model, keys)} | of_section
            study = Study(market=section, files={"decimal": "."} | dict(files or {}))
            section, reading = _fitted(study) if has_frames else (_as_given(study), Reading())
        if has_frames or not tables:
            study.market.kinds_of(build_market(section).assets)  # both refuse bad input
        super().__init__(section, reading)

    def _outline(self) -> str:
        if self._keys.keys() & {"history", "assumptions"}:
            return "to be fitted to its files"
        return ", ".join(build_market(self._keys).assets)

    def _tables(self) -> tuple[list[str], dict[str, Any]]:
        keys = self.study_section()
        parameters = keys.pop("parameters")
        del keys["model"]
        if not parameters.keys() >= {"assets", "mean", "volatility", "correlation"} or parameters.get("predictors"):
            return [], parameters | keys
        assets, means, deviations, matrix = (
            parameters.pop(key) for key in ("assets", "mean", "volatility", "correlation")
        )
        rows = [
            [asset, f"{math.expm1(mean):.2%}", f"{deviation:.2%}", *(f"{entry:.2f}" for entry in correlations)]
            for asset, mean, deviation, correlations in zip(assets, means, deviations, matrix, strict=True)
        ]
        return [display.table(["", "compound return", "volatility of log return", *assets], rows)], parameters | keys


class Assumptions(_Market):
    """Capital market assumptions, with any of `curve`, `bonds`, `inflation`, `credit`, `wages` and `crisis`.

    `table` has a row per asset, a column `volatility`, and a column `compound` or `arithmetic`. `correlation` has the
    same labels on both sides, in any order. `returns` is the study key, or else another name for `table`.
    """

    _model = "assumptions"

    def __init__(self, table: Source | None = None, correlation: Any = None, **keys: Any) -> None:
        if table is None and isinstance(keys.get("returns"), Frame):
            table = keys.pop("returns")
        if table is None:
            keys["correlation"] = correlation
        elif correlation is None and isinstance(table, Frame):
            raise InputError("correlation is missing. Give a DataFrame with the assets' names on both sides.")
        else:
            require_named_columns(correlation)
            keys["assumptions"] = [table] if correlation is None else [table, correlation]
        super().__init__(**keys)


class LognormalMarket(_Market):
    """Independent lognormal returns, from a `mean`, a `volatility` and a `correlation` by asset, or from `history`."""

    _model = "lognormal"


class VarMarket(_Market):
    """A vector autoregression of log returns, from its parameters or from `history`."""

    _model = "var"


class BrennanSchwartzMarket(_Market):
    """The paper's market of deposits, consols and stock, from its parameters or from `history`."""

    _model = "brennan-schwartz"


class WilkieMarket(_Market):
    """Wilkie's annual model, in one `edition`. Any parameter that is given replaces the edition's."""

    _model = "wilkie"


class BinomialMarket(_Market):
    """A binomial short rate, with zero-coupon bonds of the given `maturities`."""

    _model = "binomial"


def _is_section_key(key: str, value: Any) -> bool:
    return isinstance(value, Mapping) if key in _NAMES_AS_PARAMETERS else key in _SECTION_KEYS


def _several(tables: Any) -> list[Any]:
    return list(tables) if isinstance(tables, list | tuple) else [tables]


def _as_given(study: Study) -> dict[str, Any]:
    return without_none(study.market.model_dump(mode="json", by_alias=True, exclude_unset=True))


def _fitted(study: Study) -> tuple[dict[str, Any], Reading]:
    """The market section with its tables fitted, and the reading of those."""
    files = StudyFiles(study)
    parameters, fit = files.fitted_parameters()
    files.reading.finish()
    if fit.returns_horizon and parameters.get("curve") is not None and parameters.get("returns") != "absolute":
        parameters.setdefault("returns_horizon", fit.returns_horizon)
    section = {"model": study.market.model, "parameters": without_none(parameters)}
    kinds = study.market.kinds_of(build_market(section).assets)
    if views := study.market.black_litterman:
        section["black_litterman"] = views.model_dump(exclude_unset=True)
    if study.market.asset_kinds or study.market.assets:  # the rows that were chosen may tell what their names do not
        section["asset_kinds"] = without_none(kinds)
    return section, files.reading
