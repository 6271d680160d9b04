"""Keep a flow run's summary current in the Prefect UI. Without Prefect there is nothing to keep."""

from contextlib import AbstractContextManager, nullcontext

from branchwise.store.folder import Folder
from branchwise.tasks.mode import Mode, mode


def shown(folder: Folder) -> AbstractContextManager[None]:
    if mode() is not Mode.PREFECT:
        return nullcontext()
    from branchwise.flows.serving.summary import summarised

    return summarised(folder)
