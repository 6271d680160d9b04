"""Open the folder of a question, and of each study that is run to answer it.

Reads   what the folder already holds.
Does    lock it, and refuse to overwrite the answer to another question.
Stores  `run.json` with the request, `study.json`, and at the end the answer's tables, `result.json` and report.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from branchwise.errors import InputError
from branchwise.models.study import Study
from branchwise.models.study.resolving import Resolved
from branchwise.runs import write_report
from branchwise.store import layout, tables
from branchwise.store.folder import Folder, digest
from branchwise.store.lock import locked
from branchwise.store.migrations import in_former_keys
from branchwise.tasks.progress import listener
from branchwise.tasks.runs.naming import content_label, default_folder, identity
from branchwise.tasks.runs.opening import as_recorded, opened
from branchwise.version import __version__


@dataclass(frozen=True)
class Question:
    """All that a user has asked, checked as far as can be done at once."""

    kind: str
    study: Study  # resolved
    request: dict[str, Any]
    warnings: Sequence[str] = ()
    files: Mapping[str, bytes] = field(default_factory=dict)  # that its steps will read from its folder
    skipped: Mapping[str, str] = field(default_factory=dict)  # the usual shocks that a stress leaves out, and why
    reading: Sequence[dict[str, Any]] = ()  # the ledger of the files that it read
    currency: str | None = None

    def noting(self, notes: Sequence[str]) -> "Question":
        return replace(self, warnings=[*notes, *self.warnings])

    def with_study(self, written: Callable[[dict[str, Any]], dict[str, Any]]) -> "Question":
        """The same question, with the study in its request `written` in another way, if it has one."""
        if "study" not in self.request:
            return self
        return replace(self, request=self.request | {"study": written(self.request["study"])})

    def default_folder(self) -> Folder:
        """The question's own folder, so that asking it again continues it."""
        request = self.with_study(in_former_keys).request
        content = [request, content_label(self.study), [digest(file) for file in self.files.values()]]
        label = digest(json.dumps(content, sort_keys=True).encode())[:8]
        return default_folder(self.study.name, f"{self.kind}-{label}")


@contextmanager
def opened_for(folder: Folder, question: Question) -> Iterator[None]:
    question = question.with_study(partial(as_recorded, folder))
    _check(folder, question)  # before the lock file is made in what may be someone else's folder
    with locked(folder):
        _check(folder, question)
        about = {"format_version": layout.FORMAT_VERSION, "kind": question.kind, "version": __version__}
        folder.remove_partial_files()
        about |= {"request": question.request, "warnings": list(question.warnings), "skipped": dict(question.skipped)}
        about |= {"reading": list(question.reading), "currency": question.currency}
        folder.write_json(layout.RUN, about)
        for name in layout.ANSWER:
            folder.remove(name)
        folder.write_json(layout.STUDY, question.study.plain())
        for name, content in question.files.items():
            folder.write(name, content)
        yield


def _check(folder: Folder, question: Question) -> None:
    if (about := layout.description(folder)) is None:
        return
    if about["kind"] != question.kind:
        raise InputError(f"{folder.url} holds the output of `branchwise {about['kind']}`. Choose another folder.")
    if about.get("is_damaged"):  # the request is lost, so only the study can tell
        stored, asked = identity(layout.stored_study(folder) or {}), identity(question.study.plain())
    else:
        stored, asked = about["request"], json.loads(json.dumps(question.request))
    if differing := [key for key in asked if stored.get(key) != asked[key]]:
        raise InputError(
            f"{folder.url} holds another {question.kind}, which differs in {', '.join(differing[:5])}. "
            "Choose another folder, or delete that one."
        )


def require_fund(is_fund: bool, question: str) -> None:
    if not is_fund:
        raise InputError(f"{question} is of a fund's mix and wealth, but the model lacks the variable hold or wealth.")


def request_of(folder: Folder) -> dict[str, Any]:
    return dict(folder.read_json(layout.RUN)["request"])


def prepare_member(parent: Folder, name: str, study: Study, resolved: Resolved) -> Folder:
    """A run folder inside a question's. If the data behind it has changed, it starts afresh."""
    member = parent / name
    if (about := layout.description(member)) and about.get("study") != study.plain():
        member.remove(layout.RESULT)
        described = {"format_version": layout.FORMAT_VERSION, "kind": "run", "study": study.plain()}
        member.write_json(layout.RUN, described)
    with opened(member, study, resolved, is_member=True):
        return member


def store_answer(folder: Folder, result: dict[str, Any], frames: Mapping[str, pd.DataFrame]) -> None:
    for name, frame in frames.items():
        folder.write(f"{name}.parquet", tables.encode({str(column): frame[column] for column in frame}))
    about, name = folder.read_json(layout.RUN), folder.read_json(layout.STUDY)["name"]
    warnings = list(dict.fromkeys([*result["warnings"], *about["warnings"]]))
    known = {"kind": about["kind"], "name": name, "currency": about.get("currency")}
    folder.write_json(layout.RESULT, known | result | {"warnings": warnings})
    listener().doing("report")
    write_report(folder.url)


def gathered_warnings(members: Mapping[str, Sequence[str]]) -> list[str]:
    """Each kind once, with where it arose. Warnings that differ only in their figures are of one kind."""
    kinds: dict[str, tuple[str, list[str]]] = {}
    for label, warnings in members.items():
        for warning in warnings:
            kinds.setdefault("".join(filter(str.isalpha, warning)), (warning, []))[1].append(label)
    gathered = []
    for warning, (first, *others) in kinds.values():
        gathered.append(f"At {first} and {len(others)} more: {warning}" if others else f"At {first}: {warning}")
    return gathered
