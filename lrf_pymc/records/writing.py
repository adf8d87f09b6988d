"""Writing columns as CSV without ever leaving half a file."""

from __future__ import annotations

import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # Renaming would replace the pipe or device itself.
            with open(path, "w", encoding="utf-8", errors="replace", newline="") as file:
                _write(file, arrays)
        else:
            _replace(Path(os.path.realpath(path)), arrays)
    except OSError as error:
        raise LrfError(
            f"Cannot write {printable(os.fspath(path))}: {error.strerror or error}; "
            "free some space or choose another path."
        ) from error


def _replace(target: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", errors="replace", newline="") as file:
            _write(file, arrays)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _write(file: TextIO, arrays: Mapping[str, NDArray[Any]]) -> None:
    file.write(",".join(_text(str(name)) for name in arrays) + "\n")
    # Alone on its line, an empty cell would be skipped by most readers.
    missing = "" if len(arrays) > 1 else "nan"
    for first in range(0, len(next(iter(arrays.values()))), _BLOCK_ROWS):
        block = [_cells(v[first : first + _BLOCK_ROWS], missing) for v in arrays.values()]
        file.write("\n".join(map(",".join, zip(*block, strict=True))) + "\n")


def _cells(values: NDArray[Any], missing: str) -> list[str]:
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
