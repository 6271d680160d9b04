"""A reference to the files that a step wrote. Their hashes show when one is missing or damaged."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from branchwise.errors import damaged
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
    def as_it_stands(cls, folder: Folder, name: str) -> "Artifact | None":
        """A reference to a file that has no receipt, or None if there is no such file."""
        content = folder.read(name)
        return None if content is None else cls("", folder.url, {name: digest(content)}, "{}")

    @classmethod
    def find(cls, folder: Folder, name: str, key: str) -> "Artifact | None":
        """What the step has already left in `folder`, if it is whole and was made from the same inputs."""
        artifact = cls.recorded(folder, name)
        return artifact if artifact and artifact.key == key and artifact.contents() is not None else None

    @classmethod
    def recorded(cls, folder: Folder, name: str) -> "Artifact | None":
        """What the step's receipt says, if that can be read. The files may have changed since."""
        receipt = folder.read_json(f"receipts/{name}.json")
        if not isinstance(receipt, dict) or receipt.keys() != {"key", "files", "summary"}:
            return None
        return cls(folder=folder.url, **receipt)

    @classmethod
    def all_recorded(cls, folder: Folder) -> dict[str, "Artifact"]:
        """Every readable receipt of a folder, by its step's name."""
        names = [file.removesuffix(".json") for file in (folder / "receipts").names() if file.endswith(".json")]
        return {name: artifact for name in names if (artifact := cls.recorded(folder, name))}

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


def read_checked(folder: Folder, name: str) -> bytes:
    """A stored file. It is refused if it is missing, or is not what its step's receipt says."""
    content = folder.read(name)
    expected = {one.files[name] for one in Artifact.all_recorded(folder).values() if name in one.files}
    if content is None or (expected and digest(content) not in expected):
        raise damaged(folder.locate(name))
    return content
