"""What a job's key covers is all that its step can read.

The step gets a study from which every other setting has been removed, and a folder in which no other file can be
opened. So a key that lacks something makes the step fail at once, and never gives a stale result.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NoReturn, TypeVar

from pydantic import BaseModel

from branchwise.errors import damaged
from branchwise.models.plugins import model_digests
from branchwise.models.study import Study
from branchwise.sampling.settings import Draws
from branchwise.store.folder import Folder, digest

MARKET = ("horizon", "market")
FUND = (*MARKET, "portfolio", "risk")
DRAWS = ("seed", *(f"sampling.{key}" for key in Draws.model_fields))
LEARNING = (*FUND, *DRAWS, "sampling.max_scenarios")
_TIME_LIMIT = "solver.time_limit"  # it can stop a step but never change its result, so no key needs it

Section = TypeVar("Section", bound=BaseModel)


def settings_digest(study: Study, keys: Sequence[str]) -> str:
    """Hash the settings under `keys`, with the source of their plug-ins.

    Tables keep their order, since that of the assets decides which random numbers each one gets.
    """
    values = {key: attrgetter(key)(study) for key in keys}
    text = json.dumps(values, default=lambda section: section.model_dump(mode="json"))
    return digest(json.dumps([text, model_digests(json.loads(text))]).encode())


def covered_study(study: Study, keys: Sequence[str]) -> Study:
    """A copy in which any setting outside `keys` raises `AttributeError`."""
    return _with_only(study, [*keys, _TIME_LIMIT])


def _with_only(section: Section, keys: Sequence[str]) -> Section:
    kept = section.model_copy()
    for name in type(section).model_fields:
        if name in keys or name not in vars(kept):
            continue
        if inner := [key.removeprefix(f"{name}.") for key in keys if key.startswith(f"{name}.")]:
            vars(kept)[name] = _with_only(getattr(section, name), inner)
        else:
            del vars(kept)[name]
    return kept


@dataclass(frozen=True)
class CoveredFolder(Folder):
    """A folder that gives only the covered files, and only with the content that was hashed."""

    digests: Mapping[str, str] = field(default_factory=dict)  # by location

    def __truediv__(self, name: str) -> "CoveredFolder":
        return CoveredFolder(self.locate(name), self.digests)

    def read(self, name: str) -> bytes:
        location = self.locate(name)
        if location not in self.digests:
            self._open(name)
        content = Folder(self.url).read(name)
        if content is None or digest(content) != self.digests[location]:
            raise damaged(location)
        return content

    def _open(self, name: str) -> NoReturn:
        raise LookupError(f"A step used {self.locate(name)}, which its key does not cover. Add it to the job's inputs.")
