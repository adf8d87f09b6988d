"""Writing columns as CSV, or an image, without ever leaving half a file."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from lrf_pymc.errors import LrfError
from lrf_pymc.records.messages import printable

_BLOCK_ROWS = 2**16


def write_csv(path: str | os.PathLike[str], columns: Mapping[str, ArrayLike]) -> None:
    """Write columns of equal length, replacing `path` only once all is on disk.

    Numbers keep every digit and NaN is an empty cell. Text that a spreadsheet would run as a
    formula gets a leading apostrophe.
    """
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    shapes = {values.shape for values in arrays.values()}
    if len(shapes) != 1 or len(next(iter(shapes))) != 1:
        raise LrfError(f"The columns have shapes {sorted(shapes)}; give vectors of one length.")
    write_bytes(path, (text.encode(errors="replace") for text in _blocks(arrays)))


def write_bytes(path: str | os.PathLike[str], pieces: Iterable[bytes]) -> None:
    """Write these pieces in turn, replacing `path` only once all is on disk."""
    try:
        # Renaming would replace a pipe or a device itself.
        special = os.path.exists(path) and not os.path.isfile(path)
        with open(path, "wb") if special else _replacing(Path(os.path.realpath(path))) as file:
            file.writelines(pieces)
    except OSError as error:
        raise LrfError(
            f"Cannot write {printable(os.fspath(path))}: {error.strerror or error}; "
            "free some space or choose another path."
        ) from error


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    """A draft, which takes the place of `target` once it is whole and on disk."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _blocks(arrays: Mapping[str, np.ndarray]) -> Iterator[str]:
    yield ",".join(_text(str(name)) for name in arrays) + "\n"
    # Alone on its line, an empty cell would be skipped by most readers.
    missing = "" if len(arrays) > 1 else "nan"
    for first in range(0, len(next(iter(arrays.values()))), _BLOCK_ROWS):
        block = [_cells(v[first : first + _BLOCK_ROWS], missing) for v in arrays.values()]
        yield "\n".join(map(",".join, zip(*block, strict=True))) + "\n"


def _cells(values: np.ndarray, missing: str) -> list[str]:
    if values.dtype.kind not in "fiub":
        return [str(v) if isinstance(v, int | float) else _text(str(v)) for v in values]
    cells = list(map(str, values.tolist()))
    for row in np.flatnonzero(np.isnan(values)):
        cells[row] = missing
    return cells


def _text(text: str) -> str:
    # Spreadsheets in many countries split at semicolons, so a formula can start after one too.
    text = ";".join(
        "'" + part if part.lstrip(' "').startswith(tuple("=+-@\t\r\n")) else part
        for part in text.split(";")
    )
    return '"' + text.replace('"', '""') + '"' if any(c in text for c in ',;"\t\r\n') else text
