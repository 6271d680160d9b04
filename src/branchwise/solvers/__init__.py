"""Solvers for a program, and the checks that every answer passes."""
