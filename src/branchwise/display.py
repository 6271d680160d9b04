"""The HTML in which objects and results show themselves in Jupyter. Every text in it is escaped."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

_LONGEST_VALUE = 100  # characters


def heading(text: str) -> str:
    return f"<p><strong>{escape(text)}</strong></p>"


def paragraph(*sentences: str) -> str:
    text = " ".join(filter(None, sentences))
    return f"<p>{escape(text)}</p>" if text else ""


def table(header: Sequence[str], rows: Iterable[Sequence[str]], aligned: str = "right") -> str:
    """The first column is aligned to the left, and the others as `aligned` says."""

    def line(tag: str, cells: Sequence[str]) -> str:
        sides = ["left", *[aligned] * len(cells)]
        inner = (
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=False)
        )
        return f"<tr>{''.join(inner)}</tr>"

    head = f"<thead>{line('th', header)}</thead>" if any(header) else ""
    return f"<table>{head}<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"


def keys(values: Mapping[str, Any]) -> str:
    """A table of study keys and their values. Long values are cut short, and numbers have six digits."""
    rows = []
    for key, value in values.items():
        text = json.dumps(json.loads(json.dumps(value), parse_float=_rounded), ensure_ascii=False)
        rows.append([key, text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."])
    return table(["key", "value"], rows, aligned="left") if rows else ""


def warnings(messages: Sequence[str]) -> str:
    return items("Warnings", messages)


def items(title: str, lines: Sequence[str]) -> str:
    entries = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"{heading(title)}<ul>{entries}</ul>" if lines else ""


def _rounded(number: str) -> float:
    return float(f"{float(number):.6g}")
