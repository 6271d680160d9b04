"""The folder of `branchwise solve --out`."""

from pathlib import Path
from typing import Any

from branchwise.errors import InputError
from branchwise.evpi.nodal import NodalEVPI
from branchwise.program import Program
from branchwise.runs import write_report
from branchwise.solvers.solution import Solution
from branchwise.store import layout, results, tables
from branchwise.store.folder import Folder
from branchwise.store.lock import locked
from branchwise.version import __version__


def claim(out: str | Path, source: str | Path, kind: str = "solve") -> dict[str, str]:
    """What the folder's run.json will say. It must be new, or hold an earlier solve of the same files."""
    about, stored = {"kind": kind, "source": str(Path(source).resolve())}, layout.description(Folder.at(out))
    if stored and any(stored.get(key) != value for key, value in about.items()):
        raise InputError(f"{out} holds the results of something else. Choose another folder.")
    return about


def store_sample(out: str | Path, source: str | Path, result: dict[str, Any]) -> dict[str, str]:
    first = result["first_stage"]
    columns = {"node": [0] * len(first), "stage": [0] * len(first), "name": list(first), "value": list(first.values())}
    return _write(out, source, "sample", {"decisions.parquet": tables.encode(columns)}, result)


def store(
    out: str | Path,
    source: str | Path,
    program: Program,
    solution: Solution,
    nodal: NodalEVPI | None,
    result: dict[str, Any],
) -> dict[str, str]:
    files = {"tree.parquet": tables.tree_table(program.tree), **results.solution_tables(program, solution)}
    if nodal:
        files["evpi.parquet"] = tables.encode(results.evpi_columns(program, solution, nodal))
    return _write(out, source, "solve", files, result)


def _write(
    out: str | Path, source: str | Path, kind: str, files: dict[str, bytes], result: dict[str, Any]
) -> dict[str, str]:
    folder = Folder.at(out)
    with locked(folder):
        about = claim(out, source, kind)
        folder.write_json(layout.RUN, {"format_version": layout.FORMAT_VERSION, "version": __version__, **about})
        for name in (layout.RESULT, "duals.parquet", "evpi.parquet"):  # of an earlier solve
            folder.remove(name)
        for name, content in files.items():
            folder.write(name, content)
        folder.write_json(layout.RESULT, result)
        return {"folder": folder.url, "report": write_report(folder.url)}
