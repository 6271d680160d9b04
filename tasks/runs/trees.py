"""Construct the tree of an iteration: line 1 of Table I.

Reads   the last iteration's `tree.parquet`, and the actions in its `evpi.parquet`.
Does    resample, collapse and branch, as those actions say.
Stores  `tree.parquet`.

It is quick, so it is done afresh each time. The later steps are keyed by the hash of what it stored.
"""

from branchwise.errors import InputError
from branchwise.sampling.regrowing import ACTION_NAMES, Plan, regrow
from branchwise.store import layout, tables
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Place, instance_of
from branchwise.tree import Tree


def store_tree(run: Folder, number: int, tree: Tree) -> None:
    (run / layout.iteration_name(number)).write("tree.parquet", tables.tree_table(tree))


def stored_tree(run: Folder, number: int) -> Tree:
    return tables.read_tree(run / layout.iteration_name(number))


def tree_artifact(place: Place) -> Artifact:
    stored = Artifact.as_it_stands(place.folder, "tree.parquet")
    if stored is None:
        number = int(place.name.rpartition("/")[2])
        raise InputError(f"{place.run.url} has not reached iteration {number}. Run the study first.")
    return stored


def refine(run: Folder, number: int) -> Tree:
    """The tree that follows iteration `number`."""
    table = tables.read(run / layout.iteration_name(number), "evpi.parquet", ["action", "added"])
    plan = Plan(tables.codes(table["action"], ACTION_NAMES), table["added"].to_numpy(), **tables.metadata(table))
    return regrow(stored_tree(run, number), plan, instance_of(run).weighting)
