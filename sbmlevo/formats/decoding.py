"""From the bytes of a file, however it was saved, to its text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from sbmlevo.errors import ModelError

MAX_BYTES = 512 * 2**20
MAX_WRAPPINGS = 4

_COMPRESSORS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


def read_limited(stream: Any) -> bytes:
    """All of a binary stream, unless that is more than any model needs."""
    pieces, size = [], 0
    while piece := stream.read(2**24):
        size += len(piece)
        if size > MAX_BYTES:
            raise ModelError(f"It unpacks to more than {MAX_BYTES >> 20} MiB, which is the limit.")
        pieces.append(piece)
    return b"".join(pieces)


def decompress(data: bytes) -> bytes:
    """The data without any gzip, bzip2 or xz around it."""
    for _ in range(MAX_WRAPPINGS):
        found = [entry for magic, entry in _COMPRESSORS.items() if data.startswith(magic)]
        if not found:
            return data
        kind, opener = found[0]
        try:
            with opener(io.BytesIO(data)) as stream:
                data = read_limited(stream)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ModelError(f"The {kind} data are damaged or cut off ({error}).") from None
    raise ModelError(f"It is compressed {MAX_WRAPPINGS} times over or more, which is the limit.")


def decode(data: bytes) -> str:
    """The text in the data, by its byte-order mark, its XML declaration or its content."""
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if wide is None and len(data) > 3:
        zeros = [byte == 0 for byte in data[:4]]
        wide = {(0, 1, 0, 1): "utf-16-le", (1, 0, 1, 0): "utf-16-be"}.get(tuple(zeros))  # type: ignore[arg-type]
    if wide:
        try:
            return tidy(data.decode(wide))
        except UnicodeDecodeError:
            raise ModelError(f"The {wide.upper()} text is damaged or cut off.") from None
    # Ids and numbers are ASCII, so a wrong guess between 8-bit encodings touches only names.
    candidates = ["utf-8", "cp1252"]
    if (declared := _DECLARED.match(data)) and b"utf" not in declared[1].lower():
        candidates.insert(0, declared[1].decode())
    for encoding in candidates:
        try:
            return tidy(data.decode(encoding))
        except (UnicodeError, LookupError):
            continue
    return tidy(data.decode("latin-1"))


def tidy(text: str) -> str:
    """Text with plain line ends and no byte-order or end-of-file marks."""
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise ModelError("This is binary data, not an SBML or Antimony model.")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    if not text or text.isspace():
        raise ModelError("It is empty.")
    return text
