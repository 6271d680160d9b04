"""The steps of a run, a file each. Start at `pipeline.py`. Every other file says what its step reads, does and stores.

Importing this package, or the flows, turns Prefect's usage reporting off unless the user has turned it on.
"""

import os

if os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false").lower() not in ("true", "1", "yes", "on"):
    os.environ.setdefault("DO_NOT_TRACK", "1")
