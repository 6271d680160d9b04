"""Turn what a stress asks for into cases, each a stress scenario or a market, before any of it is run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from branchwise.contracts import Market
from branchwise.errors import InputError
from branchwise.inputs.history.files import month_of
from branchwise.inputs.market.scenario_set import read_scenarios, sheet_names
from branchwise.inputs.names import listed, plain, slug
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.reading import Reading
from branchwise.inputs.settings import validated
from branchwise.models.markets.risk_factors import risk_factors_today
from branchwise.models.plugins import refuse_changed_plugins
from branchwise.models.scenarios import stresses
from branchwise.models.scenarios.realised import history_to_repeat, unrecorded
from branchwise.models.study import Study
from branchwise.models.study.building import build_market
from branchwise.models.study.instance import Instance
from branchwise.models.study.loading import changed, load_study
from branchwise.models.study.reading import StudyFiles
from branchwise.numerics.arrays import Floats
from branchwise.runs import StoredRun
from branchwise.sampling.conditioning import StressScenario
from branchwise.scengen.problem import Problem
from branchwise.store import layout
from branchwise.store import stress_scenarios as stress_scenarios
from branchwise.store.artifact import read_checked
from branchwise.store.values import VALUE
from branchwise.tasks.evaluation.tuning import tuned_rules
from branchwise.tasks.questions.folders import Question, require_fund
from branchwise.tasks.questions.stress import SCENARIO, VALUES, case_name

_OF_THE_TEST = ("seed", "evaluation.paths", "evaluation.shortfall_below", "evaluation.doubt")
_RATES_ALONE = (
    "This run has absolute returns, so assets that are not priced from the curve expect no less when rates fall. That "
    "makes lower rates look kind in the long run: go by the first year, or run the study with premia over cash."
)
_LACKING = {
    "equities": "No asset is known to be of that kind. Say which are, as --set market.asset_kinds.NAME=equities.",
    "rates": "This market has no interest rates.",
    "inflation": "This market has no inflation.",
}


@dataclass(frozen=True)
class Stresses:
    """What the user asked for. With nothing, every named shock that the market can take."""

    shocks: Sequence[str] = ()
    first: str | None = None
    last: str | None = None
    returns: Sequence[str | Path] = ()
    market: Study | str | Path | None = None
    scenarios: Sequence[str | Path] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    overrides: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Case:
    name: str
    description: str
    scenario: StressScenario = field(default_factory=StressScenario)
    market: dict[str, Any] | None = None


def stress_question(run: StoredRun, asked: Stresses) -> Question:
    require_fund(run.result.get("is_fund", True), "A stress test")
    of_test, of_reading, of_market = _sorted_overrides(asked.overrides)
    study = changed(validated(Study, run.finished_study()), of_test)
    original = changed(validated(Study, run.about["study"]), of_reading)
    refuse_changed_plugins(run.finished_study(), run.about.get("plugins", {}))
    values = read_checked(run.folder / layout.LEARNING, VALUE) if run.has_value_function else None
    problem, reading = Instance(study).problem, Reading(original.files)
    kinds, skipped = original.market.kinds_of(problem.market.assets), dict[str, str]()
    cases = [
        *(_shock(problem, kinds, text, reading) for text in asked.shocks),
        *_history(problem, original, asked, reading),
        *_other_market(problem, study, asked.market, of_market, reading),
        *_scenario_set(problem, kinds, asked, reading),
    ]
    if not cases:
        cases, skipped = usual_cases(problem, kinds, reading)
    cases.insert(0, _Case("own market", "The study's own market, for comparison."))
    has_absolute_returns = study.market.model == "assumptions" and study.market.parameters.get("returns") == "absolute"
    if has_absolute_returns and any("long_rate" in case.scenario.risk_factors for case in cases):
        reading.warn(_RATES_ALONE)
    described, files = [], {}
    for number, case in enumerate({case.name: case for case in cases}.values()):
        paths = study.evaluation.paths or Study().evaluation.paths
        if (rows := case.scenario.shape[0]) > 1:
            paths = min(rows, paths) if "evaluation.paths" in asked.overrides else rows
        described.append({"name": case.name, "description": case.description, "paths": paths, "market": case.market})
        described[-1]["is_own"] = not case.scenario.shape[1] and case.market in (None, study.plain()["market"])
        files[f"{case_name(number)}/{SCENARIO}"] = stress_scenarios.encode(case.scenario)
    request = {"run": run.folder.url, "cases": described, "advice": stored_advice(run) | {"learnt": bool(values)}}
    files |= {VALUES: values} if values else {}
    return Question("stress", study, request, reading.warnings, files, skipped, reading.ledger(), run.currency)


def _sorted_overrides(overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """The keys that change the test, those that change how the cases are read, and those that make another market."""
    of_test, of_reading, of_market = {}, {}, {}
    for key, value in overrides.items():
        if key in _OF_THE_TEST:
            of_test[key] = value
        elif key.startswith("market.asset_kinds"):
            of_reading[key] = value
        elif key.partition(".")[0] == "files":
            of_reading[key] = of_market[key] = value
        elif key.partition(".")[0] == "market":
            of_market[key] = value
        else:
            raise InputError(
                f"A stress follows the stored policy, so {key} cannot change. "
                f"These can: market.*, {listed(_OF_THE_TEST)}."
            )
    return of_test, of_reading, of_market


def stored_advice(run: StoredRun) -> dict[str, Any]:
    result = run.result
    rules = {"rules": tuned_rules(result)} if result.get("rule") else {}
    return rules | {
        "first_stage": result["first_stage"],
        "today": list(result["today"].values()),
        "cvar_weight": result["risk"]["cvar_weight"],
        "maximise": result["sense"] == "maximise",
        "mix": (result["out_of_sample"] or {}).get("fixed_mix_weights"),
    }


def usual_cases(problem: Problem, kinds: stresses.Kinds, reading: Reading) -> tuple[list[_Case], dict[str, str]]:
    """The usual shocks that the market can take, and the reason for each that it cannot."""
    cases, skipped = [], {}
    for name in stresses.usual_shocks(problem.market):
        if not stresses.variables(problem.market, kinds, name):
            skipped[name] = _LACKING.get(name, "This market has no such risk factor.")
            continue
        try:
            cases.append(_shock(problem, kinds, name, reading))
        except InputError as error:  # such as rates that cannot fall so far
            skipped[name] = str(error)
    notes = [f"The usual shock to {name} was skipped. {why}" for name, why in skipped.items()]
    if not cases:
        advice = f"No usual shock fits this market. Name one, as --shock {problem.assets[-1]}=-40%."
        raise InputError("\n".join([advice, *notes]))
    for note in notes:
        reading.warn(note)
    return cases, skipped


def _shock(problem: Problem, kinds: stresses.Kinds, text: str, reading: Reading) -> _Case:
    """NAME or NAME=CHANGE, or several of those with commas between, which then strike together."""
    changes, years = {}, max(min(problem.periods[0], 1), problem.market.step)
    usual = {plain(name): size for name, size in stresses.usual_shocks(problem.market).items()}
    for part in text.split(","):
        name, _, size = (piece.strip() for piece in part.partition("="))
        struck = stresses.named_variables(problem.market, kinds, name)
        unknown = [asset for asset in problem.assets if not kinds[asset]]
        if unknown and slug(name) == kinds.get(struck[0]):
            reading.warn(
                f"Nothing says what kind of asset {listed(unknown, 'or')} is, so a shock to {name} reaches that "
                "only through its correlations. Say so in market.asset_kinds."
            )
        try:
            changes[name] = float(size.rstrip("%")) / (100 if "%" in size else 1) if size else usual[plain(name)]
        except (ValueError, KeyError):
            raise InputError(f"The shock {part} has no size that can be read. Write it as {name}=-20%.") from None
    scenario, today = stresses.shock(problem.market, kinds, changes, years), risk_factors_today(problem.market)
    moves = [f"{asset} returns {growth[0, 0] - 1:+.0%}" for asset, growth in scenario.growth.items()]
    moves += [
        f"{n.replace('_', ' ')} goes from {today[n]:.1%} to {level[0, 0]:.1%}"
        for n, level in scenario.risk_factors.items()
    ]
    title = ", ".join(f"{name} {100 * change:+.3g}%" for name, change in changes.items())
    said = f"In the first {12 * years:g} months, {listed(moves)}. The rest moves as the market then implies."
    return _Case(title, said, scenario)


def _history(problem: Problem, original: Study, asked: Stresses, reading: Reading) -> Iterator[_Case]:
    if asked.first is None:
        if asked.last or asked.returns:
            raise InputError("A stretch of history needs the month at whose end it starts. Give --from.")
        return
    start, until = month_of(str(asked.first), "--from"), month_of(str(asked.last), "--to") if asked.last else None
    whole = original.model_copy(update={"market": original.market.model_copy(update={"first": None})})
    files = [str(Path(file).resolve()) for file in asked.returns]
    record, read = history_to_repeat(whole, problem.market, files, asked.columns if files else {}, until)
    end = min(until or record.last, start + round(12 * problem.times[-1]))
    scenario = record.scenario(problem.market, start, end)
    end = start + scenario.shape[1] * record.months_at_once(problem.market)
    reading.absorb(read)
    said = f"What happened from {month_name(start)} to {month_name(end)} happens again from today."
    yield _Case(
        f"{month_name(start)} to {month_name(end)}", said + _the_rest(problem, scenario, "history", reading), scenario
    )


def _other_market(
    problem: Problem, own: Study, source: Study | str | Path | None, overrides: Mapping[str, Any], reading: Reading
) -> Iterator[_Case]:
    if source is None and not any(key.startswith("market") for key in overrides):
        return
    if source is None and overrides.get("market.parameters.returns") == "absolute":
        overrides = {"market.parameters.returns_horizon": None, **overrides}  # which the stored run has written out
    study = changed(own if source is None else source if isinstance(source, Study) else load_study(source), overrides)
    section, files = study.plain()["market"], StudyFiles(study)
    files.read_market(section)
    other: Market = build_market(section)
    for years in problem.periods:
        if abs(years / other.step - round(years / other.step)) > 1e-3:
            raise InputError(
                f"The run has a period of {years:g} years, but the other market moves in steps of {other.step:.4g}."
            )
    lacking = [asset for asset in problem.assets if asset not in stresses.shared_assets(problem.market, other)]
    reading.absorb(files.reading)
    if lacking:
        reading.warn(_lacking("other market", lacking))
    name = "changed market" if source is None else f"market of {study.name}"
    yield _Case(name, f"Returns and rates come from the {name}, which the policy does not know.", market=section)


def _scenario_set(problem: Problem, kinds: stresses.Kinds, asked: Stresses, reading: Reading) -> Iterator[_Case]:
    figures: dict[str, Floats] = {}
    sources: dict[str, str] = {}
    for path, sheet, names in _sheets(problem.market, kinds, asked, reading):
        for name in names:
            if name in sources:
                raise InputError(
                    f"Both {sources[name]} and {sheet} may be {name}. Choose one with --column {name}=SHEET."
                )
        values = read_scenarios(
            path, sheet, int(np.ceil(problem.times[-1])), names[0] in problem.market.assets, reading
        )
        figures, sources = figures | dict.fromkeys(names, values), sources | dict.fromkeys(names, sheet)
    if not figures:
        return
    if len({len(values) for values in figures.values()}) > 1:
        counts = listed(f"{sources[name]} has {len(values):,}" for name, values in figures.items())
        raise InputError(f"Each variable needs a row for every scenario, but {counts}.")
    years = min(values.shape[1] for values in figures.values())
    scenario = stresses.yearly(problem.market, {name: values[:, :years] for name, values in figures.items()})
    said = f"The set gives {listed(f'{name} ({sheet})' for name, sheet in sources.items())} for {years} years."
    yield _Case("scenario set", said + _the_rest(problem, scenario, "scenario set", reading), scenario)


def _sheets(
    market: Market, kinds: stresses.Kinds, asked: Stresses, reading: Reading
) -> Iterator[tuple[Path, str, list[str]]]:
    """Each sheet that is used, with the variables that it stands for."""
    chosen = (
        {plain(sheet): stresses.named_variables(market, kinds, name) for name, sheet in asked.columns.items()}
        if asked.scenarios
        else {}
    )
    taken, sheets_seen = {name for names in chosen.values() for name in names}, set()
    for source in asked.scenarios:
        name, _, file = ("", "", str(source)) if Path(source).exists() else str(source).rpartition("=")
        path = Path(file)
        if not path.is_file():
            raise InputError(f"{path} does not exist. Give a scenario file as FILE, or as NAME=FILE.")
        sheets = sheet_names(path)
        if name and len(sheets) > 1:
            raise InputError(f"{path.name} has several sheets. Give it alone, with --column {name}=SHEET.")
        guessed = {
            sheet: [variable for variable in stresses.guessed_variables(market, kinds, sheet) if variable not in taken]
            for sheet in sheets
        }
        meant = {
            s: stresses.named_variables(market, kinds, name) if name else chosen.get(plain(s), guessed[s])
            for s in sheets
        }
        sheets_seen |= set(map(plain, sheets))
        if not any(meant.values()):
            raise InputError(
                f"Nothing says what {listed(sheets)} in {path.name} stands for. Say so, as --column "
                f"{market.assets[-1]}={sheets[0]}."
            )
        if unused := [sheet for sheet, names in meant.items() if not names]:
            for sheet in unused:
                reading.open_account(path.name, sheet, "scenarios", "nothing says what it stands for")
            reading.warn(
                f"These sheets of {path.name} are not used: {listed(unused)}. Assign one with --column NAME=SHEET."
            )
        yield from ((path, sheet, names) for sheet, names in meant.items() if names)
    for sheet in asked.columns.values():
        if asked.scenarios and not asked.returns and plain(sheet) not in sheets_seen:
            raise InputError(f"--column names the sheet {sheet}, which no scenario file has.")


def _the_rest(problem: Problem, scenario: StressScenario, source: str, reading: Reading) -> str:
    if lacking := [
        asset for asset in unrecorded(problem.market, scenario.growth, scenario.risk_factors) if asset in problem.assets
    ]:
        reading.warn(_lacking(source, lacking))
    is_short = scenario.steps * scenario.shape[1] * problem.market.step < problem.times[-1] - 1e-6
    return " The study's own market takes over from there." if is_short else ""


def _lacking(source: str, assets: Sequence[str]) -> str:
    return f"The {source} has no returns for {listed(assets)}. The study's market draws them, given the rest."
