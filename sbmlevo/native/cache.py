"""Machine code kept on disk. A file that is missing, stale or damaged is a miss."""

import contextlib
import hashlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from sbmlevo.atomic_files import writing
from sbmlevo.errors import SbmlevoError


def _paths(name: str, fingerprint: str, host: str) -> Iterator[Path]:
    """Beside the package or else in the user's cache, unless a folder is named for Numba's."""
    file = f"{name}.{hashlib.sha256(host.encode()).hexdigest()[:8]}.{fingerprint}.kernel"
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(named, "sbmlevo", file)
        return
    yield Path(__file__).with_name("__pycache__") / file
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "sbmlevo", file)


def read(name: str, fingerprint: str, host: str) -> tuple[bytes, list[str]] | None:
    """An entry's machine code, and the functions that it needs."""
    for path in _paths(name, fingerprint, host):
        with contextlib.suppress(OSError):
            data = path.read_bytes()
            if data[:32] == hashlib.sha256(data[32:]).digest():
                needs, _, code = data[32:].partition(b"\n")
                return code, needs.decode().split()
    return None


def write(name: str, fingerprint: str, host: str, code: bytes, needs: Sequence[str]) -> None:
    """Keep an entry's machine code in the first place that takes it."""
    data = " ".join(needs).encode() + b"\n" + code
    for path in _paths(name, fingerprint, host):
        with contextlib.suppress(OSError, SbmlevoError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with writing(path) as draft:
                draft.write_bytes(hashlib.sha256(data).digest() + data)
            if path.parent.name == "__pycache__":  # other folders may serve other versions
                for old in set(path.parent.glob(path.name.replace(fingerprint, "*"))) - {path}:
                    old.unlink()
            return
