"""Open a run folder for a study.

Reads   what the folder already holds.
Does    lock it, and refuse to overwrite another study's run.
Stores  `run.json`, and the resolved study as `study.json`.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from branchwise.errors import InputError
from branchwise.inputs.settings import validated
from branchwise.models.plugins import plugin_digest
from branchwise.models.study import Study
from branchwise.models.study.resolving import Resolved
from branchwise.store import layout
from branchwise.store.folder import Folder, digest
from branchwise.store.lock import locked
from branchwise.version import __version__

_LIBRARIES = ("highspy", "numba", "numpy", "pandas", "prefect", "pyomo", "scipy")
_MAY_CHANGE = ("sampling.iterations", "solver.time_limit")  # neither changes an iteration that has finished


def folder_name(study: Study, label: str) -> str:
    return f"{re.sub(r'[^0-9A-Za-z_]+', '-', study.name).strip('-') or 'study'}-{label}"


def content_label(resolved: Study) -> str:
    """The same for the same study, data and plug-ins, so that running it again continues it."""
    plugins = [plugin_digest(section.model) for section in (resolved.market, resolved.portfolio)]
    return digest(json.dumps([_identity(resolved.plain()), plugins], sort_keys=True).encode())[:8]


def _identity(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= _identity(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return {key: value for key, value in flat.items() if key not in _MAY_CHANGE}


@contextmanager
def opened(folder: Folder, study: Study, resolved: Resolved) -> Iterator[None]:
    """Hold `folder` for the study. It must be new, or hold a run of the same study."""
    _check(folder, study, resolved.study)  # before the lock file is made in what may be someone else's folder
    with locked(folder):
        _check(folder, study, resolved.study)
        about = {
            "format_version": layout.FORMAT_VERSION,
            "kind": "run",
            "version": __version__,
            "libraries": {name: version(name) for name in _LIBRARIES},
            "study": study.plain(),
            "fit": resolved.fit and asdict(resolved.fit),
            "warnings": resolved.warnings,
        }
        folder.remove_partial_files()
        folder.write_json(layout.RUN, about)
        if folder.read_json(layout.STUDY) != resolved.study.plain():  # the old answer no longer stands
            folder.remove(layout.RESULT)
            folder.remove(layout.REPORT)
        folder.write_json(layout.STUDY, resolved.study.plain())
        yield


def _check(folder: Folder, study: Study, resolved: Study) -> None:
    about = layout.description(folder)
    if about is None:
        return
    if about["kind"] != "run":
        raise InputError(f"{folder.url} holds the output of `branchwise solve`. Choose another folder.")
    old, new = _identity(validated(Study, about["study"]).plain()), _identity(study.plain())
    differing = sorted(key for key in old | new if old.get(key) != new.get(key))
    if differing and _identity(folder.read_json(layout.STUDY) or {}) != _identity(resolved.plain()):
        raise InputError(
            f"{folder.url} holds a run of another study, which differs in {', '.join(differing[:5])}. "
            "Choose another folder, or delete that one."
        )
    if (done := len((folder / "iterations").names())) > study.sampling.iterations:
        raise InputError(
            f"{folder.url} already holds {done} iterations, more than sampling.iterations. Choose another folder."
        )
