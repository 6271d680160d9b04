"""The usual ways of doing the same work, written as a careful user of each tool would."""

import contextlib
import io

import highspy
import numpy as np
import pyomo.environ as pyo

from branchwise.program.subprograms import given_history, single_paths, through
from branchwise.solvers.extensive import extensive_form
from branchwise.solvers.highs import Highs


def mpisppy_optimum(problem, sample, branching):
    """mpi-sppy's extensive form of the same one-path Pyomo model."""
    with contextlib.redirect_stdout(io.StringIO()):
        from mpisppy.scenario_tree import ScenarioNode
        from mpisppy.utils.sputils import create_EF
    tree, assets, last = sample.tree, problem.market.assets, len(branching)
    path = tree.to_partition() - 1

    def scenario(name):
        number = int(name.removeprefix("scenario"))
        model, ranks = problem.portfolio.model(problem.times, assets), np.unravel_index(number, branching)
        for t in range(1, last + 1):
            for asset, growth in zip(assets, sample.growth[path[number, t]], strict=True):
                model.growth[t, asset] = growth
        names = ["_".join(["ROOT", *map(str, ranks[:t])]) for t in range(last)]
        model._mpisppy_probability = 1 / tree.scenarios
        model._mpisppy_node_list = [
            ScenarioNode(
                name,
                1 / branching[t - 1] if t else 1.0,
                t + 1,
                0,
                [model.hold[t, a] for a in assets],
                model,
                parent_name=names[t - 1] if t else None,
            )
            for t, name in enumerate(names)
        ]
        return model

    form = create_EF([f"scenario{number}" for number in range(tree.scenarios)], scenario, suppress_warnings=True)
    pyo.SolverFactory("appsi_highs").solve(form, options={"solver": "ipm"})
    return pyo.value(form.EF_Obj)


def pyomo_extensive_form(problem, sample):
    """The default FRC model with Pyomo objects per node, in compact form."""
    tree, fund, times = sample.tree, problem.portfolio, problem.times
    stage, parent, growth = tree.stage.tolist(), tree.parent.tolist(), sample.growth.tolist()
    points, slopes, target = fund.utility_breakpoints, fund.utility_slopes, fund.target(times)
    widths, cost, opening = np.diff(points, append=np.inf), fund.transaction_cost, 100 / 3
    nodes, deciding, assets, traded, bands = (
        range(len(tree)),
        range(tree.starts[-2]),
        range(3),
        (1, 2),
        range(len(points)),
    )
    m = pyo.ConcreteModel()
    m.hold = pyo.Var(deciding, assets, within=pyo.NonNegativeReals)
    m.buy, m.sell = (pyo.Var(deciding, traded, within=pyo.NonNegativeReals) for _ in range(2))
    m.wealth, m.below = pyo.Var(nodes), pyo.Var(nodes[1:], within=pyo.NonNegativeReals)
    m.band = pyo.Var(nodes[1:], bands, bounds=lambda _, n, k: (0, widths[k] * target[stage[n]]))

    def had(n, a):
        return growth[n][a] * m.hold[parent[n], a] if n else opening

    def raised(n):
        return sum((1 - cost) * m.sell[n, a] - (1 + cost) * m.buy[n, a] for a in traded)

    def pricing(_, n):
        return m.wealth[n] == sum(m.hold[n, a] if n in deciding else had(n, a) for a in assets)

    def filled(_, n):
        return m.wealth[n] == points[0] * target[stage[n]] - m.below[n] + sum(m.band[n, k] for k in bands)

    def utility(n):
        gained = sum(slopes[k + 1] * m.band[n, k] for k in bands) - slopes[0] * m.below[n]
        t = stage[n]
        return float(tree.probability[n]) * (times[t] - times[t - 1]) / times[-1] * 100 / target[t] * gained

    m.inventory = pyo.Constraint(
        deciding, traded, rule=lambda _, n, a: m.hold[n, a] == had(n, a) + m.buy[n, a] - m.sell[n, a]
    )
    m.cash = pyo.Constraint(deciding, rule=lambda _, n: m.hold[n, 0] == had(n, 0) + raised(n))
    m.pricing, m.filled = pyo.Constraint(nodes, rule=pricing), pyo.Constraint(nodes[1:], rule=filled)
    m.turnover = pyo.Constraint(
        deciding, rule=lambda _, n: sum(m.buy[n, a] + m.sell[n, a] for a in traded) <= fund.max_turnover * m.wealth[n]
    )
    m.most = pyo.Constraint(deciding, traded, rule=lambda _, n, a: m.hold[n, a] <= fund.max_weight * m.wealth[n])
    level = 100 * float(1 - np.clip(1 - np.array(points), 0, widths) @ slopes[1:])
    m.utility = pyo.Objective(expr=level + pyo.quicksum(utility(n) for n in nodes[1:]), sense=pyo.maximize)
    return m


def value_in(model, program, solution):
    """Put our optimum into the Pyomo model, check its every row, and give its objective there."""
    position = {"deposits": 0, "consols": 1, "stock": 2}
    for start, stage, x in zip(program.tree.starts, program.stages, solution.x, strict=False):
        for name, values in zip(stage.columns, x.T, strict=True):
            variable, _, *rest = name.rstrip("]").replace("[", ",").split(",")
            index = [position[item] if item in position else int(item) for item in rest]
            for node, value in enumerate(values.tolist(), int(start)):
                model.component(variable)[(node, *index)].set_value(value, skip_validation=True)
    assert min(row.slack() for row in model.component_data_objects(pyo.Constraint)) > -1e-5
    return pyo.value(model.utility)


def evpi_by_highs(program, solution):
    """One HiGHS model per stage, in which only the numbers that differ are changed from path to path."""
    tree, last, program = program.tree, program.tree.stages - 1, through(program, solution.x)
    value = tree.accumulate(program.node_costs(solution.x))
    foresight = value.copy()
    for t in range(last):
        paths = single_paths(given_history(program, t, solution.x), np.arange(tree.scenarios))
        highs = Highs(presolve="off")
        highs.load(extensive_form(single_paths(paths, np.array([0]))).lp)
        first_row = np.cumsum([0, *(len(stage.rows) for stage in paths.stages)])
        rows = np.concatenate(
            [r + s.entry_row[s.matrix.varying] for r, s in zip(first_row, paths.stages, strict=False)]
        ).tolist()
        columns = np.concatenate([s.entry_column[s.matrix.varying] for s in paths.stages]).tolist()
        entries = np.hstack([s.matrix.values for s in paths.stages]).tolist()
        lower, upper = paths.stages[0].row_lower.dense(), paths.stages[0].row_upper.dense()
        native, optima, own_rows = highs.native, np.zeros(tree.scenarios), np.arange(first_row[1], dtype=np.int32)
        for path in range(tree.scenarios):
            for row, column, new, old in zip(rows, columns, entries[path], entries[max(path - 1, 0)], strict=True):
                if new != old:
                    native.changeCoeff(row, column, new)
            native.changeRowsBounds(len(own_rows), own_rows, lower[path], upper[path])
            native.run()
            assert native.getModelStatus() == highspy.HighsModelStatus.kOptimal
            optima[path] = -native.getObjectiveValue()
        foresight[tree.nodes(t)] = tree.expect(optima, last, t)
    return foresight - value
