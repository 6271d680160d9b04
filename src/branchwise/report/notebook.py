"""Results as HTML for Jupyter, in the same words and tables as the terminal's."""

from collections.abc import Iterable

from branchwise import display
from branchwise.inputs import brief
from branchwise.report import answers, baselines, inputs, scheme, sentences, validation
from branchwise.report.cells import Part, in_currency
from branchwise.report.sentences import Result


def of_result(kind: str, result: Result) -> str:
    """The result of the command `kind`."""
    with in_currency(result.get("currency")):
        return _of_result(kind, result)


def _of_result(kind: str, result: Result) -> str:
    if kind == "run":
        body = _run(result)
    elif kind == "solve":
        body = display.heading(sentences.problem(result)) + display.table([], sentences.solve_figures(result))
    else:
        lead, tables = answers.summary(kind, result)
        body = display.paragraph(lead) + "".join(
            display.heading(title) + display.table(*tables[title]) for title in tables
        )
    report = display.paragraph(f"Report: {result['report']}") if "report" in result else ""
    return body + display.warnings(result["warnings"]) + report


def of_check(summary: Result) -> str:
    sections = (
        display.heading(title) + display.table(header, rows) for title, header, rows in inputs.sections(summary)
    )
    size, warnings = display.paragraph(inputs.size(summary)), display.warnings(summary["warnings"])
    return "".join([*sections, _validation(summary["validation"]), brief.as_html(summary["reading"]), size, warnings])


def _validation(validated: Result | None) -> str:
    if not validated:
        return ""
    return _parts(validation.parts(validated)) + display.paragraph(validation.verdict(validated))


def _parts(parts: Iterable[Part]) -> str:
    return "".join(
        display.heading(part.title) + display.table(part.header, part.rows) + display.paragraph(part.note)
        for part in parts
    )


def _run(result: Result) -> str:
    parts = [
        display.heading("Hold today" if sentences.is_fund(result) else "Decide today"),
        display.paragraph(scheme.preferences(result), sentences.unsettled(result)),
        display.table(*sentences.allocation_table(result)),
        display.paragraph(sentences.outside_money(result), sentences.outlook(result), sentences.gap(result)),
    ]
    if result.get("decisions"):
        parts += [display.heading("Decisions, on average"), display.table(*sentences.decisions_table(result))]
    if (tested := result["out_of_sample"]) and not sentences.is_fund(result):
        parts.append(display.paragraph(sentences.tested_alone(tested), baselines.bound(result)))
    elif tested:
        parts += [
            display.heading(f"On {tested['paths']:,} out-of-sample paths"),
            display.paragraph(baselines.headline(result), baselines.timing(result)),
            display.table(*baselines.comparison_table(result)),
            display.paragraph(baselines.bound(result)),
        ]
    if rule := result.get("rule"):
        parts += [
            display.heading("A rule to adopt"),
            display.table(*baselines.rule_table(rule)),
            display.paragraph(baselines.how_to_follow(rule), baselines.recommendation(rule)),
        ]
    parts.append(_parts(scheme.parts(result)))
    return "".join([*parts, display.paragraph(sentences.stopping(result), sentences.closing(result))])
