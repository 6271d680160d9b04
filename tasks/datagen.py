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
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Job, Output, Place, Progress, draw_settings, market_settings
from branchwise.tree import Status, Tree


def job(place: Place, tree: str, before: str | None = None) -> Job:
    """`before` is where the last iteration stands. It only saves work: a node's draws follow from its key."""
    return place.job("datagen", [market_settings(place.study), draw_settings(place.study)], [tree], before=before)


def simulate(instance: Instance, tree: Tree, earlier: Sample | None = None) -> Sample:
    with blamed_on(instance.study.market.model):
        return instance.simulator.sample(tree, earlier=earlier)


def perform(instance: Instance, job: Job, progress: Progress) -> Output:
    tree = tables.read_tree(job.folder)
    before = Folder(job.run) / job.given["before"] if job.given.get("before") else None
    sample = simulate(instance, tree, before and tables.read_sample(before, tables.read_tree(before)))
    arbitrage = arbitrage_by_node(tree, sample.growth)
    closed = instance.closed(tree)
    single = (tree.children == 1) & ~closed & ~tree.below(closed)
    alone, periods = single & (tree.status != Status.COLLAPSED), len(instance.problem.periods)
    closing = {
        "share": float(tree.probability @ closed),
        "from_year": instance.problem.times[tree.stage[closed.argmax()]],
        "to_year": instance.problem.times[tree.stage[closed].max(initial=0)],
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
    return {"paths.parquet": tables.paths_table(sample, instance.problem.market, arbitrage)}, summary
