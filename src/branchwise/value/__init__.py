"""The value of what follows a node: how it is represented, learnt, and used to close the tree."""
