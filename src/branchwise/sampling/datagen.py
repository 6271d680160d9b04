"""The paper's datagen: simulate the market along a tree, each node from its parent's closing state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchwise.contracts import Market, Paths
from branchwise.numerics.arrays import Floats, Ints, Keys, Mask, run_starts
from branchwise.numerics.threads import map_threads
from branchwise.sampling.arbitrage import has_arbitrage
from branchwise.sampling.generators import normals, shifted_sobol_normals, sobol_normals
from branchwise.sampling.matching import match, root_points, standard_points
from branchwise.sampling.outcomes import covering, step_probabilities
from branchwise.sampling.period import Period, by_node, compound
from branchwise.sampling.settings import Draws
from branchwise.sampling.tails import weighted_family
from branchwise.tree import Status, Tree
from branchwise.tree.keys import derive

PILOT_PATHS = (4096, 256, 64)  # that estimate a node's conditional moments: first period, second, later
_PATHS_AT_ONCE = 16_384
_SHOCKS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """The market at every node of a tree."""

    tree: Tree
    state: Floats  # (nodes, states)
    growth: Floats  # (nodes, assets)
    redraws: Ints  # how often the node's batch was redrawn because it allowed arbitrage
    mean_only: Mask  # its batch has the right mean but not the covariance
    errors: Floats | None = None  # (paths, assets): in the yearly log returns of single paths, which `growth` includes

    def first_stages(self, count: int) -> "Sample":
        tree, n = self.tree.first_stages(count), self.tree.starts[count]
        return Sample(tree, self.state[:n], self.growth[:n], self.redraws[:n], self.mean_only[:n])

    def continued(self, stages: int) -> "Sample":
        """The sample without its leaves, and with each of their parents going on to `stages` as a copy of its first
        child.
        """
        last = self.tree.stages - 1
        first_child = np.searchsorted(self.tree.parent, np.arange(*self.tree.starts[last - 1 : last + 1]))
        parents = [self.tree.parents(t) for t in range(1, last)] + [np.arange(len(first_child))] * (stages - last)
        conditional = [self.tree.conditional[self.tree.nodes(t)] for t in range(1, last)]
        tree = Tree.from_parents(parents, conditional + [np.ones(len(first_child))] * (stages - last))
        source = np.concatenate([np.arange(self.tree.starts[last]), np.tile(first_child, stages - last)])
        return self.copied(tree, source)

    def paths_to(self, nodes: Ints, stages: int) -> tuple["Sample", list[Ints]]:
        """A single path to each of `nodes` of one stage, which goes on as its copy. Also each stage's own nodes."""
        lineage = [nodes]
        while (self.tree.parent[lineage[0]] >= 0).any():
            lineage.insert(0, self.tree.parent[lineage[0]])
        source = np.concatenate(lineage + [nodes] * (stages - len(lineage)))
        return self.copied(Tree.from_branching([1] * (stages - 1), roots=len(nodes)), source), lineage

    def chosen(self, numbers: Ints) -> "Sample":
        """Some of single paths, by their numbers. They get the keys of a new sample."""
        return self.paths_to(self.tree.starts[-2] + numbers, self.tree.stages)[0]

    def repeated(self, times: int) -> "Sample":
        """Single paths, each so many `times` in a row. The copies have the same keys."""
        tree = Tree.from_branching([1] * (self.tree.stages - 1), roots=times * self.tree.scenarios)
        source = np.repeat(np.arange(len(self.tree)), times)
        return self.copied(replace(tree, key=self.tree.key[source]), source)

    def copied(self, tree: Tree, source: Ints) -> "Sample":
        """The sample on another tree, each of whose nodes is a copy of its `source`."""
        return Sample(tree, self.state[source], self.growth[source], self.redraws[source], self.mean_only[source])

    def paths(self, market: Market) -> Paths:
        growth = dict(zip(market.assets, self.growth.T, strict=True))
        return Paths(self.tree, growth, dict(zip(market.states, self.state.T, strict=True)))


