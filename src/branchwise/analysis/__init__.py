"""The work of `branchwise solve`: anyone's SMPS problem, from its files to its optimum, EVPI and VSS."""

from branchwise.analysis.solving import Analysis, solve_smps

__all__ = ["Analysis", "solve_smps"]
