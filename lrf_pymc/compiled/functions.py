"""PyTensor functions, kept on disk once their graphs are rewritten.

PyTensor caches the machine code, but builds and rewrites a graph again in every process.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import pytensor
from pytensor.compile import Function

_PACKAGE = Path(__file__).parents[1]
#: Beyond so many, the oldest are deleted.
_MOST = 200


@cache
def _makers() -> bytes:
    """A hash of all that builds a graph."""
    versions = sys.version, *map(metadata.version, ("pymc", "pytensor", "numpy", "numba"))
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    return hashlib.sha256(repr(versions).encode() + b"".join(sources)).digest()


def _folder() -> Path:
    return Path(pytensor.config.compiledir, "lrf_pymc")


def kept(key: str, build: Callable[[], Function]) -> Function:
    """The `key` must tell apart all that `build` depends on, other than code."""
    path = _folder() / hashlib.sha256(_makers() + key.encode()).hexdigest()
    # A missing or damaged file, or a graph that cannot be pickled or written, only costs time.
    with suppress(Exception), pytensor.config.change_flags(unpickle_function=True):
        return pickle.loads(path.read_bytes())
    function = build()
    with suppress(Exception):
        _write(path, pickle.dumps(function))
    return function


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
        draft.write(content)
    os.replace(draft.name, path)
    for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_MOST]:
        old.unlink()
