"""Machine code kept on disk, outside the package, where uninstalling would trip over it."""

import contextlib
import hashlib
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from sbmlevo.errors import SbmlevoError

_KEPT_SECONDS = 30 * 86_400  # for kernels that are not read, such as those of an older version


def _folders(to_write: bool) -> Iterator[Path]:
    """The folder that is named for Numba's cache, or the user's cache, or a temporary one."""
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(named, "sbmlevo")
        return
    home = os.path.expanduser("~")
    if os.path.isabs(named := os.environ.get("XDG_CACHE_HOME", "")):
        yield Path(named, "sbmlevo")
    elif os.path.isabs(home) and os.path.isdir(home):
        yield Path(home, ".cache", "sbmlevo")
    if folder := _temporary_folder(to_write):
        yield folder


def _temporary_folder(to_write: bool) -> Path | None:
    """One that nobody else can put code into. On Windows each user has their own anyway."""
    import tempfile

    user = os.getuid() if hasattr(os, "getuid") else None
    with contextlib.suppress(OSError):
        folder = Path(tempfile.gettempdir(), "sbmlevo" if user is None else f"sbmlevo-{user}")
        if to_write:
            folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if user is None or (status.st_uid == user and not status.st_mode & 0o022):
            return folder
    return None


def _paths(name: str, fingerprint: str, host: str, *, to_write: bool = False) -> Iterator[Path]:
    file = f"{name}.{hashlib.sha256(host.encode()).hexdigest()[:8]}.{fingerprint}.kernel"
    return (folder / file for folder in _folders(to_write))


def read(name: str, fingerprint: str, host: str) -> tuple[bytes, list[str]] | None:
    """An entry's machine code and the functions that it needs; a RuntimeError if it is damaged."""
    damaged = None
    for path in _paths(name, fingerprint, host):
        with contextlib.suppress(OSError):
            data = path.read_bytes()
            if data[:32] == hashlib.sha256(data[32:]).digest():
                needs, _, code = data[32:].partition(b"\n")
                return code, needs.decode().split()
            damaged = path
    if damaged:
        raise RuntimeError(f"'{damaged}' was damaged")
    return None


def write(name: str, fingerprint: str, host: str, code: bytes, needs: Sequence[str]) -> None:
    """Keep an entry's machine code in the first place that takes it, or raise a RuntimeError."""
    from sbmlevo.atomic_files import writing

    data = " ".join(needs).encode() + b"\n" + code
    for path in _paths(name, fingerprint, host, to_write=True):
        with contextlib.suppress(OSError, SbmlevoError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with writing(path) as draft:
                draft.write_bytes(hashlib.sha256(data).digest() + data)
            _prune(path.parent)
            return
    raise RuntimeError("no folder takes them. Name one in NUMBA_CACHE_DIR")


def _prune(folder: Path) -> None:
    for path in folder.glob("*.kernel"):
        with contextlib.suppress(OSError):
            status = path.stat()
            if max(status.st_atime, status.st_mtime) < time.time() - _KEPT_SECONDS:
                path.unlink()
