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
from branchwise.inputs.settings import dotted, validated
from branchwise.models.plugins import plugin_digest
from branchwise.models.study import Study
from branchwise.models.study.resolving import Resolved, automatic_branching
from branchwise.store import layout
from branchwise.store.folder import Folder, digest
from branchwise.store.lock import locked
from branchwise.tasks.caching.job import instance_of
from branchwise.version import __version__

_LIBRARIES = ("highspy", "numba", "numpy", "pandas", "prefect", "pyomo", "scipy")
_MAY_CHANGE = ("sampling.iterations", "solver.time_limit")  # neither changes an iteration that has finished


def folder_name(study: Study, label: str) -> str:
    return f"{re.sub(r'[^0-9A-Za-z_]+', '-', study.name).strip('-') or 'study'}-{label}"


def content_label(resolved: Study) -> str:
    """The same for the same study, data and plug-ins, so that running it again continues it."""
    plugins = [plugin_digest(section.model) for section in (resolved.market, resolved.portfolio)]
    return digest(json.dumps([_identity(resolved.plain()), plugins], sort_keys=True).encode())[:8]


def _identity(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in dotted(values).items() if key not in _MAY_CHANGE}


@contextmanager
def opened(folder: Folder, study: Study, resolved: Resolved, is_member: bool = False) -> Iterator[None]:
    """Hold `folder` for the study. It must be new, or hold a run of the same study.

    A member of a backtest or a frontier has no report of its own, and no bound.
    """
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
            "inputs": resolved.inputs,
            "warnings": resolved.warnings,
        }
        folder.remove_partial_files()
        folder.write_json(layout.RUN, about | ({"is_member": True} if is_member else {}))
        if folder.read_json(layout.STUDY) != resolved.study.plain():  # the old answer no longer stands
            for name in layout.ANSWER:
                folder.remove(name)
        folder.write_json(layout.STUDY, resolved.study.plain())
        yield


def as_begun(folder: Folder, study: Study) -> tuple[Study, list[str]]:
    """A run that follows mean paths goes on doing so, even where the study now leaves that to the default."""
    begun = (layout.description(folder) or {}).get("study") or {}
    if study.sampling.collapse != "value" or begun.get("sampling", {}).get("collapse") != "mean":
        return study, []
    note = 'This run goes on as it began, with sampling.collapse = "mean". For learnt values, use another folder.'
    return _on_mean_paths(study), [note]


def _on_mean_paths(study: Study) -> Study:
    return study.model_copy(update={"sampling": study.sampling.model_copy(update={"collapse": "mean"})})


def go_on_without_values(run: Folder, why: Exception) -> None:
    """Change the resolved study to mean paths, and say why."""
    about, instance = run.read_json(layout.RUN), instance_of(run)
    study = _on_mean_paths(instance.study)
    values = study.plain()
    if not any(about["study"]["tree"].values()):
        assets, budget = len(instance.problem.market.assets), values["sampling"]["max_scenarios"]
        values["tree"]["branching"] = automatic_branching(study, assets, budget)
    about["warnings"].append(f"No value function could be learnt, so the tree runs to the horizon. {why}")
    run.write_json(layout.RUN, about)
    run.write_json(layout.STUDY, values)


def _check(folder: Folder, study: Study, resolved: Study) -> None:
    about = layout.description(folder)
    if about is None:
        return
    if about["kind"] != "run":
        raise InputError(f"{folder.url} holds the output of `branchwise {about['kind']}`. Choose another folder.")
    old, new = _identity(validated(Study, about["study"]).plain()), _identity(study.plain())
    differing = sorted(key for key in old | new if old.get(key) != new.get(key))
    if differing and _identity(folder.read_json(layout.STUDY) or {}) != _identity(resolved.plain()):
        raise InputError(
            f"{folder.url} holds a run of another study, which differs in {', '.join(differing[:5])}. "
            "Choose another folder, or delete that one."
        )
    if (done := len(layout.iterations(folder))) > study.sampling.iterations:
        raise InputError(
            f"{folder.url} already holds {done} iterations, more than sampling.iterations. Choose another folder."
        )
