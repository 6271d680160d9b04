"""Read a text file, whatever a spreadsheet or an editor saved it as."""

import codecs
import re
from pathlib import Path

from branchwise.errors import InputError

MAX_BYTES = 100 * 2**20
# Western text has a few accents. Runs of them, or UTF-8's own pairs, mean another encoding.
_FOREIGN = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][\xa0-\xbf]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    if len(data) > MAX_BYTES:
        raise InputError(f"{path.name} is larger than the limit of {MAX_BYTES // 2**20} MB. Keep only the data needed.")
    return data


def decode(data: bytes, name: str, encoding: str | None = None, otherwise: str = "") -> str:
    """A byte-order mark decides; then UTF-16's zero bytes; then UTF-8; and only then `encoding`.

    `otherwise` adds to the advice for a file that fits none of them.
    """
    marked = [codec for mark, codec in _MARKS if data.startswith(mark)][:1]
    if not marked and data[:200].count(0) * 3 > len(data[:200]):
        marked = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    for codec in marked or ["utf-8", encoding or "cp1252"]:
        try:
            text = data.decode(codec)
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"{codec} is not a known encoding. Use a name such as cp1250.") from None
        if codec == "cp1252" and not encoding and _FOREIGN.search(text):
            continue
        if "\0" not in text.rstrip("\0"):
            return text.replace("\ufeff", "").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name} is not text in a known encoding. Save it as UTF-8. {otherwise}".strip())
