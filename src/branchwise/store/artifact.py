"""A reference to the files that a step wrote. Their hashes show when one is missing or damaged."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from branchwise.store.folder import Folder, digest


@dataclass(frozen=True)
class Artifact:
    key: str  # of everything that the files depend on
    folder: str
    files: dict[str, str]  # name -> SHA-256
    summary: str  # JSON, where infinity is allowed

    @classmethod
    def save(cls, folder: Folder, name: str, key: str, files: Mapping[str, bytes], summary: Any) -> "Artifact":
        """The receipt is written last, so a step that was interrupted has none."""
        for file, content in files.items():
            folder.write(file, content)
        artifact = cls(key, folder.url, {file: digest(content) for file, content in files.items()}, json.dumps(summary))
        folder.write_json(f"receipts/{name}.json", {k: v for k, v in asdict(artifact).items() if k != "folder"})
        return artifact

    @classmethod
    def find(cls, folder: Folder, name: str, key: str) -> "Artifact | None":
        """What the step has already left in `folder`, if it is whole and was made from the same inputs."""
        receipt = folder.read_json(f"receipts/{name}.json")
        if not isinstance(receipt, dict) or receipt.keys() != {"key", "files", "summary"} or receipt["key"] != key:
            return None
        artifact = cls(folder=folder.url, **receipt)
        return artifact if artifact.contents() is not None else None

    @property
    def facts(self) -> Any:
        return json.loads(self.summary)

    def contents(self) -> dict[str, bytes] | None:
        """None unless every file is as it was written."""
        found = {}
        for name, expected in self.files.items():
            content = Folder(self.folder).read(name)
            if content is None or digest(content) != expected:
                return None
            found[name] = content
        return found
