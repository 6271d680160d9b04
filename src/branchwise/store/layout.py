"""Where things stand in a run folder, and which folders may be written to."""

import re
from typing import Any

from branchwise.errors import InputError
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder, is_partial
from branchwise.store.lock import LOCK
from branchwise.store.migrations import migrated_description, migrated_study

FORMAT_VERSION = 1
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory|\.ipynb_checkpoints", re.IGNORECASE)
RUN, STUDY, RESULT, REPORT = "run.json", "study.json", "result.json", "report.html"
WORKBOOK, VALIDATION = "report.xlsx", "validation.json"
ANSWER = (RESULT, REPORT, WORKBOOK)
EVALUATION, LEARNING, COMPARISON = "evaluation", "learning", "comparison"
_SECTIONS = {"name", "seed", "horizon", "tree", "market", "portfolio", "sampling"}
_WRITTEN_ONLY_BY = {  # a run has replications too, so it comes before a comparison
    "iterations": "run",
    "risk_budget": "run",
    "cases": "stress",
    "points": "frontier",
    "pasts": "backtest",
    "ranges.parquet": "explain",
    "advice.parquet": "compare",
    "replications": "compare",
}


def iteration_name(number: int) -> str:
    return f"iterations/{number:03}"


def iterations(run: Folder) -> list[int]:
    """The numbers of those that have begun. Whatever else stands beside them is not ours."""
    names = (name for name in (run / "iterations").names() if name.isascii() and name.isdigit())
    ours = (name for name in names if iteration_name(int(name)) == f"iterations/{name}")
    return sorted(int(name) for name in ours if run.has(f"iterations/{name}/tree.parquet"))


def remove_iteration(run: Folder, number: int) -> None:
    """Remove the files that an iteration's receipts name.

    Its tree goes last, so that an interrupted removal is finished later.
    """
    folder = run / iteration_name(number)
    for name, artifact in Artifact.all_recorded(folder).items():
        artifact.remove(name)
    folder.remove("tree.parquet")
    for inner in ("receipts", "smps", "parts", ""):
        (folder / inner).remove_if_empty()


def round_name(number: int) -> str:
    return f"round-{number}"


def date_name(stage: int) -> str:
    return f"stage-{stage:02}"


def replication_name(number: int) -> str:
    return f"replications/{number:03}"


def trial_name(weight: float) -> str:
    return f"risk_budget/weight-{weight:g}"


def stored_study(folder: Folder) -> dict[str, Any] | None:
    """The folder's resolved study, or None if that is missing or damaged."""
    study = folder.read_json(STUDY)
    return migrated_study(study) if isinstance(study, dict) and study.keys() >= _SECTIONS else None


def description(folder: Folder) -> dict[str, Any] | None:
    """The folder's run.json, or None if the folder is empty. A stranger's folder is refused.

    Where run.json is damaged and the other files show whose the folder is, it has only `kind` and `is_damaged`.
    """
    about = folder.read_json(RUN)
    if isinstance(about, dict) and isinstance(about.get("format_version"), int):
        if about["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder.url} was written by a newer Branchwise, in format {about['format_version']}. Upgrade."
            )
        if "kind" in about and about.keys() & {"study", "request", "source"}:
            return migrated_description(about)
    names = {name for name in folder.names() if not (name == LOCK or is_partial(name) or is_litter(name))}
    if not names:
        return None
    if kind := _evident_kind(folder, names):
        return {"kind": kind, "is_damaged": True}
    if folder.has(f"{iteration_name(1)}/tree.parquet") or {RUN, RESULT, "decisions.parquet"} <= names:
        raise InputError(
            f"{folder.locate(RUN)} is missing or damaged, and no readable {STUDY} says what was run there. "
            "Choose another folder, or delete that one."
        )
    raise InputError(f"{folder.url} holds other files, and no readable {RUN}. Choose an empty or a new folder.")


def is_member(run: Folder) -> bool:
    """Whether a run is one date of a backtest or one point of a frontier, whose question has the only report."""
    return bool((run.read_json(RUN) or {}).get("is_member"))


def is_litter(path: str) -> bool:
    """Whether a file is one that a desktop leaves in any folder that it shows."""
    return bool(_LITTER.fullmatch(path.rpartition("/")[2]))


def _evident_kind(folder: Folder, names: set[str]) -> str | None:
    """The command that wrote a folder, judged without its run.json. A copy of a study alone is no evidence."""
    if stored_study(folder) is None:
        return None
    for name, kind in _WRITTEN_ONLY_BY.items():
        if name in names:
            return kind
    return "run" if RUN in names else None
