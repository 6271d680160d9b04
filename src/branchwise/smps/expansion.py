"""Expand scenarios or independent blocks into a tree, with every random number's value at every node."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, compress
from operator import mul

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.memory import refuse_beyond_memory
from branchwise.smps.blocks import Block, Independent
from branchwise.smps.core_file import Core, Key
from branchwise.smps.lines import Line
from branchwise.smps.stoch_file import Realisation, Stoch
from branchwise.smps.time_file import Periods
from branchwise.tree import Tree

_ROUNDING = 1e-6
_NORMALISABLE = 0.02
_BYTES_PER_NUMBER, _BYTES_PER_NODE = 40, 100  # while a tree is expanded


@dataclass(frozen=True, eq=False)
class Expansion:
    tree: Tree
    keys: list[list[Key]]  # per stage
    values: list[Floats]  # per stage: (nodes, keys)


def expand(stoch: Stoch, core: Core, periods: Periods, max_nodes: int) -> Expansion:
    """Warnings are added to `core.warnings`."""
    if stoch.scenarios:
        return _scenarios(stoch, core, periods, max_nodes)
    blocks = independent(stoch, core, periods)
    for first, *_ in stoch.blocks.values():
        if first.distribution:
            raise first.line.error("a continuous distribution has no tree that can be written out. Add --sample.")
    widths = list(accumulate((int(blocks.count(t)) for t in range(len(periods))), mul))
    _check_size(sum(widths), max_nodes, stoch.source.end)
    numbers = sum(widths[periods.of(key)] for key in stoch.first_line)
    refuse_beyond_memory(
        _BYTES_PER_NUMBER * numbers + _BYTES_PER_NODE * sum(widths), f"A tree of {sum(widths):,} nodes"
    )
    stages = [(np.zeros(0, np.int64), np.ones(1), blocks.root)]
    for t in range(1, len(periods)):
        stages.append(blocks.every(t, stages[-1][2]))
    parents, conditional, draws = zip(*stages, strict=True)
    return spread_over(Tree.from_parents(parents[1:], conditional[1:]), draws, blocks, periods)


def spread_over(tree: Tree, draws: Sequence[Floats], blocks: Independent, periods: Periods) -> Expansion:
    """Take each period's draws to the stages whose numbers they are, which may be later ones."""
    keys: list[list[Key]] = [[] for _ in draws]
    values = [[np.zeros((tree.width(t), 0))] for t in range(tree.stages)]
    for period, revealed in enumerate(blocks.revealed):
        drawn = [key for block in revealed for key in block.keys]
        stage = np.array([periods.of(key) for key in drawn], np.int64)
        for t in np.unique(stage).tolist():
            keys[t] += compress(drawn, stage == t)
            values[t].append(draws[period][:, stage == t][tree.ancestors(t, period)])
    return Expansion(tree, keys, list(map(np.hstack, values)))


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


def _probabilities(outcomes: list[Realisation], what: str, core: Core) -> Floats:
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
            "Add --sample to draw from it, or raise the limit with --max-nodes."
        )


def _too_late(outcome: Realisation, key: Key, core: Core, periods: Periods) -> Exception:
    names = [list(items.index)[i] for items, i in ((core.columns, key[2]), (core.rows, key[1])) if i >= 0]
    return outcome.line.error(
        f"the {key[0]} entry of {' in '.join(names)} belongs to period {periods.name(periods.of(key))}, but "
        "this outcome changes it later. Data that is revealed after its own period is not supported."
    )


def _scenarios(stoch: Stoch, core: Core, periods: Periods, max_nodes: int) -> Expansion:
    scenarios, stages = stoch.scenarios, len(periods)
    if not stoch.source.closed:
        _accept_open_end(stoch, core)
    keys: list[list[Key]] = [[] for _ in range(stages)]
    for key in stoch.first_line:
        keys[periods.of(key)].append(key)
    place = {key: (t, k) for t, stage in enumerate(keys) for k, key in enumerate(stage)}
    base = [np.array([core.value(key) for key in stage]) for stage in keys]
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
    return Expansion(Tree.from_parents(parents, conditional), keys, values)


def independent(stoch: Stoch, core: Core, periods: Periods) -> Independent:
    if not stoch.source.closed:
        raise stoch.source.cut_short()
    revealed: list[list[Block]] = [[] for _ in range(len(periods))]
    owner: dict[Key, Realisation] = {}
    for name, outcomes in stoch.blocks.items():
        first = outcomes[0]
        probability = _probabilities(outcomes, f"block {name}" if isinstance(name, str) else "this entry", core)
        keys = list(dict.fromkeys(key for outcome in outcomes for key in outcome.values))
        for key in keys:
            if owner.setdefault(key, first) is not first:
                raise first.line.error(f"an entry here is also random from line {owner[key].line.number}. Keep one.")
            if periods.of(key) < first.period:
                raise _too_late(first, key, core, periods)
        # A later realisation lists only where it differs from the first.
        usual = {key: first.values.get(key, core.value(key)) for key in keys}
        table = np.array([[outcome.values.get(key, usual[key]) for key in keys] for outcome in outcomes])
        if first.period == 0 and (first.distribution or np.count_nonzero(probability) > 1):
            raise first.line.error("the first period cannot be random. Name the period in which this is revealed.")
        revealed[first.period].append(
            Block(keys, probability[probability > 0], table[probability > 0], first.distribution)
        )
    return Independent(revealed)
