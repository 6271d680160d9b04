"""Read a study and its files without running it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from branchwise.errors import InputError
from branchwise.models.study.building import build_market
from branchwise.models.study.loading import as_study, located
from branchwise.models.study.resolving import resolve
from branchwise.models.study.settings import Study
from branchwise.models.validation.summary import validation
from branchwise.report.notebook import of_check


class Checked(dict[str, Any]):
    """A dictionary that shows itself as tables in Jupyter."""

    def _repr_html_(self) -> str:
        return of_check(self)


def check(
    study: Study | str | Path = "frc", *, overrides: Mapping[str, Any] | None = None, page: str | Path | None = None
) -> dict[str, Any]:
    """What was understood, as `branchwise check --json` prints it. It refuses all that `run` would refuse at once.

    `page` is an HTML file to write the market's validation to, with its fans.
    """
    source, study = as_study(study, overrides)
    try:
        resolved = resolve(study)
    except InputError as error:
        raise located(error, source) from None
    market = build_market(resolved.study.market.model_dump())
    validated = validation(market, last_decision=resolved.inputs["size"]["times"][-2])
    checked = Checked(resolved.inputs, validation=validated, warnings=resolved.warnings, pins=resolved.pins)
    if page is not None:
        checked["page"] = _write_page(Path(page), study.name, validated)
    return checked


def _write_page(path: Path, name: str, validated: dict[str, Any] | None) -> str:
    from branchwise.report.page import validation_page

    if validated is None:
        raise InputError("This study's data process has no assets, so it has no validation page.")
    if path.suffix.lower() not in (".html", ".htm"):  # so that a slip cannot overwrite a study or its data
        raise InputError(
            f"The validation page is HTML, so it cannot be written to {path}. Name a file that ends in .html."
        )
    try:
        path.write_text(validation_page(name, validated), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Name another file.") from None
    return str(path.resolve())
