"""A flow run's one summary in the Prefect UI. It is rewritten as the run goes, and by a retry."""

import base64
import contextlib
import io
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from prefect import get_run_logger
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate

from branchwise.flows.serving.attending import current_run
from branchwise.flows.serving.liveness import SERVER_TROUBLE
from branchwise.flows.serving.reports import SUMMARY, report_address, summaries_of
from branchwise.flows.serving.server import is_temporary
from branchwise.report import markdown
from branchwise.runs import open_run
from branchwise.sampling.stopping import EXPLANATIONS, Iteration, stop_reason
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.progress import Listener, listener, listening

_QUIET_SECONDS = 5  # between two changes that only name another step


@contextlib.contextmanager
def summarised(folder: Folder) -> Iterator[None]:
    """Keep the summary of the work on `folder`, unless this flow run is keeping it already."""
    outer = listener()
    if isinstance(outer, _Summary) and outer.run.id == current_run()[1].id:
        yield
        return
    summary = _Summary(folder, outer)
    summary.show("Starting")
    try:
        with listening(summary):
            yield
    except BaseException as error:
        reason = f"It failed: {error}" if isinstance(error, Exception) else "It was interrupted."
        summary.show("Stopped", [markdown.text(reason), "What it had finished is kept. A retry goes on from there."])
        raise
    summary.conclude()


class _Summary(Listener):
    """A listener that keeps a run's summary in the UI.

    It passes all that it hears on to the listener `outer`, such as the terminal.
    """

    def __init__(self, folder: Folder, outer: Listener) -> None:
        self._client, self.run = current_run()
        self._folder, self._outer, self._log = folder, outer, get_run_logger()
        self._study, self._has_ui = instance_of(folder).study, not is_temporary()
        self._about = folder.read_json(layout.RUN) or {}  # a replication has none
        self._history: Sequence[Iteration] = ()
        self._reused_iterations, self._reused_parts, self._reached = list[bool](), list[str](), ""
        self._chart, self._shown = "", 0.0
        self._artifact = next((summary.id for summary in summaries_of(self._client, self.run.id)), None)

    def doing(self, what: str) -> None:
        self._outer.doing(what)
        if self._has_ui and time.monotonic() - self._shown > _QUIET_SECONDS:
            self.show(self._standing(), [f"Now: {markdown.text(what)}"])

    def reached(self, done: int, total: int, what: str) -> None:
        self._outer.reached(done, total, what)
        self._reached = f"{done} of {total}: {what}"
        self._log.info(self._reached)
        self.show(self._standing())

    def reused(self, what: str) -> None:
        self._outer.reused(what)
        self._log.info(f"Reused {what}, which had already finished.")
        self._reused_parts.append(what)

    def finished(self, run: str, history: Sequence[Iteration], is_reused: bool) -> None:
        self._outer.finished(run, history, is_reused)
        if run != self._folder.url:
            return
        last = history[-1]
        self._history, self._reused_iterations = history, [*self._reused_iterations[: len(history) - 1], is_reused]
        figures = f"objective {last.objective:.6g}, root EVPI {last.evpi:.4g}, deciding EVPI {last.watched:.4g}"
        self._log.info(f"Iteration {last.number}{' was reused' if is_reused else ''}: {figures}")
        if self._has_ui and self._about and len(history) > 1 and not layout.is_member(self._folder):
            self._chart = _chart(history, is_fund=bool(self._about["inputs"]["size"]["assets"]))
        self.show(self._standing())

    def _standing(self) -> str:
        if self._about.get("kind", "run") != "run":
            return self._reached or "Working"
        sampling, done = self._study.sampling, len(self._history)
        if done and stop_reason(self._history, sampling):
            return f"The loop has ended at iteration {done} of at most {sampling.iterations}"
        return f"Iteration {done + 1} of at most {sampling.iterations}"

    def conclude(self) -> None:
        if not self._about:
            self.show("Finished", [self._why_it_stopped(self._folder.read_json(layout.RESULT)["stop_reason"])])
            return
        stored = open_run(self._folder.url)
        result, has_report = stored.result, self._folder.has(layout.REPORT)
        address = has_report and report_address(self._client, self.run.id)
        body = [f"**[Open the report]({address})**"] if address else []
        if stored.kind == "run":
            body += [self._why_it_stopped(result["stop_reason"]), *markdown.advice(result)]
        else:
            body += markdown.answer(stored.kind, result)
        if compared := (self._folder / layout.COMPARISON).read_json(layout.RESULT):
            body += ["### Since the run before", markdown.text(compared["verdict"])]
        count = len(result["warnings"])
        standing = f"Finished, with {count or 'no'} warning{'' if count == 1 else 's'}"
        self.show(standing, body + markdown.warnings(result["warnings"]))

    def _why_it_stopped(self, reason: str) -> str:
        most = self._study.sampling.iterations
        return f"It stopped at iteration {len(self._history)} of at most {most}, because {EXPLANATIONS[reason]}."

    def show(self, standing: str, body: Sequence[str] = ()) -> None:
        self._shown = time.monotonic()
        parts = [f"## {markdown.text(self.run.name)}", f"**{markdown.text(standing)}.**", *body]
        if self._history:
            parts += [*markdown.iterations(self._history, self._reused_iterations, self._study.sampling), self._chart]
        if self._reused_parts:
            parts.append(f"Reused from an earlier attempt: {markdown.text('; '.join(self._reused_parts))}.")
        parts.append(f"Folder: {markdown.code(self._folder.url)}")
        self._put("\n\n".join(filter(None, parts)), markdown.text(standing))

    def _put(self, data: str, description: str) -> None:
        """The run matters more than its summary, so it goes on if the server cannot take this."""
        content: dict[str, Any] = {"data": data, "description": description, "metadata_": {"folder": self._folder.url}}
        with contextlib.suppress(*SERVER_TROUBLE):
            if self._artifact:
                self._client.update_artifact(self._artifact, ArtifactUpdate(**content))
            else:
                new = ArtifactCreate(key=SUMMARY, type="markdown", flow_run_id=self.run.id, **content)
                self._artifact = self._client.create_artifact(new).id


def _chart(history: Sequence[Iteration], is_fund: bool) -> str:
    """Markdown for the chart. The UI can only fetch an address, so the address holds the image."""
    from branchwise.report.figures.loop import history_figure

    picture = io.BytesIO()
    history_figure([asdict(iteration) for iteration in history], is_fund).savefig(picture, format="png", dpi=80)
    address = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f"![Objective, EVPI, scenarios and allocation by iteration]({address})"
