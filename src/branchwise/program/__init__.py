"""The stochastic program of equation (1), the programs that derive from it, and what may be added to it."""

from branchwise.program.stages import FIELDS, ByStage, Coefficients, Program, Stage, elementwise, joined, label, sum_by

__all__ = ["FIELDS", "ByStage", "Coefficients", "Program", "Stage", "elementwise", "joined", "label", "sum_by"]
