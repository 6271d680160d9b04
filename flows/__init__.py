"""Prefect flows: the study, one iteration, replications and shards."""

import branchwise.tasks  # noqa: F401  it must set the environment before Prefect is imported
