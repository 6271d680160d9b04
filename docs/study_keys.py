"""Write study.md from the settings classes: `python docs/study_keys.py`. A test checks that the page is current."""

import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from branchwise import Study
from branchwise.inputs.settings import model_in
from branchwise.models.markets.catalogue import MARKETS
from branchwise.models.portfolios.catalogue import PORTFOLIOS
from branchwise.models.portfolios.fund import Fund

PAGE = Path(__file__).with_name("study.md")
_INTRODUCTION = """\
# Study keys

<!-- study_keys.py writes this page from the code. Edit the keys' docstrings, and run it. -->

A study is a TOML file, and `branchwise init` writes a commented one. The same keys serve `--set`, `load_study`,
Prefect's form, and the arguments of the [Python objects](python.md#objects).

```sh
branchwise run --set sampling.criterion=marginal --set portfolio.transaction_cost=0.01
```

`--set` takes a TOML value or a bare word. Paths in a file count from its folder, and paths in `--set` from the current
one. Rates and shares are fractions, and times are years. An unknown key is an error. [Your files](files.md) describes
the tables that a study can name, and [the built-in models](models.md) has the equations."""


def page() -> str:
    sections = {key: kind for key, field in Study.model_fields.items() if (kind := model_in(field.annotation))}
    parts = [_INTRODUCTION, _table(_rows(Study, leaving=sections))]
    for key, kind in sections.items():
        parts += [f"## [{key}]", _described(kind), _table(_rows(kind))]
        if key == "market":
            parts += _models(MARKETS, "These are keys of `market.parameters`.")
        if key == "portfolio":
            parts += ["### Every built-in portfolio", _described(Fund), _table(_rows(Fund))]
            parts += _models(PORTFOLIOS, "")
    return "\n\n".join(parts) + "\n"


def _models(catalogue: dict[str, Any], lead: str) -> Iterator[str]:
    for kind in dict.fromkeys(catalogue.values()):
        names = [name for name, other in catalogue.items() if other is kind]
        shared = [key for key, field in kind.model_fields.items() if repr(field) == repr(Fund.model_fields.get(key))]
        yield f"### {' and '.join(names)}"
        yield f"{_described(kind)} {lead}".strip()
        yield _table(_rows(kind, leaving=shared))


def _described(kind: type) -> str:
    return " ".join((kind.__doc__ or "").split())


def _rows(kind: type[BaseModel], prefix: str = "", leaving: Collection[str] = ()) -> Iterator[list[str]]:
    for name, field in kind.model_fields.items():
        if name in leaving:
            continue
        key, inner = prefix + (field.alias or name), model_in(field.annotation)
        meaning = " ".join((field.description or "").split())
        yield [f"`{key}`", "" if inner else _default(field), f"{meaning} {_choices(field.annotation, meaning)}".strip()]
        if inner and not issubclass(kind, inner):  # whose keys have just been listed
            yield from _rows(inner, f"{key}.NAME." if get_origin(field.annotation) is dict else f"{key}.")
    for name, meaning in getattr(kind, "file_keys", {}).items():
        yield [f"`{prefix}{name}`", "", meaning]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default is None:
        return ""
    text = json.dumps(field.default)
    return f"`{text}`"


def _choices(annotation: Any, meaning: str) -> str:
    """The words that a key may be, unless its `meaning` names them all."""
    words = list(dict.fromkeys(_literals(annotation)))
    if all(f"`{word}`" in meaning for word in words):
        return ""
    return f"The choices are {', '.join(f'`{word}`' for word in words)}."


def _literals(annotation: Any) -> Iterator[str]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
        return
    arguments = get_args(annotation)
    for argument in arguments[1:] if get_origin(annotation) is dict else arguments:
        yield from _literals(argument)


def _table(rows: Iterator[list[str]]) -> str:
    return "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *(f"| {' | '.join(row)} |" for row in rows)])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
