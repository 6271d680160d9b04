"""datagen: the data process.

Reads   `tree.parquet`, and the tree and paths of the iteration before.
Does    simulate the market at the new nodes, equations (2) and (3), and look for arbitrage among siblings.
Stores  `paths.parquet`.
"""

import numpy as np

from branchwise.models.plugins import blamed_on
from branchwise.models.study.instance import Instance
from branchwise.sampling.arbitrage import arbitrage_by_node
from branchwise.sampling.datagen import Sample
from branchwise.store import tables
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.covering import DRAWS, MARKET
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tree import Status, Tree

_SAMPLE = ("tree.parquet", "paths.parquet")


def job(place: Place, tree: Artifact, before: str | None = None) -> Job:
    """The job that simulates along `tree`.

    `before` is where the last iteration stands. It only saves work: a node's draws follow from its key.
    """
    earlier = [Artifact.as_it_stands(place.run / before, name) for name in _SAMPLE] if before else []
    if not all(earlier):
        before, earlier = None, []
    return place.job("datagen", [*MARKET, *DRAWS], [tree, *earlier], before=before)


def simulate(instance: Instance, tree: Tree, earlier: Sample | None = None) -> Sample:
    with blamed_on(instance.study.market.model):
        return instance.simulator.sample(tree, earlier=earlier)


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    tree = tables.read_tree(inputs.folder)
    before = inputs.run / inputs.facts["before"] if inputs.facts.get("before") else None
    sample = simulate(instance, tree, before and tables.read_sample(before, tables.read_tree(before)))
    arbitrage = arbitrage_by_node(tree, sample.growth)
    closed = instance.closed(tree)
    single = (tree.children == 1) & ~closed & ~tree.below(closed)
    alone, periods = single & (tree.status != Status.COLLAPSED), len(instance.study.horizon.periods)
    times = np.cumsum([0.0, *instance.study.horizon.periods]).tolist()
    closing = {
        "share": float(tree.probability @ closed),
        "from_year": times[tree.stage[closed.argmax()]],
        "to_year": times[tree.stage[closed].max(initial=0)],
    }
    summary = {
        "closed": closing if closed.any() else None,
        "families": int((tree.children > 1).sum()),
        "with_arbitrage": int(arbitrage.sum()),
        "arbitrage_at_root": bool(arbitrage[0]),
        "unbranched": float((tree.probability @ alone) / periods),
        "collapsed": float((tree.probability @ (single & ~alone)) / periods),
        "cured": len(np.unique(tree.parent[sample.redraws > 0])),
        "mean_only": len(np.unique(tree.parent[sample.mean_only])),
    }
    return {"paths.parquet": tables.paths_table(sample, instance.simulator.market, arbitrage)}, summary
