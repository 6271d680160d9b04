"""The lines of a study that fix how its files are read."""

from collections.abc import Mapping
from typing import Any

import tomlkit


def pins_as_toml(pins: Mapping[str, Mapping[str, Any]]) -> str:
    """A table for each file, and a line for each key."""
    tables = []
    for file, keys in pins.items():
        lines = [f"{key} = {_inline(value).as_string()}" for key, value in keys.items()]
        tables.append("\n".join([f"[files.by_file.{tomlkit.key(file).as_string()}]", *lines]))
    return "\n\n".join(tables)


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return tomlkit.item(value)
    table = tomlkit.inline_table()
    table.update(value)
    return table
