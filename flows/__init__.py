"""Prefect flows: the sampling loop, one iteration, and replications."""
