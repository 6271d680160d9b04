"""Open a run folder for a study.

Reads   what the folder already holds.
Does    lock it, and refuse to overwrite another study's run.
Stores  `run.json`, and the resolved study as `study.json`.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from branchwise.errors import InputError, SolveError
from branchwise.evaluation.settings import FORMER_PATHS, USUAL_PATHS
from branchwise.inputs.settings import validated
from branchwise.models.plugins import plugin_record, plugin_references
from branchwise.models.study import Study
from branchwise.models.study.loading import changed
from branchwise.models.study.resolving import Resolved, automatic_branching, on_mean_paths
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.store.lock import locked
from branchwise.store.migrations import in_former_keys
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.runs.naming import identity
from branchwise.version import __version__

_LIBRARIES = ("highspy", "numba", "numpy", "pandas", "prefect", "pyomo", "scipy")
_FORMER_PENSION_PATHS = 300  # in the built-in study of 0.2.0
_GOES_ON = "This run goes on as it began, with"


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
            "plugins": {key: plugin_record(reference) for key, reference in plugin_references(study.plain()).items()},
            "study": as_recorded(folder, study.plain()),
            "fit": resolved.fit and asdict(resolved.fit),
            "inputs": resolved.inputs,
            "warnings": resolved.warnings,
        }
        folder.remove_partial_files()
        if not _answer_stands(folder, about, resolved.study):
            for name in layout.ANSWER:
                folder.remove(name)
        folder.write_json(layout.RUN, about | ({"is_member": True} if is_member else {}))
        folder.write_json(layout.STUDY, resolved.study.plain())
        yield


def _answer_stands(folder: Folder, about: dict[str, Any], resolved: Study) -> bool:
    """Whether the folder was last opened for this very study, with its tables in this order, and by the same code."""
    before = layout.description(folder) or {}
    is_same_code = all(before.get(key) == about[key] for key in ("version", "plugins"))
    return is_same_code and json.dumps(layout.stored_study(folder)) == json.dumps(resolved.plain())


def as_begun(folder: Folder, study: Study) -> tuple[Study, list[str]]:
    """A run keeps the defaults that it began with, its mean paths too."""
    study, notes = with_former_defaults(folder, study)
    if study.sampling.collapse == "value" and _begun(folder).get("sampling", {}).get("collapse") == "mean":
        notes.append(f'{_GOES_ON} sampling.collapse = "mean". For a value function, use another folder.')
        study = on_mean_paths(study)
    redrawn_below = (layout.stored_study(folder) or {}).get("sampling", {}).get("redraw_root_below")
    is_undecided = study.sampling.redraw_root_below is None and study.sampling.shocks == "matched"
    if is_undecided and redrawn_below == 0 and "bound_paths" not in _begun(folder).get("evaluation", {}):
        study = changed(study, {"sampling.redraw_root_below": 0})  # the default of 0.2.0 with a given first tree
    return study, notes


def with_former_defaults(folder: Folder, study: Study) -> tuple[Study, list[str]]:
    """The study with the settings that the folder began with, where those were defaults that have since changed."""
    begun, kept, notes = _begun(folder), dict[str, Any](), list[str]()
    is_undecided = study.market.model == "assumptions" and study.market.parameters.get("returns") is None
    if is_undecided and begun.get("market", {}).get("parameters", {}).get("returns") == "absolute":
        kept["market.parameters.returns"] = "absolute"
        notes.append(f'{_GOES_ON} market.parameters.returns = "absolute". For premia over cash, use another folder.')
    evaluation = begun.get("evaluation", {})
    paths = None if "bound_paths" in evaluation else evaluation.get("paths")
    if study.evaluation.paths == USUAL_PATHS and paths in (FORMER_PATHS, _FORMER_PENSION_PATHS):
        kept["evaluation.paths"] = paths
        notes.append(f"{_GOES_ON} evaluation.paths = {paths}. For {USUAL_PATHS:,}, use another folder.")
    return changed(study, kept) if kept else study, notes


def as_recorded(folder: Folder, study: dict[str, Any]) -> dict[str, Any]:
    """A folder that 0.2.0 began keeps that release's keys, by which it is known each time that it is continued."""
    evaluation = _begun(folder).get("evaluation")
    return in_former_keys(study) if evaluation and "bound_paths" not in evaluation else study


def _begun(folder: Folder) -> dict[str, Any]:
    """The study that a run or a question was given, or nothing for a new folder."""
    about = layout.description(folder) or {}
    if about.get("is_damaged"):
        return layout.stored_study(folder) or {}
    return dict(about.get("request", about).get("study") or {})


def can_do_without_values(run: Folder) -> bool:
    """Whether a tree within the budget could branch in every period. One that could not is worse than a rough V."""
    instance, is_given = instance_of(run), any(run.read_json(layout.RUN)["study"]["tree"].values())
    if instance.problem.can_end:
        return False
    study = on_mean_paths(instance.study)
    return not is_given and min(automatic_branching(study, instance.problem, study.sampling.max_scenarios or 0)) > 1


def go_on_without_values(run: Folder, why: Exception) -> None:
    """Change the resolved study to mean paths, and say why."""
    about, instance = run.read_json(layout.RUN), instance_of(run)
    if instance.problem.can_end:
        raise SolveError("numerical", f"portfolio.buyout needs a value function, and none could be learnt. {why}")
    study = on_mean_paths(instance.study)
    values = study.plain()
    if not any(about["study"]["tree"].values()):
        values["tree"]["branching"] = automatic_branching(study, instance.problem, values["sampling"]["max_scenarios"])
    about["warnings"].append(f"No value function could be learnt, so the tree runs to the horizon. {why}")
    run.write_json(layout.RUN, about)
    run.write_json(layout.STUDY, values)


def _check(folder: Folder, study: Study, resolved: Study) -> None:
    about = layout.description(folder)
    if about is None:
        return
    if about["kind"] != "run":
        raise InputError(f"{folder.url} holds the output of `branchwise {about['kind']}`. Choose another folder.")
    stored = identity(layout.stored_study(folder) or {})
    if about.get("is_damaged"):  # the study as it was given is lost, so only the resolved one can tell
        old, new = stored, identity(resolved.plain())
    else:
        old, new = identity(validated(Study, about["study"]).plain()), identity(study.plain())
    differing = sorted(key for key in old | new if old.get(key) != new.get(key))
    if differing and stored != identity(resolved.plain()):
        raise InputError(
            f"{folder.url} holds a run of another study, which differs in {', '.join(differing[:5])}. "
            "Choose another folder, or delete that one."
        )
    if (done := len(layout.iterations(folder))) > study.sampling.iterations:
        raise InputError(
            f"{folder.url} already holds {done} iterations, more than sampling.iterations. Choose another folder."
        )
