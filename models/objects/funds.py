"""The built-in portfolio models as objects. An argument is a key of the study's `[portfolio]`."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

import pandas as pd

from branchwise import display
from branchwise.errors import InputError
from branchwise.inputs.fund.holdings import is_financing
from branchwise.inputs.reading import Reading
from branchwise.inputs.settings import validated
from branchwise.models.liabilities.benefits import Benefits
from branchwise.models.objects.frames import BY_ASSET, BY_YEAR, Frame, Source, as_file
from branchwise.models.objects.section import Section
from branchwise.models.portfolios.catalogue import PORTFOLIOS
from branchwise.models.study import Study
from branchwise.models.study.paths import data_files
from branchwise.models.study.plain_values import plain_values, without_none
from branchwise.models.study.reading import StudyFiles

_TABLES_OF_MEMBERS, _BESIDE_MEMBERS = ("members", "mortality"), ("improvements", "payment_timing")
_LABELS = {"holdings": BY_ASSET, "members": ("member", "age"), "mortality": ("age", "x")}


class _Fund(Section):
    """Tables that are given as pandas objects are read at once. Files are left for each run to read."""

    _model: ClassVar[str]
    _by_year: ClassVar[tuple[str, ...]] = ()  # the keys that take a table of yearly amounts

    def __init__(self, *, files: Mapping[str, Any] | None = None, **keys: Any) -> None:
        if "model" in keys:
            raise InputError(f"portfolio.model has no use in a {type(self).__name__}, whose model is {self._model}.")
        frames = {key: keys.pop(key) for key in self._by_year if isinstance(keys.get(key), Frame)}
        if self._by_year and not isinstance(keys.get("liabilities"), str | Path | None):
            raise InputError("portfolio.liabilities must be a DataFrame by year, or a file. Lists go in pensions.")
        if isinstance(keys.get("holdings"), pd.DataFrame):
            frames["holdings"] = keys.pop("holdings")
        frames |= self._of_members(keys)
        if files and not frames:
            raise InputError("files has no use here without a DataFrame. For files on disk, give it to the Study.")
        section = without_none(plain_values(keys, "portfolio"))
        beside = {key: section.pop(key) for key in _BESIDE_MEMBERS if key in section and "members" in frames}
        if "payment_timing" in beside:
            section["payment_timing"] = beside["payment_timing"]
        if frames.keys() & {"liabilities", "members"}:
            beside["pensions"] = section.get("pensions", {})
        read, reading = self._read(frames, beside, files or {})
        section |= read
        if not data_files({"portfolio": section}):
            validated(PORTFOLIOS[self._model], _without_financing(section), "portfolio")
        super().__init__({"model": self._model} | section, reading)

    def _of_members(self, keys: dict[str, Any]) -> dict[str, Source]:
        """Take the members and their table out of the `keys`, if either is a DataFrame. They are then read together."""
        if self._model != "pension" or not any(isinstance(keys.get(key), Frame) for key in _TABLES_OF_MEMBERS):
            return {}
        if isinstance(keys.get("liabilities"), str | Path):
            raise InputError("portfolio.liabilities is a file, but the members are not. Give all as one or the other.")
        return {key: keys.pop(key) for key in _TABLES_OF_MEMBERS if key in keys}

    def _read(
        self, frames: Mapping[str, Source], beside: Mapping[str, Any], options: Mapping[str, Any]
    ) -> tuple[dict[str, Any], Reading]:
        """The keys that the `frames` give, with the keys `beside` them, and the reading of those."""
        files = StudyFiles(Study(portfolio={"model": self._model}, files={"decimal": ".", **options}))
        read = dict(beside)
        with TemporaryDirectory() as folder:
            for key, frame in frames.items():
                read[key] = as_file(frame, key, _LABELS.get(key, BY_YEAR), Path(folder))
            files.read_fund(read, assets=tuple)
        files.reading.finish()
        return read, files.reading

    def _outline(self) -> str:
        holdings, classes = self._keys.get("holdings"), self._keys.get("pensions")
        parts = [f"{sum(holdings.values()):,.10g} in {len(holdings)} assets"] if self._is_checked and holdings else []
        if classes:
            parts.append(f"owed to {', '.join(classes)}")
        return "; ".join(parts)

    @property
    def _is_checked(self) -> bool:
        return not data_files({"portfolio": self._keys})

    def _tables(self) -> tuple[list[str], dict[str, Any]]:
        keys, tables = self.study_section(), []
        del keys["model"]
        if self._is_checked and (holdings := keys.pop("holdings", None)):
            total = sum(holdings.values())
            rows = ([asset, f"{amount:,.10g}", f"{amount / total:.1%}"] for asset, amount in holdings.items())
            tables.append(display.table(["", "held now", "weight"], rows))
        if self._is_checked and (classes := keys.get("pensions")):
            header = ["", "years", "first payment", "all payments"]
            tables.append(display.table(header, [_payments_row(name, pension) for name, pension in classes.items()]))
        return tables, keys


class PensionFund(_Fund):
    """A pension scheme with `holdings`, `liabilities`, and a funding ratio to keep up.

    `holdings` is a Series by asset. `liabilities` has a row per year and a column per class of member, and
    `contributions` and `expenses` are Series by year. `pensions` says how each class is indexed. `members` has a row
    for each, and `mortality` is a Series by age.
    """

    _model = "pension"
    _by_year = ("liabilities", "contributions", "expenses")


class FrcFund(_Fund):
    """The paper's investor, who has a concave utility of wealth against a target."""

    _model = "frc"


class CalmFund(_Fund):
    """The paper's pension fund, which holds its assets by purchase date. `liabilities` is as for a `PensionFund`."""

    _model = "calm"
    _by_year = ("liabilities",)


def _without_financing(section: dict[str, Any]) -> dict[str, Any]:
    """Only the market can tell whether cash below zero is what a levered fund has borrowed."""
    holdings = section.get("holdings")
    if not isinstance(holdings, dict):
        return section
    borrowed = [
        name for name, held in holdings.items() if is_financing(name) and isinstance(held, int | float) and held < 0
    ]
    return section | {"holdings": holdings | dict.fromkeys(borrowed, 0.0)}


def _payments_row(name: str, keys: dict[str, Any]) -> list[str]:
    """Describe one class of pension, and take the keys that give its payments out of its `keys`."""
    shape = {
        key: keys.pop(key) for key in ("payments", "first_payment", "change", "years", "by_retirement") if key in keys
    }
    paid = Benefits(**shape).schedule
    return [name, str(len(paid)), f"{paid[:1].sum():,.2f}", f"{paid.sum():,.2f}"]
