"""What the figures read of a finished run or answer, wherever it is stored."""

from typing import Any, Protocol

import pandas as pd

from branchwise.store.folder import Folder


class Run(Protocol):
    @property
    def folder(self) -> Folder: ...

    @property
    def about(self) -> dict[str, Any]: ...

    @property
    def kind(self) -> str: ...

    @property
    def currency(self) -> str | None: ...

    @property
    def result(self) -> dict[str, Any]: ...

    @property
    def study(self) -> dict[str, Any] | None: ...

    @property
    def allocation(self) -> pd.DataFrame: ...

    def table(self, name: str, iteration: int | None = None) -> pd.DataFrame: ...


def weights_in(table: pd.DataFrame) -> pd.DataFrame:
    """A stored table's `weight_ASSET` columns, by asset."""
    return table.filter(regex="^weight_").rename(columns=lambda name: name.removeprefix("weight_"))
