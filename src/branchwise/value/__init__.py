"""The value function V: how it is represented, learnt by approximate dynamic programming, and used to close a tree."""
