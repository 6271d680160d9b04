"""Turn what a notebook gives a study into the plain values that a study file has.

pandas is recognised by its types' names, because importing it would slow the start of every command.
"""

import dataclasses
import inspect
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from branchwise.errors import InputError


def plain_values(value: Any, key: str) -> Any:
    """The `value` of a study's `key`, with objects as their sections, Series as tables and arrays as lists."""
    library, kind = type(value).__module__.partition(".")[0], type(value).__name__
    if is_object(value):
        return value.study_section() if hasattr(value, "study_section") else _plugin_table(value, key)
    if (library, kind) == ("pandas", "DataFrame"):
        raise InputError(
            f"{key} cannot be a DataFrame here. Tables go to objects such as Assumptions and PensionFund, and a "
            "setting by asset is a Series."
        )
    if (library, kind) == ("pandas", "Series"):
        for label, count in Counter(value.index).items():
            if count > 1:
                raise InputError(f"{key} names {label} twice. Keep one.")
        return {str(label): plain_values(item, f"{key}.{label}") for label, item in value.items()}
    if library in ("numpy", "pandas") and hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {name: plain_values(item, f"{key}.{name}") for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_values(item, key) for item in value]
    return str(value) if isinstance(value, PurePath) else value


def is_object(value: Any) -> bool:
    """Whether `value` is a market or a fund as an object, or a dataclass of the user's."""
    return (hasattr(value, "study_section") or dataclasses.is_dataclass(value)) and not isinstance(value, type)


def without_none(table: Mapping[str, Any]) -> dict[str, Any]:
    """A study file leaves out a key that has no value."""
    return {
        key: without_none(value) if isinstance(value, Mapping) else value
        for key, value in table.items()
        if value is not None
    }


def _plugin_table(plugin: Any, key: str) -> dict[str, Any]:
    """A dataclass of the user's, by its file and its fields. Workers, and later runs, load it from that file."""
    kind = type(plugin)
    if kind.__module__ == "__main__" or kind.__qualname__ != kind.__name__:
        raise InputError(
            f"{key} is a {kind.__name__}, which a run cannot load from where it is defined. Define it at the top level "
            "of a module of its own, as with %%writefile, and import it."
        )
    source = kind.__module__ if "." in kind.__module__ else inspect.getfile(kind)
    settings = {
        field.name: plain_values(getattr(plugin, field.name), f"{key}.{field.name}")
        for field in dataclasses.fields(plugin)
        if field.init and not (field.default is None and getattr(plugin, field.name) is None)
    }
    return {"model": f"{source}:{kind.__name__}"} | ({"parameters": settings} if key == "market" else settings)
