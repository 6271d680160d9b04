"""Where a deployed flow finds its files and puts its folder. A worker's own folder is temporary."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from prefect.runtime import flow_run

from branchwise.flows.serving.deployments import WORKDIR
from branchwise.models.study import Study
from branchwise.models.study.loading import BUILT_IN, load_study
from branchwise.store import layout
from branchwise.store.folder import Folder

_STAMPED = re.compile(r"(.*-)(\d{8}-\d{4})-[0-9a-f]{8}")


def workdir() -> Path:
    return Path(os.environ.get(WORKDIR, "~/branchwise")).expanduser().resolve()


def located(file: str) -> str:
    return str(workdir() / Path(file).expanduser())


def study_on_worker(study_file: str, overrides: Mapping[str, Any] | None = None) -> Study:
    return load_study(study_file if study_file in BUILT_IN else located(study_file), overrides)


def own_folder(runs: str, out: str, named: Callable[[str], str]) -> Folder:
    """`named` gives a folder's name from its stamp. A retry has the same id, and so finds its folder again."""
    if out:
        return Folder.at(out, workdir())
    parent, created = Folder.at(runs, workdir()), flow_run.id[-8:]
    known = [name for name in parent.names() if name.endswith(created)]
    return parent / (known[0] if known else named(f"{flow_run.scheduled_start_time:%Y%m%d-%H%M}-{created}"))


def run_before(folder: Folder) -> Folder | None:
    """The latest finished run of the same name beside it, among those that a deployment has stamped."""
    parent, _, name = folder.url.rpartition("/")
    if not (own := _STAMPED.fullmatch(name)):
        return None
    others = (_STAMPED.fullmatch(other) for other in reversed(Folder(parent).names()) if other != name)
    earlier = (Folder(parent) / other[0] for other in others if other and other[1] == own[1] and other[2] <= own[2])
    return next((one for one in earlier if one.read_json(layout.RESULT)), None)
