"""Servers, workers, deployments, and what the Prefect UI shows."""
