"""The figures of a run, for its report, the Prefect UI and notebooks."""
