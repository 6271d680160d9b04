"""Keep a worker from killing a run that was retried soon after it was cancelled.

A worker listens for Cancelling events, and the server first replays those of the last minute. Prefect acts on such an
event without looking at the run. Here an event only prompts that look. Every worker imports this module, through the
`prefect.collections` entry point in pyproject.toml.
"""

import asyncio
import contextlib

from prefect._internal.observers import FlowRunCancellingObserver
from prefect.events import Event

_PAUSES = (0, 0.5, 1, 2, 4, 8)  # seconds. An event can arrive before its state has been stored.
_looking: set[asyncio.Task[None]] = set()  # the event loop keeps only weak references


def _look_at_the_run(observer: FlowRunCancellingObserver, event: Event) -> None:
    async def look() -> None:
        for pause in _PAUSES:
            await asyncio.sleep(pause)
            with contextlib.suppress(Exception):  # the server may be busy, and there is another look to come
                await observer._check_for_cancelled_flow_runs()

    if event.resource.id in {f"prefect.flow-run.{run}" for run in observer._in_flight_flow_run_ids}:
        _looking.add(task := asyncio.create_task(look()))
        task.add_done_callback(_looking.discard)


FlowRunCancellingObserver._handle_event = _look_at_the_run  # type: ignore[method-assign, assignment]
