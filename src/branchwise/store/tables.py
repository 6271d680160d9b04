"""Trees, paths, programs and solutions as Parquet tables. docs/run-folder.md describes the columns."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from branchwise.contracts import Market
from branchwise.errors import damaged
from branchwise.numerics.arrays import Floats, Ints, Mask, offsets
from branchwise.program import FIELDS, ByStage, Coefficients, Program, Stage
from branchwise.sampling.datagen import Sample
from branchwise.solvers.extensive import flatten, unflatten
from branchwise.store.folder import Folder
from branchwise.tree import Status, Tree


def encode(columns: Mapping[str, Any], metadata: Any = None) -> bytes:
    table = pa.table(dict(columns), metadata=metadata and {"branchwise": json.dumps(metadata)})
    named = [field.name for field in table.schema if not pa.types.is_floating(field.type) and field.name != "key"]
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=named, write_page_checksum=True)
    return bytes(sink.getvalue().to_pybytes())


def read(folder: Folder, name: str, columns: list[str] | None = None) -> pa.Table:
    return decode(folder.read(name) or b"", folder.locate(name), columns)


def decode(content: bytes, location: str, columns: list[str] | None = None) -> pa.Table:
    try:
        return pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read(columns)
    except (pa.ArrowException, OSError) as error:
        raise damaged(location) from error


def metadata(table: pa.Table) -> Any:
    return json.loads(table.schema.metadata[b"branchwise"])


def words(codes: Ints, names: Sequence[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(names, pa.string()))


def codes(column: pa.ChunkedArray, names: Sequence[str]) -> Ints:
    return np.array(pc.index_in(column.cast(pa.string()), pa.array(names)), dtype=np.int64)


def by_node(tree: Tree) -> dict[str, Any]:
    return {"node": np.arange(len(tree)), "stage": tree.stage, "probability": tree.probability}


def tree_table(tree: Tree) -> bytes:
    status = words(tree.status, [status.name.lower() for status in Status])
    return encode(by_node(tree) | {"parent": tree.parent, "key": tree.key, "batch": tree.batch, "status": status})


def read_tree(folder: Folder) -> Tree:
    table = read(folder, "tree.parquet")
    parent, stage, probability, key, batch = (
        table[name].to_numpy() for name in ("parent", "stage", "probability", "key", "batch")
    )
    return Tree(parent, stage, probability, key, batch, codes(table["status"], [s.name.lower() for s in Status]))


def paths_table(sample: Sample, market: Market, arbitrage: Mask) -> bytes:
    paths = sample.paths(market)
    growth = {f"growth_{asset}": values for asset, values in paths.growth.items()}
    state = {f"state_{name}": values for name, values in paths.state.items()}
    flags = {"arbitrage": arbitrage, "redraws": sample.redraws, "mean_only": sample.mean_only}
    return encode(by_node(sample.tree) | growth | state | flags)


def read_sample(folder: Folder, tree: Tree) -> Sample:
    table = read(folder, "paths.parquet")
    state, growth = (
        np.column_stack(
            [np.zeros((len(tree), 0)), *(table[n].to_numpy() for n in table.column_names if n.startswith(kind))]
        )
        for kind in ("state_", "growth_")
    )
    return Sample(tree, state, growth, table["redraws"].to_numpy(), table["mean_only"].to_numpy())


def _long(tree: Tree, values: ByStage) -> tuple[Ints, Ints]:
    """For the flattened values: each one's node, and its position counted over all stages' positions."""
    sizes = np.array([stage.shape[1] for stage in values])
    positions = [
        np.tile(np.arange(a, a + size), tree.width(t))
        for t, (a, size) in enumerate(zip(offsets(sizes), sizes, strict=False))
    ]
    return np.repeat(np.arange(len(tree), dtype=np.int32), sizes[tree.stage]), np.concatenate(positions)


def values_table(tree: Tree, values: ByStage, names: Sequence[Sequence[str]]) -> bytes:
    """Decisions or duals: a row per node and name."""
    node, position = _long(tree, values)
    name = words(position, [name for stage in names for name in stage])
    return encode({"node": node, "stage": tree.stage.astype(np.int32)[node], "name": name, "value": flatten(values)})


def read_values(folder: Folder, name: str, tree: Tree, sizes: Sequence[int]) -> list[Floats]:
    return unflatten(tree, read(folder, name, ["value"])["value"].to_numpy(), sizes)


def program_tables(program: Program) -> dict[str, bytes]:
    """The template, with a row per number of one path; and the coefficients, with a row per number that varies."""
    path_columns = [name for stage in program.stages for name in stage.columns]
    rows: list[tuple[int, str, str | None, str | None, float, bool]] = []
    for t, stage in enumerate(program.stages):
        for kind in FIELDS:
            field: Coefficients = getattr(stage, kind)
            varies = np.isin(np.arange(len(field.base)), field.varying)
            for k, value in enumerate(field.base):
                if kind == "matrix":
                    row, column = stage.rows[stage.entry_row[k]], path_columns[stage.entry_column[k]]
                    rows.append((t, kind, row, column, value, varies[k]))
                elif kind.startswith("row"):
                    rows.append((t, kind, stage.rows[k], None, value, varies[k]))
                else:
                    rows.append((t, kind, None, stage.columns[k], value, varies[k]))
    template = dict(
        zip(("stage", "kind", "row", "column", "value", "varies"), map(pa.array, zip(*rows, strict=True)), strict=True)
    )
    about = {"name": program.name, "maximise": program.maximise, "offset": program.offset}
    about["stages"] = [stage.name for stage in program.stages]
    about["integers"] = [
        name for s in program.stages for name, whole in zip(s.columns, s.integer, strict=True) if whole
    ]

    values = [np.hstack([getattr(stage, kind).values for kind in FIELDS]) for stage in program.stages]
    node, position = _long(program.tree, values)
    source = np.flatnonzero(template["varies"])[position]
    labels = {
        name: template[name].cast(pa.string()).dictionary_encode().take(source) for name in ("kind", "row", "column")
    }
    coefficients = {
        "node": node,
        "stage": program.tree.stage.astype(np.int32)[node],
        **labels,
        "value": flatten(values),
    }
    return {"template.parquet": encode(template, about), "coefficients.parquet": encode(coefficients)}


def read_program(folder: Folder, tree: Tree) -> Program:
    table = read(folder, "template.parquet")
    about = metadata(table)
    stage, kind, row, column, value, varies = (c.to_numpy() for c in table.columns)
    counts = np.bincount(stage[varies], minlength=tree.stages).tolist()
    column_at = {name: j for j, name in enumerate(column[kind == "cost"])}
    stages = []
    for t, values in enumerate(read_values(folder, "coefficients.parquet", tree, counts)):
        of = {name: (stage == t) & (kind == name) for name in FIELDS}
        pieces = np.split(values, offsets([varies[of[name]].sum() for name in FIELDS])[1:-1], axis=1)
        fields = [
            Coefficients(value[of[n]], np.flatnonzero(varies[of[n]]), v) for n, v in zip(FIELDS, pieces, strict=True)
        ]
        columns, rows = tuple(column[of["cost"]]), tuple(row[of["row_lower"]])
        row_at = {name: i for i, name in enumerate(rows)}
        entry_row = np.array([row_at[name] for name in row[of["matrix"]]], np.int64)
        entry_column = np.array([column_at[name] for name in column[of["matrix"]]], np.int64)
        integer = np.isin(columns, about["integers"])
        stages.append(Stage(about["stages"][t], columns, rows, integer, entry_row, entry_column, *fields))
    return Program(tree, tuple(stages), about["maximise"], about["offset"], about["name"])
