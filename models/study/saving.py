"""Write a study as a TOML file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from branchwise.errors import InputError
from branchwise.inputs.settings import dotted
from branchwise.models.plugins import named_models
from branchwise.models.study.paths import anchored, relative_to
from branchwise.models.study.plain_values import without_none

_WIDEST = 100  # characters of a list, beyond which it takes several lines
_NUMBERS_IN_A_LINE = 5


def save_study(values: dict[str, Any], path: Path) -> None:
    """Write a study's plain `values`. Paths within the file's folder are written relative to it."""
    _refuse_none_in_plugins(values)
    folder = path.expanduser().resolve().parent
    text = tomlkit.dumps(_laid_out(without_none(relative_to(anchored(values, Path.cwd()), folder))))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.expanduser().write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Name another file.") from None


def _refuse_none_in_plugins(values: Mapping[str, Any]) -> None:
    """A built-in key that is left out means what None does, but a plug-in's need not."""
    for section, table in named_models(values).items():
        settings = {"parameters": table.get("parameters", {})} if section == "market" else table
        for key, value in dotted(settings, f"{section}.").items():
            if value is None and ":" in table["model"]:
                raise InputError(f"{key} is None, which a study file cannot hold. Leave it out, or give it a value.")


def _laid_out(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _laid_out(item) for key, item in value.items()}
    if isinstance(value, list) and len(str(value)) > _WIDEST and not isinstance(value[0], dict):
        array = tomlkit.array()
        in_a_line = 1 if isinstance(value[0], list | str) else _NUMBERS_IN_A_LINE
        for first in range(0, len(value), in_a_line):
            array.add_line(*value[first : first + in_a_line])
        array.add_line(indent="")
        return array
    return value
