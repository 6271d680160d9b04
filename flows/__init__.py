"""What happens in what order. Start at `sampling_loop.py`, which is Table I.

The order is written once, against an `Executor`. Only `runner.py`, `study.py` and `serving/` need Prefect.
"""

import branchwise.tasks  # noqa: F401  it must set the environment before Prefect is imported