class Simulator:
    """A market over periods of `steps` subperiods each. A node's draws depend on the seed and its batch's keys."""

    def __init__(self, market: Market, steps: Sequence[int], seed: int, draws: Draws) -> None:
        self.market, self.draws, self.seed = market, draws, derive(seed % 2**64, 0)
        self.periods, state = [], np.asarray(market.start(), dtype=float)
        for t, count in enumerate(steps):
            pilot = PILOT_PATHS[min(t, len(PILOT_PATHS) - 1)]
            self.periods.append(Period(market, count, state, derive(self.seed, t), pilot))
            state = compound(market, state[:, None].copy(), np.zeros((count, market.factors, 1)))[0][:, 0]

    def sample(self, tree: Tree, known: Sample | None = None, earlier: Sample | None = None) -> Sample:
        """Simulate the market along a tree.

        Nodes are not simulated again if they are in `known`, a batch's first stages, or in an `earlier` tree.
        """
        state = np.tile(np.asarray(self.market.start(), dtype=float), (len(tree), 1))
        growth = np.ones((len(tree), len(self.market.assets)))
        sample = Sample(tree, state, growth, np.zeros(len(tree), np.int64), np.zeros(len(tree), bool))
        if known:
            state[: len(known.tree)], growth[: len(known.tree)] = known.state, known.growth
        is_new = _reuse(sample, earlier) if earlier else np.ones(len(tree), bool)
        if tree.stages > 1 and self.draws.points == "balanced":  # the root's new batch is fitted to the others' points
            is_new[tree.nodes(1)] = is_new[tree.nodes(1)].any()
        for t in range(known.tree.stages if known else 1, tree.stages):
            self._stage(sample, t, tree.starts[t] + np.flatnonzero(is_new[tree.nodes(t)]))
        return sample

    def _stage(self, sample: Sample, t: int, nodes: Ints) -> None:
        tree, period = sample.tree, self.periods[t - 1]
        collapsed = tree.status[tree.parent[nodes]] == Status.COLLAPSED
        plain = np.where(collapsed, self.draws.collapse == "sample", self.draws.shocks == "plain")
        is_discrete = step_probabilities(self.market) is not None
        at_once = max(_SHOCKS_AT_ONCE // period.dimensions, 1)
        map_threads(lambda chunk: self._plain(sample, period, chunk), _chunks(nodes[plain], at_once))

        nodes = nodes[~plain]
        if not len(nodes):
            return
        starts = run_starts(tree.parent[nodes] * (tree.batch.max() + 1) + tree.batch[nodes])
        if tree.starts[t] == 1 and self.draws.points == "balanced" and not is_discrete:
            earlier = np.zeros((0, period.directions.shape[1]))
            for batch in np.split(nodes, starts[1:]):
                earlier = np.vstack([earlier, *self._matched(sample, period, batch[None], earlier)])
            return
        sizes = np.diff(starts, append=len(nodes))
        batches = [
            chunk[:, None] + np.arange(size)
            for size in np.unique(sizes)
            for chunk in _chunks(
                nodes[starts[sizes == size]], max(min(at_once // size, _PATHS_AT_ONCE // period.pilot_paths), 1)
            )
        ]
        draw = self._discrete if is_discrete else self._matched
        map_threads(lambda members: draw(sample, period, members), batches)

    def evenly_spread(self, tree: Tree) -> Sample:
        """Single paths whose main shocks are one shifted Sobol sequence.

        Each path has the market's own distribution, but a mean over them is far less noisy than over independent ones.
        """
        count, most = tree.scenarios, max(period.directions.shape[1] for period in self.periods)
        [points] = shifted_sobol_normals(self.seed, count, max(most, 1) * len(self.periods))
        points = points.T.reshape(-1, len(self.periods), count)
        state = np.tile(np.asarray(self.market.start(), dtype=float), (len(tree), 1))
        growth = np.ones((len(tree), len(self.market.assets)))
        for t, period in enumerate(self.periods):
            for paths in _chunks(np.arange(count), max(_SHOCKS_AT_ONCE // period.dimensions, 1)):
                nodes = tree.starts[t + 1] + paths
                noise = normals(derive(tree.key[nodes], self.seed), period.dimensions, self.draws)
                shocks = period.bridge(points[: period.directions.shape[1], t, paths], noise)
                closing, grown = period.run(state[tree.parent[nodes]].T.copy(), shocks)
                state[nodes], growth[nodes] = closing.T, grown.T
        return Sample(tree, state, growth, np.zeros(len(tree), np.int64), np.zeros(len(tree), bool))

    def plain_shocks(self, tree: Tree) -> Floats:
        """The shocks of plain single paths, as (steps, factors, paths)."""
        keys = (derive(tree.key[tree.nodes(t)], self.seed) for t in range(1, tree.stages))
        drawn = [
            normals(stage_keys, period.dimensions, self.draws)
            for stage_keys, period in zip(keys, self.periods, strict=True)
        ]
        return np.concatenate(drawn).reshape(-1, self.market.factors, tree.scenarios)

    def _keys(self, sample: Sample, nodes: Ints, *labels: int) -> Keys:
        return derive(sample.tree.key[nodes], self.seed, *labels)

    def _plain(self, sample: Sample, period: Period, nodes: Ints) -> None:
        shocks = normals(self._keys(sample, nodes), period.dimensions, self.draws)
        state, growth = period.run(sample.state[sample.tree.parent[nodes]].T.copy(), shocks)
        sample.state[nodes], sample.growth[nodes] = state.T, growth.T

    def _discrete(self, sample: Sample, period: Period, members: Ints) -> Floats:
        """Give `members`, (batches, siblings), every outcome, or if they are too few, a stratified sample of them."""
        size, opening = members.shape[1], sample.state[sample.tree.parent[members[:, 0]]]
        if period.outcomes is not None and size >= len(period.outcomes):
            state, growth = period.run_to(opening, covering(period.outcomes, size))
        elif size == 1:
            return self._matched(sample, period, members)
        else:
            shocks = sobol_normals(self._keys(sample, members[:, 0]), size, period.dimensions).reshape(members.size, -1)
            state, growth = by_node(period.run(np.repeat(opening.T, size, axis=1), shocks.T), len(members))
        sample.state[members], sample.growth[members] = state, growth
        return np.zeros(0)

    def _matched(self, sample: Sample, period: Period, members: Ints, earlier: Floats | None = None) -> Floats:
        """Simulate `members`, (batches, siblings), and give their standard points.

        A batch of one is the conditional mean. The root's batches are given the points of its `earlier` ones.
        """
        size, assets, few = members.shape[1], len(self.market.assets), period.directions.shape[1]
        used = np.zeros((*members.shape, few))
        parents = sample.tree.parent[members[:, 0]]
        closing, mean, covariance = period.moments(sample.state[parents].T, sample.tree.key[parents])
        if size == 1:
            sample.state[members[:, 0]], sample.growth[members[:, 0]] = closing.T, mean
            return used
        weights = sample.tree.conditional[members]
        is_sliced = np.ptp(weights, axis=1) > 1e-9 * weights.max(axis=1)
        if len(sliced := np.flatnonzero(is_sliced)):
            nodes, weights = members[sliced], weights[sliced] / weights[sliced].sum(axis=1, keepdims=True)
            opening, keys = sample.state[parents[sliced]], self._keys(sample, nodes[:, 0])
            state, growth, mean_only = weighted_family(period, opening, keys, weights, mean[sliced], covariance[sliced])
            sample.state[nodes], sample.growth[nodes], sample.mean_only[nodes] = state, growth, mean_only[:, None]
        if is_sliced.all():
            return used
        noise = normals(self._keys(sample, members.ravel()), period.dimensions, self.draws).reshape(-1, *members.shape)
        todo, eldest = np.flatnonzero(~is_sliced), np.searchsorted(sample.tree.parent, parents)
        for attempt in range(self.draws.redraws + 1):
            nodes = members[todo]
            keys = self._keys(sample, eldest[todo], attempt)
            if earlier is None:
                points = standard_points(keys, nodes[:, 0] - eldest[todo], size, few, period.risks, self.draws)
            else:
                points = root_points(keys, earlier, size, period.risks)
            if self.market.factors == 1:  # in order, as slices are, so that they can hand their subtrees on to those
                points = np.take_along_axis(points, np.argsort(points[..., :1], axis=1), axis=1)
            remaining = noise if len(todo) == len(members) else noise.take(todo, axis=1)
            shocks = period.bridge(points.reshape(nodes.size, -1).T, remaining.reshape(-1, nodes.size))
            shocks = period.restandardised(shocks, size)
            state, growth = period.run(np.repeat(sample.state[parents[todo]].T, size, axis=1), shocks)
            growth, mean_only = match(growth.T.reshape(*nodes.shape, assets), mean[todo], covariance[todo])
            # A family whose first batch is free of arbitrage stays so as it grows.
            faulty = (nodes[:, 0] == eldest[todo]) & (size >= min(assets, period.risks + 1)) & has_arbitrage(growth)
            taken = ~faulty | (attempt == 0)  # a redraw is kept only if it cures
            sample.state[nodes[taken]] = state.T.reshape(*nodes.shape, len(state))[taken]
            sample.growth[nodes[taken]], used[todo[taken]] = growth[taken], points[taken]
            sample.redraws[nodes[taken]], sample.mean_only[nodes[taken]] = attempt, mean_only[taken, None]
            todo = todo[faulty]
            if not len(todo):
                break
        return used


def _reuse(sample: Sample, earlier: Sample) -> Mask:
    """Copy the nodes that have kept their keys, and give the others."""
    _, kept, source = np.intersect1d(sample.tree.key, earlier.tree.key, return_indices=True)
    for name in ("state", "growth", "redraws", "mean_only"):
        getattr(sample, name)[kept] = getattr(earlier, name)[source]
    return ~np.isin(np.arange(len(sample.tree)), kept)


def _chunks(items: Ints, size: int) -> list[Ints]:
    return [items[i : i + size] for i in range(0, len(items), size)]
