"""Read a study and its files without running it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from branchwise.errors import InputError
from branchwise.models.study.loading import as_study, located
from branchwise.models.study.resolving import resolve
from branchwise.models.study.settings import Study
from branchwise.report.notebook import of_check


class Checked(dict[str, Any]):
    """A dictionary that shows itself as tables in Jupyter."""

    def _repr_html_(self) -> str:
        return of_check(self)


def check(study: Study | str | Path = "frc", *, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What was understood, as `branchwise check --json` prints it. It refuses all that `run` would refuse at once."""
    source, study = as_study(study, overrides)
    try:
        resolved = resolve(study)
    except InputError as error:
        raise located(error, source) from None
    return Checked(resolved.inputs, warnings=resolved.warnings, pins=resolved.pins)
