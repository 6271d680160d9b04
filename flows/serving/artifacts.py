"""What the Prefect UI shows of a run: progress, a table and a chart of the iterations, and the advice."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from prefect.artifacts import (
    create_image_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)

from branchwise.flows.serving.server import is_temporary
from branchwise.report import answers
from branchwise.sampling.stopping import EXPLANATIONS, Iteration
from branchwise.store.folder import Folder
from branchwise.store.stored import open_run


def _figure(value: float) -> float | str:
    """Table artifacts cannot hold infinity."""
    return float(f"{value:.6g}") if math.isfinite(value) else "infinite"


class Board:
    """The artifacts of one flow run."""

    def __init__(self) -> None:
        self._progress: Any = None

    def advance(self, share: float) -> None:
        """The last tenth is kept for the tests and the report."""
        if self._progress is None:
            self._progress = create_progress_artifact(0.0, description="Progress")
        update_progress_artifact(self._progress, 90 * share)

    def show(self, history: Sequence[Iteration], most: int) -> None:
        number = len(history)
        self.advance(number / most)
        rows = [
            {"iteration": one.number, "objective": _figure(one.objective), "EVPI": _figure(one.evpi)}
            | {"scenarios": one.scenarios}
            | {f"hold {asset}": _figure(amount) for asset, amount in one.first_stage.items()}
            for one in history
        ]
        create_table_artifact(rows, key="iterations", description=f"After iteration {number}")
        if not is_temporary():  # which has no UI
            from branchwise.figures.drawing import history_figure

            picture = io.BytesIO()
            history_figure([asdict(one) for one in history]).savefig(picture, format="png", dpi=80)
            # An image artifact is only an address, so the address holds the image.
            address = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
            create_image_artifact(address, key="convergence", description=f"After iteration {number}")

    def conclude(self, folder: Folder) -> None:
        """The answer to a question."""
        answer = open_run(folder.url)
        lead, tables = answers.summary(answer.kind, answer.result)
        for title, (header, rows) in tables.items():
            table = [dict(zip(header, map(str, row), strict=True)) for row in rows]
            about = f"{title}. {lead} Report: `{answer.result['report']}`"
            create_table_artifact(table, key=f"{answer.kind}-{title.split()[-1].lower()}", description=about)
        self.complete()

    def complete(self) -> None:
        self.advance(1)
        update_progress_artifact(self._progress, 100.0)

    def finish(self, folder: Folder) -> None:
        run = open_run(folder.url)
        rows = [{"asset": asset} | {k: _figure(v) for k, v in row.items()} for asset, row in run.allocation.iterrows()]
        verdict = (run.result["out_of_sample"] or {}).get("verdict", "")
        about = f"What to hold today. Stopped because {EXPLANATIONS[run.result['stop_reason']]}. {verdict}"
        about += "" if run.about.get("is_member") else f" Report: `{run.result['report']}`"
        create_table_artifact(rows, key="allocation", description=about)
        self.complete()
