"""A reference to the files that a step wrote. Their hashes show when one is missing or damaged."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from branchwise.errors import damaged
from branchwise.store.folder import Content, Folder, digest


@dataclass(frozen=True)
class Artifact:
    key: str  # of everything that the files depend on
    folder: str
    files: dict[str, str]  # name -> SHA-256
    summary: str  # JSON, where infinity is allowed

    @classmethod
    def save(cls, folder: Folder, name: str, key: str, files: Mapping[str, Content], summary: Any) -> "Artifact":
        """The receipt is written last, so a step that was interrupted has none."""
        digests = {file: _written(folder, file, content) for file, content in files.items()}
        artifact = cls(key, folder.url, digests, json.dumps(summary))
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
        return artifact if artifact and artifact.key == key and artifact.is_whole() else None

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

    def is_whole(self) -> bool:
        """Whether every file is as it was written."""
        return all(Folder(self.folder).digest_of(name) == expected for name, expected in self.files.items())

    def contents(self) -> dict[str, Iterator[bytes]]:
        """Each file in chunks, to be copied. One that turns out not to be as it was written raises an error."""
        return {name: _checked(Folder(self.folder), name, expected) for name, expected in self.files.items()}

    def remove(self, name: str) -> None:
        """Remove the files and the receipt of the step `name`."""
        for file in (*self.files, f"receipts/{name}.json"):
            Folder(self.folder).remove(file)


def _written(folder: Folder, name: str, content: Content) -> str:
    """Write a file, and give its SHA-256."""
    if isinstance(content, bytes):
        folder.write(name, content)
        return digest(content)
    sha = hashlib.sha256()
    folder.write(name, _hashed(content, sha))
    return sha.hexdigest()


def _checked(folder: Folder, name: str, expected: str) -> Iterator[bytes]:
    sha = hashlib.sha256()
    yield from _hashed(folder.chunks(name), sha)
    if sha.hexdigest() != expected:
        raise damaged(folder.locate(name))


def _hashed(chunks: Iterable[bytes], sha: Any) -> Iterator[bytes]:
    for chunk in chunks:
        sha.update(chunk)
        yield chunk


def read_checked(folder: Folder, name: str) -> bytes:
    """A stored file. It is refused if it is missing, or is not what its step's receipt says."""
    content = folder.read(name)
    expected = {artifact.files[name] for artifact in Artifact.all_recorded(folder).values() if name in artifact.files}
    if content is None or (expected and digest(content) not in expected):
        raise damaged(folder.locate(name))
    return content
