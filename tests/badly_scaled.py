"""Programs whose optimum is known from a well-scaled twin."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from branchwise.program import Coefficients
from branchwise.program.extensions import Column, Row, extend
from branchwise.solvers.extensive import extensive_form


def reference(program):
    """The optimum by SciPy, with no scaling or checking of ours."""
    lp = extensive_form(program).lp
    rows, bounds = LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper), Bounds(lp.lower, lp.upper)
    best = milp(lp.cost, constraints=rows, bounds=bounds, integrality=lp.integer, options={"mip_rel_gap": 1e-9})
    return program.sign * best.fun + program.offset if best.success else None


def in_other_units(program, random, decades=10):
    """Rows, columns and the objective times factors of up to 10 ** `decades` either way. Also the last factor."""

    def factors(count):
        return 10 ** random.uniform(-decades, decades, count)

    columns = [np.where(stage.integer, 1, factors(len(stage.columns))) for stage in program.stages]
    along_path, [objective], stages = np.concatenate(columns), factors(1), []
    for stage, column in zip(program.stages, columns, strict=True):
        row = factors(len(stage.rows))
        by_field = {"cost": column * objective, "lower": 1 / column, "upper": 1 / column}
        by_field |= {
            "row_lower": row,
            "row_upper": row,
            "matrix": row[stage.entry_row] * along_path[stage.entry_column],
        }
        stages.append(replace(stage, **{name: getattr(stage, name).times(by) for name, by in by_field.items()}))
    return replace(program, stages=tuple(stages), offset=program.offset * objective), objective


def with_penalties(program, random):
    """Any row may be broken, at a price that is never worth paying."""
    for t, stage in enumerate(program.stages):
        entries = [
            (row, f"{row}{sign:+}", float(sign)) for row in stage.rows for sign in (1, -1) if random.random() < 0.6
        ]
        price = program.sign * 10 ** random.uniform(7, 12)
        program = extend(program, t, [Column(name, price) for _, name, _ in entries], (), entries)
    return program


def with_stray_entries(program, random):
    """Columns that cost something and do next to nothing, and entries too small to matter."""
    for t in range(len(program.stages)):
        stage = program.stages[t]
        tiny = [(row, f"stray{t}", 10 ** random.uniform(-13, -9)) for row in stage.rows[:2]]
        taken = set(zip(stage.entry_row, stage.entry_column - program.column_starts[t], strict=True))
        empty = [(i, j) for i in range(len(stage.rows)) for j in range(len(stage.columns)) if (i, j) not in taken]
        inequality = (stage.row_lower.dense() < stage.row_upper.dense()).all(axis=0)
        bounded = np.isfinite(stage.upper.base - stage.lower.base)  # or a huge value could make the entry matter
        tiny += [
            (stage.rows[i], stage.columns[j], 10 ** random.uniform(-16, -10))
            for i, j in empty[:2]
            if inequality[i] and bounded[j]
        ]
        program = extend(program, t, [Column(f"stray{t}", program.sign)], (), tiny)
    return program


def with_far_bounds(program, random):
    """A huge number where infinity was meant."""

    def finite(field):
        return Coefficients.from_dense(np.clip(field.dense(), *(10 ** random.uniform(8, 14) * np.array([-1, 1]))))

    names = ("lower", "upper", "row_lower", "row_upper")
    return replace(
        program, stages=tuple(replace(s, **{n: finite(getattr(s, n)) for n in names}) for s in program.stages)
    )


def with_a_giant(program, random):
    """One amount dwarfs the rest, shares a row with them, and costs 1 in all."""
    size, stage = 10 ** random.uniform(7, 11), program.stages[0]
    bounded = np.isfinite(stage.lower.base) & np.isfinite(stage.upper.base)
    entries = [("giant", name, 1.0) for name in ("giant", *np.array(stage.columns)[bounded])]
    program = extend(program, 0, [Column("giant", program.sign / size)], [Row("giant", size, np.inf)], entries)
    return replace(program, offset=program.offset - program.sign)


def with_noise_for_zeros(program, random):
    """Right-hand sides of zero, as rounding in a spreadsheet leaves them."""
    stages = []
    for stage in program.stages:
        noise = 10 ** random.uniform(-16, -12, len(stage.rows))
        bounds = (np.where(field.dense() == 0, noise, field.dense()) for field in (stage.row_lower, stage.row_upper))
        stages.append(
            replace(stage, **dict(zip(("row_lower", "row_upper"), map(Coefficients.from_dense, bounds), strict=True)))
        )
    return replace(program, stages=tuple(stages))


FAULTS = {
    fault.__name__: fault
    for fault in (with_penalties, with_stray_entries, with_far_bounds, with_a_giant, with_noise_for_zeros)
}
