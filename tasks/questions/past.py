"""What was known at one date of a backtest, and what happened next.

Reads   the history up to the date, and then up to the next. Later rows are never parsed.
Does    fit the market, and take it through the real returns and rates that followed.
Stores  both, in its receipt.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from branchwise.errors import InputError
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.parsing.text import read_bytes
from branchwise.inputs.settings import validated
from branchwise.models.scenarios.realised import realised_history
from branchwise.models.scenarios.stresses import likeliest
from branchwise.models.study import Study
from branchwise.models.study.building import build_market
from branchwise.models.study.instance import Instance
from branchwise.models.study.paths import data_files
from branchwise.models.study.resolving import Resolved, resolve
from branchwise.store.folder import digest
from branchwise.tasks.caching.covering import FUND
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress


def known_at(study: Study, month: int) -> Resolved:
    if study.market.history:
        study = study.model_copy(update={"market": study.market.model_copy(update={"last": month_name(month)})})
    try:
        return resolve(study, known_until=month)
    except InputError as error:
        raise InputError(f"With what was known in {month_name(month)}: {error}") from None


def jobs(place: Place, request: Mapping[str, Any], months: Sequence[int]) -> list[Job]:
    """A job for each of `months`. The last has no period after it."""
    files = [*data_files(request["study"]), *request["returns"]]
    facts = {key: request[key] for key in ("study", "returns", "columns")}
    facts["files"] = [digest(read_bytes(Path(file))) for file in files]
    ends = [*months[1:], None]
    return [
        place.job("past", FUND, (), part, len(months), month=month, end=ends[part], **facts)
        for part, month in enumerate(months)
    ]


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    facts = inputs.facts
    study, month, end = validated(Study, facts["study"]), facts["month"], facts["end"]
    resolved = known_at(study, month)
    section = resolved.study.plain()["market"]
    market = build_market(section)
    if list(market.assets) != list(instance.problem.market.assets):
        raise InputError(
            f"In {month_name(month)} the history gives the assets {', '.join(market.assets)}, which are not those of "
            "the first date. Choose them in market.columns."
        )
    known = {"market": section, "fit": resolved.fit and asdict(resolved.fit), "warnings": resolved.warnings}
    if end is None:
        return {}, known
    record = realised_history(study, market, facts["returns"], facts["columns"], end)[0]
    scenario = record.scenario(market, month, end)
    steps = likeliest(market, scenario)
    growth = [returns[:, 0].tolist() for _, returns in steps]
    closing = dict(zip(market.states, steps[-1][0][:, 0].tolist(), strict=True))
    return {}, known | {"growth": growth, "steps_at_once": scenario.steps, "closing": closing}
