"""Which study a deployed run takes: its file, its form, or else the deployment's default.

That default is kept in the form, as the default of `study_file`, and not among the deployment's parameters. The server
would merge those into every run, so a script that gives only a `study` could not be told from one that gives both.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from prefect.client.schemas.responses import DeploymentResponse
from pydantic import Field

from branchwise.errors import InputError
from branchwise.evaluation.settings import FORMER_PATHS
from branchwise.flows.serving.attending import current_run
from branchwise.flows.serving.places import study_on_worker
from branchwise.inputs.settings import dotted, validated
from branchwise.models.study import Study
from branchwise.models.study.loading import BUILT_IN

# `prefect deploy` builds the form from this annotation.
StudyFile = Annotated[str, Field(json_schema_extra={"default": os.environ.get("BRANCHWISE_STUDY", "")})]
_HOW_TO_CONFIGURE = "Set one with `branchwise up --study FILE` or `branchwise deploy --study FILE`, or give study_file."


def configured_study(deployment: DeploymentResponse) -> str:
    fields = (deployment.parameter_openapi_schema or {}).get("properties", {})
    return str(fields.get("study_file", {}).get("default") or "")


@dataclass(frozen=True)
class Choice:
    file: str  # empty where the form is the whole study
    form: Study
    edits: dict[str, Any]  # what was set in the form, by dotted key
    is_given: bool  # false where there is no file, no default, and no study in the form

    @classmethod
    def of(cls, file: str, form: Study) -> "Choice":
        """Choose the study from the parameters of the current flow run."""
        client, run = current_run()
        sent = run.parameters.get("study") or {}
        edits = form_edits(sent)
        if not file and not is_own_study(sent) and run.deployment_id:
            file = configured_study(client.read_deployment(run.deployment_id))
        return cls(file, form, edits, bool(file) or is_own_study(sent))

    @property
    def name(self) -> str:
        """The run's name. It is labelled a demonstration unless the fund or the market is the user's own."""
        name = Path(self.file).stem if self.file else self.form.name
        has_own_models = (self.form.market, self.form.portfolio) != (Study().market, Study().portfolio)
        return name if has_own_models or self.file not in ("", *BUILT_IN) else f"{name} (demonstration)"

    def load(self, overrides: dict[str, Any]) -> tuple[Study, list[str]]:
        """The study, and what its report must say about it."""
        if self.is_given:
            return study_on_worker(self.file or self.form, (self.edits if self.file else {}) | overrides), []
        if current_run()[1].auto_scheduled:
            raise InputError(
                f"No study is configured, and a schedule never runs the demonstration. {_HOW_TO_CONFIGURE}"
            )
        note = f"This is the frc demonstration, and not your fund: no study is configured. {_HOW_TO_CONFIGURE}"
        return study_on_worker(self.form, overrides), [note]


def form_edits(sent: dict[str, Any]) -> dict[str, Any]:
    """What was given in the parameter `study`, by dotted key. It arrives in one of three shapes.

    The UI's page for a run sends the whole form, in which only what differs from the defaults was given. Its dialog for
    a schedule sends what was typed, and null for every optional key. A script sends just what it means.
    """
    if _is_from_dialog(sent):
        return {key: value for key, value in dotted(sent).items() if value is not None}
    if not _is_whole(sent):
        return dotted(sent)
    usual, values = dotted(Study().plain()), dotted(validated(Study, sent).plain())
    if "bound_paths" not in sent["evaluation"]:  # a schedule keeps the form of the release that it was made in
        usual["evaluation.paths"] = FORMER_PATHS
    return {key: value for key, value in values.items() if key not in usual or value != usual[key]}


def is_own_study(sent: dict[str, Any]) -> bool:
    """Whether `study`, given with no file, takes the place of the default study and does not just change it.

    The dialog for a schedule does not show the default, so its empty `study_file` says nothing.
    """
    edits = form_edits(sent)
    return bool(edits.keys() & {"name", "portfolio.model"} if _is_from_dialog(sent) else edits)


def _is_whole(sent: dict[str, Any]) -> bool:
    return sent.keys() >= Study.model_fields.keys()


def _is_from_dialog(sent: dict[str, Any]) -> bool:
    return not _is_whole(sent) and None in sent.get("files", {}).values()
