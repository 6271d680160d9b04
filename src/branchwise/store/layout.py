"""Where things stand in a run folder, and which folders may be written to."""

import re
from typing import Any

from branchwise.errors import InputError
from branchwise.store.folder import PARTIAL, Folder
from branchwise.store.lock import LOCK

FORMAT_VERSION = 1
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory|\.ipynb_checkpoints", re.IGNORECASE)
RUN, STUDY, RESULT, REPORT = "run.json", "study.json", "result.json", "report.html"
WORKBOOK = "report.xlsx"
ANSWER = (RESULT, REPORT, WORKBOOK)
EVALUATION, LEARNING, COMPARISON = "evaluation", "learning", "comparison"


def iteration_name(number: int) -> str:
    return f"iterations/{number:03}"


def iterations(run: Folder) -> list[int]:
    """The numbers of those that have begun. Whatever else stands beside them is not ours."""
    names = (name for name in (run / "iterations").names() if name.isascii() and name.isdigit())
    ours = (name for name in names if iteration_name(int(name)) == f"iterations/{name}")
    return sorted(int(name) for name in ours if run.has(f"iterations/{name}/tree.parquet"))


def remove_iteration(run: Folder, number: int) -> None:
    """Only the files that its receipts name. Its tree goes last, so that an interrupted removal is finished later."""
    folder = run / iteration_name(number)
    for name in (folder / "receipts").names():
        receipt = folder.read_json(f"receipts/{name}")
        if isinstance(receipt, dict) and receipt.keys() == {"key", "files", "summary"}:
            for file in (*receipt["files"], f"receipts/{name}"):
                folder.remove(file)
    folder.remove("tree.parquet")
    folder.remove_empty_folders()


def round_name(number: int) -> str:
    return f"round-{number}"


def date_name(stage: int) -> str:
    return f"stage-{stage:02}"


def replication_name(number: int) -> str:
    return f"replications/{number:03}"


def description(folder: Folder) -> dict[str, Any] | None:
    """The folder's run.json, or None if the folder is empty. Anything else is refused."""
    about = folder.read_json(RUN)
    if not isinstance(about, dict) or "format_version" not in about:
        if not all(name == LOCK or PARTIAL.search(name) or _LITTER.fullmatch(name) for name in folder.names()):
            raise InputError(f"{folder.url} holds other files, and no readable {RUN}. Choose an empty or a new folder.")
        return None
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder.url} was written by a newer Branchwise, in format {about['format_version']}. Upgrade."
        )
    return about
