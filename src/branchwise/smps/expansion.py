"""Expand scenarios or independent blocks into a tree, with every random number's value at every node."""

import math
from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.smps.core_file import Core, Key
from branchwise.smps.lines import Line
from branchwise.smps.stoch_file import Outcome, Stoch
from branchwise.smps.time_file import Periods
from branchwise.tree import Tree

_ROUNDING = 1e-6
_NORMALISABLE = 0.02


@dataclass(frozen=True, eq=False)
class Expansion:
    tree: Tree
    keys: list[list[Key]]  # per stage
    values: list[Floats]  # per stage: (nodes, keys)


def expand(stoch: Stoch, core: Core, periods: Periods, max_nodes: int) -> Expansion:
    """Warnings are added to `core.warnings`."""
    if not stoch.source.closed:
        _accept_open_end(stoch, core)
    keys: list[list[Key]] = [[] for _ in range(len(periods))]
    for key in stoch.first_line:
        keys[periods.of(key)].append(key)
    place = {key: (t, k) for t, stage in enumerate(keys) for k, key in enumerate(stage)}
    base = [np.array([core.value(key) for key in stage]) for stage in keys]
    expander = _scenarios if stoch.scenarios else _blocks
    tree, values = expander(stoch, core, periods, place, base, max_nodes)
    return Expansion(tree, keys, values)


def _accept_open_end(stoch: Stoch, core: Core) -> None:
    """Some published files lack ENDATA. Accept one only on evidence that it is whole."""
    scenarios, source = stoch.scenarios, stoch.source
    peers = [s for s in scenarios[:-1] if s.period == scenarios[-1].period]
    whole = (
        source.ends_in_newline
        and abs(sum(s.probability for s in scenarios) - 1) <= _ROUNDING
        and bool(peers)
        # Without a header the file never had the usual form, so less is asked of its end.
        and (any if source.sections[0].name == "SCENARIOS" else all)(
            peer.values.keys() <= scenarios[-1].values.keys() for peer in peers
        )
    )
    if not whole:
        raise source.cut_short()
    core.warnings.append(str(source.end.error("ENDATA is missing, but the scenarios look complete.")))


def _probabilities(outcomes: list[Outcome], what: str, core: Core) -> Floats:
    probability = np.array([outcome.probability for outcome in outcomes])
    total, line = probability.sum(), outcomes[-1].line
    if abs(total - 1) > _NORMALISABLE + 1e-12:
        raise line.error(f"the probabilities of {what} sum to {total:.6g}. Make them sum to 1.")
    if abs(total - 1) > _ROUNDING:
        core.warnings.append(str(line.error(f"the probabilities of {what} sum to {total:.6g}; normalised.")))
    if not probability.all():
        line = outcomes[probability.argmin()].line
        core.warnings.append(str(line.error(f"outcomes of {what} with probability 0 are left out.")))
    return probability / total


def _check_size(nodes: int, max_nodes: int, line: Line) -> None:
    if nodes > max_nodes:
        size = f"{nodes:,}" if nodes < 10**15 else f"about 1e{math.log10(nodes):.0f}"
        raise line.error(
            f"the file implies {size} nodes, more than the limit of {max_nodes:,}. "
            "Raise the limit with --max-nodes, or sample fewer outcomes."
        )


def _too_late(outcome: Outcome, key: Key, core: Core, periods: Periods) -> Exception:
    names = [list(items.index)[i] for items, i in ((core.columns, key[2]), (core.rows, key[1])) if i >= 0]
    return outcome.line.error(
        f"the {key[0]} entry of {' in '.join(names)} belongs to period {periods.name(periods.of(key))}, but "
        "this outcome changes it later. Data that is revealed after its own period is not supported."
    )


