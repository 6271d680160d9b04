"""Open what a command stored, as pandas tables and plots."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from branchwise.errors import InputError, damaged, did_you_mean
from branchwise.store import layout, tables
from branchwise.store.artifact import read_checked
from branchwise.store.folder import Folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESULT_KEYS = {"objective", "first_stage", "today", "iterations", "times", "out_of_sample", "warnings"}
_TABLES = {  # those that every folder of a kind has
    "run": ("tree", "paths", "template", "coefficients", "decisions", "holdings", "evpi"),
    "solve": ("tree", "decisions"),
    "sample": ("decisions",),
    "backtest": ("decisions", "wealth"),
    "frontier": ("frontier",),
    "stress": ("paths",),
    "explain": ("limits", "ranges", "assumptions"),
    "compare": ("inputs", "advice", "outlook"),
}


@dataclass(frozen=True)
class StoredRun:
    """A finished run. `result` is what `--json` prints, and `study` is the resolved study."""

    folder: Folder
    about: dict[str, Any]
    result: dict[str, Any]
    study: dict[str, Any] | None  # None for the output of any command but `run`

    def __repr__(self) -> str:
        outline = f"objective={self.result['objective']:.6g}" if "objective" in self.result else self.kind
        return f"StoredRun({self.folder.url!r}, {outline})"

    def _repr_html_(self) -> str:
        from branchwise.report.notebook import of_result

        return of_result(self.kind, self.result | {"currency": self.currency})

    @property
    def kind(self) -> str:
        """The command that stored it."""
        return str(self.about["kind"])

    @property
    def currency(self) -> str | None:
        return self.result.get("currency") or (self.about.get("inputs") or {}).get("currency")

    def finished_study(self) -> dict[str, Any]:
        if self.study is None:
            raise InputError(f"{self.folder.url} holds the output of `branchwise {self.kind}`. Name a run's folder.")
        return self.study

    @property
    def allocation(self) -> pd.DataFrame:
        """Today's decision by asset: the amount to hold, its weight and, where it is known, the trade.

        For a model that is no fund, it is the `value` of each first decision.
        """
        if "first_stage" not in self.result:
            raise InputError(f"A {self.kind} has no one allocation. See its `result` and its tables.")
        hold = pd.Series(self.result["first_stage"], name="hold")
        if not self.result.get("is_fund", True):
            return hold.rename("value").to_frame()
        if self.study is None:
            return hold.to_frame()
        trades = {"trade": pd.Series(self.result["trades"])} if self.result["trades"] else {}
        return pd.DataFrame({"hold": hold, "weight": hold / hold.sum(), **trades})

    @property
    def iterations(self) -> pd.DataFrame:
        """A row per iteration, with its objective, EVPI, size, actions and allocation."""
        rows = self.result.get("iterations", [])
        return pd.json_normalize(rows).set_index("number") if rows else pd.DataFrame()

    def table(self, name: str, iteration: int | None = None) -> pd.DataFrame:
        """A stored table, such as `tree`, `holdings` or `evpi`, of the last iteration or of another.

        `fresh_paths` is what each strategy did out of sample, `policy` what to hold at each date, and `value` the
        value function.
        """
        count = len(self.result.get("iterations", []))
        if iteration is not None and not 1 <= iteration <= count:
            raise InputError(f"There is no iteration {iteration}. The run has {count}.")
        folder = self.folder / layout.iteration_name(iteration or count) if self.study else self.folder
        present = [file.removesuffix(".parquet") for file in folder.names() if file.endswith(".parquet")]
        places = dict.fromkeys([*_TABLES[self.kind], *present], folder)
        if self.result.get("out_of_sample"):
            places["fresh_paths"] = self.folder / layout.EVALUATION
            if "closed" in self.result and self.result.get("is_fund", True):  # the first release stored no policy
                places["policy"] = self.folder / layout.EVALUATION
        if self.result.get("has_horizon_growth"):
            places["horizon_growth"] = self.folder
        if self.has_value_function:
            places["value"] = self.folder / layout.LEARNING
        if name not in places:
            raise InputError(
                f"{folder.url} has no table {name}. It has: {', '.join(places)}.{did_you_mean(name, places)}"
            )
        file = f"{name}.parquet"
        return tables.decode(read_checked(places[name], file), places[name].locate(file)).to_pandas()

    @property
    def has_value_function(self) -> bool:
        """Whether the run learnt one, whatever has become of its file since."""
        if "has_value_function" in self.result:
            return bool(self.result["has_value_function"])
        has_receipt = (self.folder / layout.LEARNING).has("receipts/values.json")
        return bool(self.result.get("closed") or self.result.get("worth") or has_receipt)

    def plot(self, name: str, iteration: int | None = None) -> "Figure":
        """A figure of the report, by the name that docs/python.md gives it.

        `tree` and `evpi_by_stage` can be of any one `iteration`.
        """
        from branchwise.report.figures.drawing import draw

        return draw(self, name, iteration)


def open_run(location: str | Path) -> StoredRun:
    """Open a finished run from its folder or URL."""
    folder = Folder.at(location)
    if not {layout.RUN, layout.STUDY} & set(folder.names()):
        raise InputError(f"{folder.url} is not a run folder: it has no {layout.RUN}.")
    about, result = layout.description(folder) or {}, folder.read_json(layout.RESULT)
    if about.get("is_damaged"):
        raise damaged(folder.locate(layout.RUN))
    if not folder.has(layout.RESULT):
        raise InputError(f"The run in {folder.url} has not finished. Run it again with the same folder to continue.")
    is_run = about["kind"] == "run"
    if not isinstance(result, dict) or not result.keys() >= (_RESULT_KEYS if is_run else {"warnings"}):
        raise damaged(folder.locate(layout.RESULT))
    study = layout.stored_study(folder) if is_run else None
    if is_run and study is None:
        raise damaged(folder.locate(layout.STUDY))
    return StoredRun(folder, about, with_locations(result, folder), study)


def with_locations(result: dict[str, Any], folder: Folder) -> dict[str, Any]:
    """A stored result names files relative to its folder, so that the folder can be moved."""
    located = result | {"folder": folder.url, "report": folder.locate(layout.REPORT)}
    if "iterations" in result:
        rows = result["iterations"]
        located["iterations"] = [row | {"smps": row["smps"] and folder.locate(row["smps"])} for row in rows]
    return located


def write_report(location: str | Path) -> str:
    """Build the report from a finished run's files, and give its location."""
    from branchwise.report.page import write_page

    run = open_run(location)
    write_page(run)
    return run.folder.locate(layout.REPORT)
