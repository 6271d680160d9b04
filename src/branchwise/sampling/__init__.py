"""Simulating a market along a tree, and regrowing the tree."""
