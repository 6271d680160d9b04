"""The built-in portfolio models as objects. An argument is a key of the study's `[portfolio]`."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

import pandas as pd

from branchwise import display
from branchwise.errors import InputError
from branchwise.inputs.reading import Reading
from branchwise.inputs.settings import validated
from branchwise.models.liabilities.benefits import PensionClass
from branchwise.models.objects.frames import BY_ASSET, BY_YEAR, Frame, as_file
from branchwise.models.objects.section import Section
from branchwise.models.portfolios.catalogue import PORTFOLIOS
from branchwise.models.study import Study
from branchwise.models.study.paths import data_files
from branchwise.models.study.plain_values import plain_values, without_none
from branchwise.models.study.reading import StudyFiles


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
        if files and not frames:
            raise InputError("files has no use here without a DataFrame. For files on disk, give it to the Study.")
        section = without_none(plain_values(keys, "portfolio"))
        read, reading = self._read(frames, section.get("pensions", {}), files or {})
        section |= read
        if not data_files({"portfolio": section}):
            validated(PORTFOLIOS[self._model], section, "portfolio")
        super().__init__({"model": self._model} | section, reading)

    def _read(
        self, frames: Mapping[str, Frame], pensions: Any, options: Mapping[str, Any]
    ) -> tuple[dict[str, Any], Reading]:
        """The keys that the `frames` give, and the reading of those."""
        files = StudyFiles(Study(portfolio={"model": self._model}, files={"decimal": ".", **options}))
        read: dict[str, Any] = {"pensions": pensions} if "liabilities" in frames else {}
        with TemporaryDirectory() as folder:
            for key, frame in frames.items():
                read[key] = as_file(frame, key, BY_ASSET if key == "holdings" else BY_YEAR, Path(folder))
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
    `contributions` and `expenses` are Series by year. `pensions` says how each class is indexed.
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


def _payments_row(name: str, keys: dict[str, Any]) -> list[str]:
    """Describe one class of pension, and take the keys that give its payments out of its `keys`."""
    shape = {key: keys.pop(key) for key in ("payments", "first_payment", "change", "years") if key in keys}
    paid = PensionClass(**shape).schedule
    return [name, str(len(paid)), f"{paid[:1].sum():,.2f}", f"{paid.sum():,.2f}"]
