"""The files that a study names: data files, and the source files of its plug-ins."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from branchwise.models.plugins import named_models

_FILE_KEYS = {
    "market": ("history", "assumptions"),
    "tree": ("partition",),
    "portfolio": ("holdings", "cash_flows", "liabilities", "contributions", "expenses", "members", "mortality"),
}


def data_files(values: Mapping[str, Any]) -> list[str]:
    """The data files that a study's plain `values` read. What a plug-in does with its own settings is not known."""
    files: list[str] = []
    for table, key in _file_entries(values):
        named = table[key] if isinstance(table[key], list) else [table[key]]
        files += [item for item in named if isinstance(item, str)]
    return files


def anchored(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make every path absolute, counting from `folder`. Workers run in other folders, so none may stay relative."""
    return _with_paths(values, lambda path: str((folder / path.expanduser()).resolve()))


def relative_to(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make the absolute paths that lie within `folder` relative to it, so that the folder can be moved."""
    return _with_paths(
        values, lambda path: (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
    )


def _file_entries(values: Mapping[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Each table and key that may name a data file."""
    entries = []
    for section, keys in _FILE_KEYS.items():
        table = values.get(section)
        if not isinstance(table, dict) or (section == "portfolio" and ":" in str(table.get("model"))):
            continue
        entries += [(table, key) for key in keys if key in table]
        if isinstance(improvements := table.get("improvements"), dict) and "rates" in improvements:
            entries.append((improvements, "rates"))
    return entries


def _with_paths(values: dict[str, Any], change: Callable[[Path], str]) -> dict[str, Any]:
    def changed(item: Any) -> Any:
        return change(Path(item)) if isinstance(item, str | Path) else item

    for table, key in _file_entries(values):
        is_several = key in _FILE_KEYS["market"] and isinstance(table[key], list)
        table[key] = [changed(item) for item in table[key]] if is_several else changed(table[key])
    for table in named_models(values).values():
        file, _, name = table["model"].rpartition(":")
        if file.endswith(".py"):
            table["model"] = f"{changed(file)}:{name}"
    return values
