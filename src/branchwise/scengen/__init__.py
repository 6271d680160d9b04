"""The paper's scengen: from a Pyomo model of one path and a sampled tree to a program."""
