"""Cached Prefect tasks, one per step."""
