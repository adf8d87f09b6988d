"""Replacing several files of a folder at once, all or nothing.

The new files are written to a draft inside the folder, and one rename of the draft commits
them. They are then moved into place; if that is cut short, whoever opens the folder next
finishes it. The folder itself is never renamed: it may be a shell's working directory or a
mount point, and may hold other files.
"""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from lrf_pymc.errors import LrfError

DRAFT, COMMITTED = ".lrf-draft", ".lrf-committed"
#: An empty file with this suffix stands for the removal of its namesake.
_GONE = ".gone"
File = tuple[str, bytes | memoryview]


@contextmanager
def settled(folder: Path) -> Iterator[None]:
    """Hold an existing folder still, with any committed change finished."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            # Some network file systems have no locks. Checksums then catch a race.
            with suppress(OSError):
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX)
        _finish(folder)
        yield


def replace(folder: Path, files: Iterable[File], stale: Iterable[str] = ()) -> None:
    """Write `files` and remove the entries named `stale`, in a folder that is `settled`."""
    draft = folder / DRAFT
    remove(draft)
    try:
        draft.mkdir()
        for name, content in files:
            _write(draft / name, content)
        for name in stale:
            if not (draft / name).exists():
                _write(draft / (name + _GONE), b"")
        _sync(draft)
        draft.rename(folder / COMMITTED)
        _sync(folder)
        _finish(folder)
    except KeyboardInterrupt:
        _finish(folder)
        raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_one(path: Path, content: bytes) -> None:
    """One file, whole or not at all."""
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            stack.callback(draft.unlink, missing_ok=True)
            _write(draft, content)
            draft.replace(path)
    except OSError as error:
        raise LrfError(
            f"Cannot write {path} ({error.strerror}): free some space, or choose another folder."
        ) from None


def remove(path: Path) -> None:
    """Remove a file or a folder, if it is there, without following a link."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _finish(folder: Path) -> None:
    committed = folder / COMMITTED
    if committed.is_symlink() or not committed.is_dir():
        return
    for entry in sorted(committed.iterdir()):
        if entry.suffix != _GONE:
            entry.replace(folder / entry.name)
            continue
        if entry.stem.strip("."):
            remove(folder / entry.stem)
        entry.unlink()
    _sync(folder)
    committed.rmdir()


def _write(path: Path, content: bytes | memoryview) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    # Windows and some network file systems cannot sync a folder.
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
