"""Where things stand in a run folder, and which folders may be written to."""

from typing import Any

from branchwise.errors import InputError
from branchwise.store.folder import PARTIAL, Folder
from branchwise.store.lock import LOCK

FORMAT_VERSION = 1
RUN, STUDY, RESULT, REPORT = "run.json", "study.json", "result.json", "report.html"
EVALUATION, LEARNING = "evaluation", "learning"


def iteration_name(number: int) -> str:
    return f"iterations/{number:03}"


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
        if any(name != LOCK and not name.endswith(PARTIAL) for name in folder.names()):
            raise InputError(f"{folder.url} holds other files, and no readable {RUN}. Choose an empty or a new folder.")
        return None
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder.url} was written by a newer Branchwise, in format {about['format_version']}. Upgrade."
        )
    return about
