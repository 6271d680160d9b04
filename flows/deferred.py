"""Prefect's `@flow`, put off until a run uses Prefect, which takes seconds to import."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, ParamSpec, TypeVar

from branchwise.store.lock import InUse
from branchwise.tasks.mode import Mode, Unfinished, in_mode, mode
from branchwise.tasks.progress import Listener, listening

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


@dataclass(frozen=True)
class DeferredFlow(Generic[Parameters, Result]):
    fn: Callable[Parameters, Result]
    name: str
    flow_run_name: Callable[[dict[str, Any]], str]  # given the flow's parameters

    def __call__(self, *arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        if mode() is not Mode.PREFECT:
            return self.fn(*arguments, **keywords)
        from branchwise.tasks.caching.under_prefect import dask_runner

        return self.prefect.with_options(task_runner=dask_runner())(*arguments, **keywords)

    @cached_property
    def prefect(self) -> Any:
        """The flow as Prefect knows it."""
        import prefect

        from branchwise.flows.serving.attending import attended

        def run_name() -> str:
            return self.flow_run_name(prefect.runtime.flow_run.parameters)

        return prefect.flow(name=self.name, flow_run_name=run_name, persist_result=False)(attended(self.fn))

    def recall(self, *arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        """The result of an earlier attempt, if every file behind it is whole and current. Otherwise `Unfinished`."""
        try:
            with in_mode(Mode.RECALL), listening(Listener()):
                return self.fn(*arguments, **keywords)
        except InUse as error:
            raise Unfinished(self.name) from error


def flow(
    name: str, flow_run_name: Callable[[dict[str, Any]], str]
) -> Callable[[Callable[Parameters, Result]], DeferredFlow[Parameters, Result]]:
    """Declare a flow. Its result is never persisted, since the run folder holds it."""
    return lambda fn: DeferredFlow(fn, name, flow_run_name)
