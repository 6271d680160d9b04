"""What happens in what order. Start at `sampling_loop.py`, the parent flow, then `iteration.py` and `fan_out.py`.

The order is written once. With `--no-prefect` the same flows and tasks are called as plain functions.
"""

import branchwise.tasks  # noqa: F401  it must set the environment before Prefect is imported
