"""Results as text. Progress and warnings go to standard error."""

import sys
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from branchwise.inputs.brief import in_brief
from branchwise.inputs.pins import pins_as_toml
from branchwise.report import answers, baselines, board, estimates, explanation, inputs, scheme, sentences, validation
from branchwise.report.cells import Part, amount, figure
from branchwise.report.cells import in_currency as in_currency
from branchwise.sampling.stopping import Iteration
from branchwise.tasks.progress import Listener

_FIRST_STAGE_ROWS, _WIDEST_ROW, _ASSETS_IN_A_LINE, _FEW_WARNINGS = 20, 12, 5, 3


def _console(file: Any = None) -> Console:
    return Console(file=file or sys.stdout, markup=False, highlight=False, emoji=False, soft_wrap=True)


class Terminal(Listener):
    """A line that is rewritten on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        self.shows_iterations = True
        self._errors = _console(sys.stderr)
        self._status = self._errors.status("") if self._errors.is_terminal else None
        self._logged = time.monotonic()

    def __enter__(self) -> Self:
        if self._status:
            self._status.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._status:
            self._status.stop()

    def doing(self, what: str) -> None:
        if self._status:
            self._status.update(Text(what))
        elif what.startswith(("solving ", "pass ")) or time.monotonic() - self._logged > 2:
            self._errors.print(what)
            self._logged = time.monotonic()

    def say(self, line: str) -> None:
        self._errors.print(line)

    def reached(self, done: int, total: int, what: str) -> None:
        self.say(f"{done} of {total}: {what}")

    def reused(self, what: str) -> None:
        if self.shows_iterations:
            self.say(f"reused {what}")

    def finished(self, run: str, history: Sequence[Iteration], is_reused: bool) -> None:
        if "/replications/" in run or not self.shows_iterations:
            return
        iteration = history[-1]
        error = f" +/- {figure(iteration.evpi_standard_error, 2)}" if iteration.evpi_standard_error else ""
        fund = max(iteration.first_stage.values(), default=0)
        held = "  ".join(f"{asset} {amount(value, beside=fund)}" for asset, value in iteration.first_stage.items())
        held = held if len(iteration.first_stage) <= _ASSETS_IN_A_LINE else ""
        figures = f"objective {figure(iteration.objective)}  EVPI {figure(iteration.evpi, 4)}{error}"
        if iteration.first_period_evpi is not None:
            figures += f", first period {figure(iteration.first_period_evpi, 4)}"
        line = f"iteration {iteration.number:<2} {iteration.scenarios:>7,} scenarios  {figures}  {held}".rstrip()
        self._errors.print(f"{line}  (reused)" if is_reused else line)


def _table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, show_header=any(header), header_style="dim", padding=(0, 0, 0, 2))
    for i, name in enumerate(header):
        table.add_column(Text(name), justify="right" if i else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    console = _console()
    console.width = console.width if console.is_terminal else 200
    console.print(f"\n{title}", style="bold")
    console.print(table)


def warn(warnings: Sequence[str], briefly: bool = False) -> None:
    """Print the warnings, which come with the gravest first. Where there is a report, it has the rest."""
    shown, console = warnings[:_FEW_WARNINGS] if briefly else warnings, _console(sys.stderr)
    for warning in shown:
        console.print(f"Warning: {warning}", style="yellow")
    if rest := len(warnings) - len(shown):
        console.print(f"The report has {rest} more, under Warnings. Read them before you act.", style="yellow")


def show_run(result: dict[str, Any]) -> None:
    say = _console().print
    is_fund, tested = sentences.is_fund(result), result["out_of_sample"]
    header, rows = sentences.allocation_table(result)
    if caution := scheme.preferences(result):
        say(f"\n{caution}", style="yellow")
    if is_fund:
        say(f"\n{' '.join([board.standing(result), *board.advice(result)]).strip()}")
    if rows:
        _table("Hold today" if is_fund else "Decide today", header, rows if is_fund else rows[:_FIRST_STAGE_ROWS])
    else:
        say(f"\n{sentences.NOTHING_TODAY}")
    if not is_fund and len(rows) > _FIRST_STAGE_ROWS:
        say("  ... --json and the report give them all.")
    for line in filter(None, (sentences.outside_money(result), sentences.outlook(result), sentences.gap(result))):
        say(line)
    if is_fund and (changes := board.changes_table(result)):
        _table("What that changes", *changes)
    if result.get("decisions"):
        _table(f"{'Other decisions' if is_fund else 'Decisions'}, on average", *sentences.decisions_table(result))
    if not is_fund:
        say(f"\nOn the tree the objective is {figure(result['objective'])}, and EVPI is {figure(result['evpi'], 4)}.")
    if tested and not is_fund:
        say(f"{sentences.tested_alone(tested)} {baselines.bound(result)}")
    elif tested:
        _show_baselines(result)
    _show_parts(scheme.parts(result))
    say(f"\n{sentences.stopping(result)} {sentences.closing(result)}".rstrip())
    say(f"Report: {result['report']}")


def _show_baselines(result: dict[str, Any]) -> None:
    say, tested = _console().print, result["out_of_sample"]
    say(f"\n{baselines.headline(result)} {baselines.timing(result)}".rstrip())
    if result.get("gain_over_current"):
        _table("Where the gain over the current strategy comes from", *baselines.sources_table(result))
    _table(f"On {tested['paths']:,} out-of-sample paths", *baselines.comparison_table(result))
    say(baselines.fixed_mix(tested))
    say(baselines.bound(result))
    if rule := result.get("rule"):
        _table("A rule to adopt", *baselines.rule_table(rule))
        say(baselines.how_to_follow(rule))
        say(baselines.recommendation(rule))


def show_answer(result: dict[str, Any]) -> None:
    lead, tables = answers.summary(result["kind"], result)
    _console().print(lead)
    if result["kind"] == "explain":
        tables = {}
        _show_parts(explanation.parts(result))
    for title, table in tables.items():
        _table(title, *table)
    _console().print(f"\nReport: {result['report']}")


def show_sample(result: dict[str, Any]) -> None:
    lead, tables = answers.summary("sample", result)
    _console().print(lead)
    _table("Bounds", *tables["Bounds"])
    _show_first_stage(result)


def show_check(summary: dict[str, Any]) -> None:
    say = _console().print
    for section in inputs.sections(summary):
        _table(*section)
    if validated := summary["validation"]:
        _show_parts(validation.parts(validated))
        say(f"\n{validation.verdict(validated)}")
    _show_ledger(summary["reading"])
    say(f"\n{inputs.size(summary)}")
    if "page" in summary:
        say(f"Validation page: {summary['page']}")


def _show_parts(parts: Iterable[Part]) -> None:
    for part in parts:
        _table(part.title, part.header, part.rows)
        _console().print(part.note, style="dim")


def _show_ledger(entries: Sequence[dict[str, Any]]) -> None:
    say = _console().print
    for title, lines in in_brief(entries):
        say(f"\n{title}", style="bold")
        say("\n".join(f"  {line}" for line in lines))


def show_pins(summary: dict[str, Any]) -> None:
    """Only TOML, which can be added to the end of the study."""
    say = _console().print
    if not summary["pins"]:
        say("# This study reads no file, so there is nothing to pin.")
        return
    say("\n# How the files are read, from `branchwise check --pin`.")
    say(pins_as_toml(summary["pins"]))


def show_solve(result: dict[str, Any]) -> None:
    _table(sentences.problem(result), ["", ""], sentences.solve_figures(result))
    say = _console().print
    if result.get("vss_note"):
        say(result["vss_note"])
    _show_first_stage(result)


def _show_first_stage(result: dict[str, Any]) -> None:
    say, used = _console().print, sentences.first_decision(result)
    _table(
        f"First stage: {len(used)} of {len(result['first_stage'])} columns are not zero",
        ["", ""],
        used[:_FIRST_STAGE_ROWS],
    )
    if len(used) > _FIRST_STAGE_ROWS:
        say("  ... --json and --out give them all.")
    say("\nSeconds: " + ", ".join(f"{step} {seconds:.2f}" for step, seconds in result["seconds"].items() if seconds))
    if "report" in result:
        say(f"Report: {result['report']}")


def show_fit(fit: dict[str, Any]) -> None:
    window, say = fit["window"], _console().print
    fitted = window and f", fitted to {window['steps_fitted']} steps from {window['from']} to {window['to']}"
    say(f"{fit['market']}{fitted or ''}")
    if fit["series"]:
        _table(*inputs.series_table(fit["series"]))
    else:
        _table("Assets", ["", ""], map(list, fit["units"].items()))
    for name, terms in (fit["equations"] or {}).items():
        say(
            f"  {name} = " + " ".join(f"{value:+.4f} {term}".removesuffix(" constant") for term, value in terms.items())
        )
    rows = []
    for key, values in fit["parameters"].items():
        errors = fit["standard_errors"].get(key)
        if np.shape(values)[:1] > (_WIDEST_ROW,):
            rows.append([key, "see --json"])
            continue
        for name, line, error in _lines(key, values, errors):
            if len(line) > _WIDEST_ROW + 2:
                line, error = [*line[:3], "...", *line[-3:]], []
            cells = [v if isinstance(v, str) else f"{v:.5g}" for v in line]
            rows.append(
                [name, *(f"{c} ({e:.2g})" for c, e in zip(cells, error, strict=True))] if error else [name, *cells]
            )
    _table("Parameters (standard errors)", [""] * max(map(len, rows)), rows)
    if fit["moments"]:
        header = ["", *(key.replace("_", " ") for key in next(iter(fit["moments"].values())))]
        _table("Moments", header, ([name, *(f"{v:.2%}" for v in m.values())] for name, m in fit["moments"].items()))
    if shrinkage := fit["shrinkage"]:
        moved = estimates.shrunk_correlations(shrinkage, fit["parameters"]["correlation"])
        _show_parts(
            [estimates.shrunk_means(shrinkage), *([moved] if shrinkage["weight_of_constant_correlation"] else [])]
        )
    _show_ledger(fit["reading"])


def _lines(name: str, values: Any, errors: Any) -> Iterable[tuple[str, list[Any], list[float]]]:
    """A parameter as rows of values, with their standard errors where it has them."""
    if isinstance(values, dict):
        for key, value in values.items():
            yield from _lines(f"{name}.{key}", value, errors and errors[key])
    elif np.ndim(values) > 1:
        for i, row in enumerate(values):
            yield from _lines(f"{name}[{i}]", row, errors and errors[i])
    elif np.size(values):
        yield name, np.ravel(values).tolist(), [] if errors is None else np.ravel(errors).tolist()


def show_cache(location: str, entries: Sequence[tuple[str, bool]]) -> None:
    counts = Counter(entries)
    rows = ([step, str(counts[step, True]), str(counts[step, False])] for step in sorted({step for step, _ in entries}))
    _table(f"{len(entries)} entries in {location}", ["step", "usable", "stale"], rows)


def show_runs(folder: str, runs: Sequence[dict[str, Any]]) -> None:
    if not runs:
        _console().print(f"There are no runs in {folder}.")
        return

    def megabytes(chosen: Iterable[dict[str, Any]]) -> str:
        return f"{sum(run['bytes'] for run in chosen) / 1e6:,.1f} MB"

    def row(run: dict[str, Any]) -> list[str]:
        fate = "removed" if run["removed"] else "old" if run["is_old"] else run["kept_because"] or ""
        written = run["written"][:16].replace("T", " ")
        return [run["name"], run["kind"], "yes" if run["is_finished"] else "no", written, megabytes([run]), fate]

    _table(folder, ["folder", "kind", "finished", "last written, UTC", "size", ""], map(row, runs))
    removed, old = (
        [run for run in runs if run["removed"]],
        [run for run in runs if run["is_old"] and not run["removed"]],
    )
    lines = [f"{len(runs) - len(removed)} stored, in {megabytes(run for run in runs if not run['removed'])}."]
    if removed:
        lines.append(f"{len(removed)} removed, which freed {megabytes(removed)}.")
    if old:
        lines.append(f"{len(old)} old, in {megabytes(old)}: --prune removes those.")
    _console().print(f"\n{' '.join(lines)}")