def _scenarios(
    stoch: Stoch, core: Core, periods: Periods, place: dict[Key, tuple[int, int]], base: list[Floats], max_nodes: int
) -> tuple[Tree, list[Floats]]:
    scenarios, stages = stoch.scenarios, len(periods)
    _check_size(1 + sum(stages - max(s.period, 1) for s in scenarios), max_nodes, scenarios[-1].line)
    probability = _probabilities(scenarios, "the scenarios", core)
    data = [[row.copy()] for row in base]  # node 0 of each stage is the core's own path
    path = np.zeros((len(scenarios) + 1, stages), np.int64)  # the last row, -1, is that path too
    for number, scenario in enumerate(scenarios):
        nodes, first = path[scenario.parent].tolist(), max(scenario.period, 1)
        for t in range(first, stages):
            data[t].append(data[t][nodes[t]].copy())
            nodes[t] = len(data[t]) - 1
        for key, value in scenario.values.items():
            t, k = place[key]
            if t >= first or (number == 0 and t == 0):
                data[t][nodes[t]][k] = value
            elif data[t][nodes[t]][k] != value:
                raise _too_late(scenario, key, core, periods)
        path[number] = nodes
    path, probability = path[:-1][probability > 0], probability[probability > 0]

    parents: list[Ints] = []
    conditional, values = [], [data[0][0][None]]
    node = np.zeros(len(path), np.int64)
    mass: Floats = np.ones(1)
    for t in range(1, stages):
        _, first_row, label = np.unique(node * len(data[t]) + path[:, t], return_index=True, return_inverse=True)
        parents.append(node[first_row])
        node, above, mass = label, mass, np.bincount(label, probability).astype(float)
        conditional.append(mass / above[parents[-1]])
        values.append(np.array(data[t])[path[first_row, t]])
    return Tree.from_parents(parents, conditional), values


def _blocks(
    stoch: Stoch, core: Core, periods: Periods, place: dict[Key, tuple[int, int]], base: list[Floats], max_nodes: int
) -> tuple[Tree, list[Floats]]:
    revealed: list[list[tuple[Floats, list[Key], Floats]]] = [[] for _ in base]
    owner: dict[Key, Outcome] = {}
    for name, outcomes in stoch.blocks.items():
        first = outcomes[0]
        probability = _probabilities(outcomes, f"block {name}" if isinstance(name, str) else "this entry", core)
        keys = list(dict.fromkeys(key for outcome in outcomes for key in outcome.values))
        for key in keys:
            if owner.setdefault(key, first) is not first:
                raise first.line.error(f"an entry here is also random from line {owner[key].line.number}. Keep one.")
            if place[key][0] < first.period:
                raise _too_late(first, key, core, periods)
        # A later realisation lists only where it differs from the first.
        usual = {key: first.values.get(key, core.value(key)) for key in keys}
        table = np.array([[outcome.values.get(key, usual[key]) for key in keys] for outcome in outcomes])
        if first.period == 0 and np.count_nonzero(probability) > 1:
            raise first.line.error("the first period cannot be random. Name the period in which this is revealed.")
        revealed[first.period].append((probability[probability > 0], keys, table[probability > 0]))

    branching = [math.prod(len(block[0]) for block in blocks) for blocks in revealed]
    _check_size(sum(math.prod(branching[: t + 1]) for t in range(len(base))), max_nodes, stoch.source.end)
    shape = Tree.from_branching(branching[1:])
    values = [np.tile(row, (shape.width(t), 1)) for t, row in enumerate(base)]
    conditional = [np.ones(shape.width(t)) for t in range(len(base))]
    for period, blocks in enumerate(revealed):
        rest = np.arange(shape.width(period))
        for probability, keys, table in reversed(blocks):
            rest, chosen = np.divmod(rest, len(probability))
            conditional[period] *= probability[chosen]
            for j, key in enumerate(keys):
                t, k = place[key]
                values[t][:, k] = table[chosen[shape.ancestors(t, period)], j]
    return Tree.from_parents([shape.parents(t) for t in range(1, len(base))], conditional[1:]), values
