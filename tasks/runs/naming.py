"""The names of run folders. The same study gets the same name, so that running it again continues it."""

import json
import re
import unicodedata
from pathlib import Path
from typing import Any

from branchwise.inputs.settings import dotted
from branchwise.models.plugins import model_digests
from branchwise.models.study import Study
from branchwise.models.study.loading import changed
from branchwise.models.study.resolving import Resolved
from branchwise.sampling.shapes import closing_branching, first_branching
from branchwise.store import layout
from branchwise.store.folder import Folder, digest
from branchwise.store.migrations import as_first_written, in_former_keys

_MAY_CHANGE = ("sampling.iterations", "solver.time_limit", "solver.keep_smps")  # none changes what an iteration found
_LONGEST_STEM = 180  # bytes, which leaves room for a label within the 255 that file systems allow


def stem(name: str) -> str:
    """A study's name with its letters and digits kept, in any script, and hyphens for the rest."""
    kept = (c if c == "_" or unicodedata.category(c)[0] in "LMN" else " " for c in unicodedata.normalize("NFC", name))
    shortened = "-".join("".join(kept).split()).encode()[:_LONGEST_STEM].decode(errors="ignore")
    return shortened.rstrip("-") or "study"


def former_stem(name: str) -> str:
    """A study's name as 0.2.0 and before put it in a folder's, with only ASCII kept."""
    return re.sub(r"[^0-9A-Za-z_]+", "-", name).strip("-") or "study"


def default_folder(name: str, label: str) -> Folder:
    """The folder under `runs`. One that an earlier release made is used under the name that it has."""
    current, former = (Path("runs", f"{start}-{label}") for start in (stem(name), former_stem(name)))
    return Folder.at(former if former.is_dir() and not current.is_dir() else current)


def folder_of_run(study: Study, resolved: Resolved) -> Folder:
    """The default folder of a `study`. One that 0.2.0 named for another first tree or growth is still its folder."""
    labels = map(content_label, [resolved.study, *_as_once_resolved(study, resolved)])
    folders = [default_folder(study.name, label) for label in labels]
    return next((folder for folder in folders if folder.has(layout.RUN)), folders[0])


def _as_once_resolved(study: Study, resolved: Resolved) -> list[Study]:
    """Up to 0.2.0 the first tree branched by the number of assets, and one that was given was never drawn anew."""
    if study.tree.branching or study.tree.partition:
        is_default = study.sampling.redraw_root_below is None
        return [changed(resolved.study, {"sampling.redraw_root_below": 0})] if is_default else []
    sampling, assets = resolved.study.sampling, len(resolved.inputs["market"]["assets"])
    sizes = len(study.horizon.periods), sampling.max_scenarios or 1, assets
    shapes = [closing_branching(*sizes, steered) for steered in (True, False)]
    return [
        changed(resolved.study, {"tree.branching": shape})
        for shape in (shapes if sampling.collapse == "value" else [first_branching(*sizes)])
    ]


def content_label(resolved: Study) -> str:
    """A short hash of the study, its data and its plug-ins."""
    plugins = model_digests(resolved.plain())
    return digest(json.dumps([identity(as_first_written(resolved.plain())), plugins], sort_keys=True).encode())[:8]


def identity(values: dict[str, Any]) -> dict[str, Any]:
    """The keys in which two studies must agree to share a folder. One that 0.2.0 lacked counts only if it is set."""
    return {key: value for key, value in dotted(in_former_keys(values)).items() if key not in _MAY_CHANGE}
