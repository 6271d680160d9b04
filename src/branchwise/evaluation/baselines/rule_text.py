"""A rule as text that a study can take back as a baseline of its own."""

import json
import re
from collections.abc import Collection, Mapping
from itertools import count
from typing import Any


def unused_name(taken: Collection[str]) -> str:
    names = ("adopted" if number == 1 else f"adopted_{number}" for number in count(1))
    return next(name for name in names if name not in taken)


def as_toml(keys: Mapping[str, Any], name: str) -> str:
    """A section that can be added to the end of the study file."""
    lines = [f"[evaluation.baselines.{_key(name)}]"]
    lines += [f"band = {keys['band']:g}"] if keys["band"] else []
    lines += ["one_way = true"] if keys["one_way"] else []
    return "\n".join([*lines, "rows = [", *(f"    {_row(row)}," for row in keys["rows"]), "]", ""])


def _row(row: Mapping[str, Any]) -> str:
    """Assets that are not held are left out."""
    place = "".join(f"{key} = {row[key]:.10g}, " for key in ("year", "level") if key in row)
    weights = ", ".join(f"{_key(asset)} = {weight:.10g}" for asset, weight in row["mix"].items() if weight)
    return f"{{ {place}mix = {{ {weights} }} }}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
