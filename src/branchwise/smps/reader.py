"""Read a core, a time and a stoch file into a program."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.numerics.arrays import Floats
from branchwise.program import Coefficients, Program, Stage
from branchwise.smps.core_file import OBJECTIVE, Core, Key, read_core
from branchwise.smps.expansion import Expansion, expand
from branchwise.smps.lines import Line
from branchwise.smps.stoch_file import Stoch, read_stoch
from branchwise.smps.time_file import Periods, read_time

MAX_NODES = 2_000_000
_ENDINGS = {"core": (".cor", ".core", ".mps"), "time": (".tim", ".time"), "stoch": (".sto", ".stoch", ".stoc")}
_CONSTANT: Key = ("rhs", OBJECTIVE, -1)


@dataclass(frozen=True)
class SmpsProblem:
    program: Program
    warnings: tuple[str, ...]
    states_sense: bool = True  # a file that does not is minimised


@dataclass(frozen=True, eq=False)
class Parsed:
    """The three files, before any tree is built."""

    core: Core
    periods: Periods
    stoch: Stoch
    entries: list[list[Key]]  # of the matrix, by stage

    def whole(self, max_nodes: int) -> Program:
        return self.program(expand(self.stoch, self.core, self.periods, max_nodes))

    def program(self, random: Expansion) -> Program:
        core, offset = self.core, -self.core.value(_CONSTANT) + 0.0
        if _CONSTANT in self.stoch.first_line:
            k = random.keys[-1].index(_CONSTANT)
            random.keys[-1][k], offset = ("cost", OBJECTIVE, len(self.periods.of_column) - 1), 0.0
            random.values[-1][:, k] *= -1
        stages = tuple(_stage(core, self.periods, random, t, entries) for t, entries in enumerate(self.entries))
        return Program(random.tree, stages, bool(core.maximise), offset, core.name)


def read_smps(path: str | Path, max_nodes: int = MAX_NODES) -> SmpsProblem:
    """Read an SMPS problem. `path` is a folder that holds the three files, or any one of them."""
    parsed = parse(path)
    return SmpsProblem(parsed.whole(max_nodes), tuple(parsed.core.warnings), parsed.core.maximise is not None)


def parse(path: str | Path) -> Parsed:
    files = find_files(Path(path))
    core = read_core(files["core"])
    periods = read_time(files["time"], core)
    stoch = read_stoch(files["stoch"], core, periods)
    if _CONSTANT in stoch.first_line:
        # A program has one constant, so a random one becomes the cost of a column fixed at 1.
        column = core.columns.add("objective_constant")
        periods = Periods(periods.names, periods.of_row, np.append(periods.of_column, len(periods) - 1))
        core.values.update({("lower", -1, column): 1.0, ("upper", -1, column): 1.0})
    entries = [key for key in core.values | stoch.first_line if key[0] == "matrix"]
    row, used = np.array([key[1:] for key in entries], np.int64).reshape(-1, 2).T
    if (is_late := periods.of_column[used] > periods.of_row[row]).any():
        late = int(is_late.argmax())
        key = entries[late]
        line = Line(core.file, core.line_of[key], []) if key in core.line_of else stoch.first_line[key]
        raise line.error(
            f"row {list(core.rows.index)[key[1]]} uses column {list(core.columns.index)[key[2]]} of a later "
            f"period. A decision cannot see the future: check the periods in {files['time'].name}."
        )
    by_stage = [[entries[i] for i in np.flatnonzero(periods.of_row[row] == t)] for t in range(len(periods))]
    return Parsed(core, periods, stoch, by_stage)


def find_files(path: Path) -> dict[str, Path]:
    if not path.exists():
        raise InputError(f"{path} does not exist. Name a folder of SMPS files, or one of the files.")
    folder = path if path.is_dir() else path.parent

    def plain(file: Path) -> Path:
        return Path(file.name.lower().removesuffix(".gz"))

    if not path.is_dir() and not any(plain(path).suffix in endings for endings in _ENDINGS.values()):
        raise InputError(f"{path} is not an SMPS file. Their names end in .cor, .tim and .sto.")
    files = {}
    for kind, endings in _ENDINGS.items():
        candidates = sorted(
            f for f in folder.iterdir() if f.is_file() and plain(f).suffix in endings and f.name[0] != "."
        )
        if not path.is_dir():
            twins = [file for file in candidates if plain(file).stem == plain(path).stem]
            candidates = [path] if plain(path).suffix in endings else twins or candidates
        if len(candidates) > 1:
            candidates = [file for file in candidates if plain(file).suffix != ".mps"] or candidates
        if not candidates:
            raise InputError(f"{folder} has no {kind} file. Its name must end in {' or '.join(endings)}.")
        if len(candidates) > 1:
            names = ", ".join(file.name for file in candidates[:4])
            raise InputError(f"{folder} has several {kind} files ({names}). Name the one to use.")
        files[kind] = candidates[0]
    return files


def _stage(core: Core, periods: Periods, random: Expansion, t: int, entries: list[Key]) -> Stage:
    rows, columns = np.flatnonzero(periods.of_row == t), np.flatnonzero(periods.of_column == t)
    where = {key: k for k, key in enumerate(random.keys[t])}

    def gather(keys: list[Key]) -> Coefficients:
        varying = np.flatnonzero([key in where for key in keys])
        base = np.array([core.value(key) for key in keys], dtype=float)
        return Coefficients(base, varying, random.values[t][:, [where[keys[i]] for i in varying]])

    def tidy(keys: list[Key]) -> Coefficients:
        gathered = gather(keys)
        return Coefficients.of(gathered.base, gathered.varying, gathered.values)

    rhs, span = (gather([(kind, row, -1) for row in rows.tolist()]) for kind in ("rhs", "range"))
    types, varying = np.array(core.row_types, dtype="U1")[rows], np.union1d(rhs.varying, span.varying)
    base = _row_bounds(types, rhs.base, span.base)
    values = _row_bounds(types[varying], rhs.pick(varying).dense(), span.pick(varying).dense())
    row_names, column_names = list(core.rows.index), list(core.columns.index)
    path_column = np.argsort(np.argsort(periods.of_column, kind="stable"))
    cost, lower, upper = (tidy([(kind, -1, j) for j in columns.tolist()]) for kind in ("cost", "lower", "upper"))
    return Stage(
        periods.name(t),
        tuple(column_names[j] for j in columns),
        tuple(row_names[i] for i in rows),
        np.isin(columns, list(core.integers)),
        np.searchsorted(rows, [key[1] for key in entries]),
        path_column[[key[2] for key in entries]],
        cost,
        lower,
        upper,
        Coefficients.of(base[0], varying, values[0]),
        Coefficients.of(base[1], varying, values[1]),
        tidy(entries),
    )


@np.errstate(invalid="ignore")
def _row_bounds(types: np.ndarray, rhs: Floats, span: Floats) -> tuple[Floats, Floats]:
    """The MPS rules. `span` is NaN for a row without a range."""
    width = np.where(np.isnan(span), np.where(types == "E", 0, np.inf), np.abs(span))
    down = (types == "L") | ((types == "E") & (span < 0))
    lower = np.where(down, np.where(np.isinf(width), -np.inf, rhs - width), rhs)
    upper = np.where(down, rhs, np.where(np.isinf(width), np.inf, rhs + width))
    return np.where(types == "N", -np.inf, lower), np.where(types == "N", np.inf, upper)
