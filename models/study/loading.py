"""Load a study from a TOML file or a built-in name, with overrides. Its paths are made absolute."""

import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.parsing.text import decode, read_bytes
from branchwise.inputs.settings import validated
from branchwise.models.study.paths import anchored
from branchwise.models.study.settings import Study

BUILT_IN = ("frc", "watson", "pension", "uk_closed", "us_public")


def built_in_text(name: str) -> str:
    return (resources.files("branchwise.models") / f"{name}.toml").read_text(encoding="utf-8")


def load_study(source: str | Path = "frc", overrides: Mapping[str, Any] | None = None) -> Study:
    """Load a study file or a built-in study. `overrides` has dotted keys, such as `sampling.iterations`.

    Paths in a file count from its folder, and paths in `overrides` from the current one.
    """
    path = Path(source)
    if source in BUILT_IN and not path.is_file():
        text = built_in_text(str(source))
    elif path.is_file():
        text = decode(read_bytes(path), path.name)
        if not text.strip():
            raise InputError(f"{path.name} is empty. `branchwise init` writes a study to start from.")
    else:
        raise InputError(
            f"{source} is neither a study file nor a built-in study ({', '.join(BUILT_IN)})."
            f"{did_you_mean(str(source), BUILT_IN)}"
        )
    try:
        values = anchored({"name": path.stem[:80]} | tomllib.loads(text), path.absolute().parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}. Text needs quotes, and decimals a point.") from None
    return _overridden(values, overrides or {}, source)


def changed(study: Study, overrides: Mapping[str, Any]) -> Study:
    return _overridden(study.plain(), overrides, study.name)


def _overridden(values: dict[str, Any], overrides: Mapping[str, Any], source: str | Path) -> Study:
    for key, other in (("branching", "partition"), ("partition", "branching")):
        if f"tree.{key}" in overrides and isinstance(values.get("tree"), dict):
            values["tree"].pop(other, None)
    for key, value in overrides.items():
        *sections, last = key.split(".")
        table = values
        for section in sections:
            if not isinstance(table.setdefault(section, {}), dict):
                raise InputError(f"{key} cannot be set, because {section} is not a table. Set {section} as a whole.")
            table = table[section]
        table[last] = value
    try:
        return validated(Study, anchored(values, Path.cwd()))
    except InputError as error:
        raise located(error, source) from None


def as_study(study: Study | str | Path, overrides: Mapping[str, Any] | None) -> tuple[str, Study]:
    """What messages call it, and the study itself."""
    if not isinstance(study, Study):
        return str(study), load_study(study, overrides)
    return study.name, changed(study, overrides or {})


def located(error: InputError, source: str | Path) -> InputError:
    return InputError("\n".join(f"{Path(source).name}: {line}" for line in str(error).splitlines()))


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or a bare word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and key):
        raise InputError(f"--set {text} is not KEY=VALUE. Write, for example, --set sampling.iterations=3.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        if value.startswith("[") and value.endswith("]"):
            return key, [parse_override(f"item={item}")[1] for item in value[1:-1].split(",")]
        return key, value
