"""The scenario tree, and the keys that name its nodes."""

from branchwise.tree.nodes import Status, Tree

__all__ = ["Status", "Tree"]
