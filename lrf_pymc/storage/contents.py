"""The content of a result's files, written all or nothing and read back checked."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from lrf_pymc import compat
from lrf_pymc.compiled import forks
from lrf_pymc.errors import LrfError, LrfWarning, reason
from lrf_pymc.plain import Json
from lrf_pymc.records.messages import printable
from lrf_pymc.storage import atomic, folder
from lrf_pymc.storage.folder import LAWS

Restored = TypeVar("Restored")


class Contents(NamedTuple):
    fit: Json
    arrays: dict[str, np.ndarray]
    groups: dict[str, dict[str, xr.Dataset]]  # Of each NetCDF file.


def write(
    directory: Path,
    contents: Contents,
    summary: Json,
    draw: Callable[[Json | None], bytes] | None,
    encoded: dict[str, bytes] | None = None,
) -> None:
    """`draw` makes the report from the sensitivity, if any. Other files in the folder stay.

    `encoded` keeps the NetCDF files, which are slow to make, for a later write of the same groups.
    """
    folder.check_destination(directory)
    fit = {"format_version": folder.FORMAT_VERSION, **contents.fit}
    sums = {"fit.json": folder.checksum("fit.json", folder.encode(fit, exact=True))}
    # The sensitivity of an earlier fit says nothing of this one, unless it is the same fit.
    earlier = folder.peek(directory, "fit.json")
    kept = {key: x for key, x in earlier.items() if key not in ("format_version", "checksums")}
    same = "study" in kept and _within(kept, folder.decode(folder.encode(fit, exact=True)))
    encoded = {} if encoded is None else encoded
    fresh = {name: groups for name, groups in contents.groups.items() if name not in encoded}
    encode: Callable[[], dict[str, bytes]] = partial(_netcdfs, fresh)
    page = trouble = None
    if draw:
        encode = forks.started(encode)
        try:
            page = draw(stored_sensitivity(directory) if same else None)
        except LrfError as error:
            trouble = f"The result is saved without report.html. {error}"

    def files() -> Iterator[atomic.File]:
        encoded.update(encode())
        for name, content in _data_files(contents, summary, encoded):
            sums[name] = folder.checksum(name, content)
            yield name, content
        yield "fit.json", folder.encode({**fit, "checksums": sums}, exact=True)
        if page is not None:
            yield "report.html", page

    stale = [name for name in folder.OWN if not (same and name in folder.SENSITIVITY)]
    with folder.writing(directory):
        atomic.replace(directory, files(), stale)
    # Only now, since a filter may turn the warning into an error.
    if trouble:
        warnings.warn(trouble, LrfWarning, stacklevel=4)


def _within(old: object, new: object) -> bool:
    """Whether they are equal, but for keys that a later format has added."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and _within(value, new[key]) for key, value in old.items())
    return repr(old) == repr(new)  # As text, so that NaN equals itself.


def replace_report(directory: Path, page: bytes) -> Path:
    with folder.writing(directory):
        atomic.replace(directory, [("report.html", page)])
    return directory / "report.html"


def stored_sensitivity(directory: Path) -> Json | None:
    """The content of a folder's `sensitivity.json`, if it has one."""
    path = directory / "sensitivity.json"
    content = folder.peek(directory, path.name)
    if path.exists() and not content:
        raise LrfError(f"{path} is damaged: delete it, or run lrf sensitivity again.")
    return content or None


def _data_files(
    contents: Contents, summary: Json, encoded: dict[str, bytes]
) -> Iterator[atomic.File]:
    yield "summary.json", folder.encode(summary)
    yield from ((f"{name}.nc", encoded[name]) for name in contents.groups)
    buffer = io.BytesIO()
    np.savez(buffer, **contents.arrays)  # type: ignore[arg-type]
    yield "records.npz", buffer.getbuffer()


def _netcdfs(files: dict[str, dict[str, xr.Dataset]]) -> dict[str, bytes]:
    return {name: _netcdf(groups) for name, groups in files.items()}


def _netcdf(groups: dict[str, xr.Dataset]) -> bytes:
    tree = xr.DataTree.from_dict({name: _storable(group) for name, group in groups.items()})
    tree.attrs["format_version"] = folder.FORMAT_VERSION
    # In memory, because HDF5 does not fail cleanly on a full disk.
    buffer = io.BytesIO()
    tree.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def _storable(group: xr.Dataset) -> xr.Dataset:
    """HDF5 holds neither NUL nor a lone surrogate, so labels spell out what cannot be printed."""
    spelled = {
        name: (labels.dims, [printable(str(label)) for label in labels.to_numpy()])
        for name, labels in group.coords.items()
        if labels.dtype.kind in "OU" and labels.ndim == 1
        if any(re.search("[\0\ud800-\udfff]", str(label)) for label in labels.to_numpy())
    }
    return group.assign_coords(spelled).drop_encoding()


def read(directory: Path, restore: Callable[[Contents], Restored]) -> Restored:
    """A failure of `restore` is blamed on `fit.json`, which it interprets."""
    with folder.opened(directory) as fit:
        names = ["posterior", "states", *(name for name in LAWS if name in fit)]
        current = "records.npz"
        try:
            with np.load(directory / current, allow_pickle=False) as stored:
                arrays = dict(stored)
            groups = {}
            for name in names:
                current = f"{name}.nc"
                with xr.open_datatree(directory / current, engine="h5netcdf") as tree:
                    groups[name] = compat.groups(tree.load())
            current = "fit.json"
            return restore(Contents(fit, arrays, groups))
        except MemoryError:
            raise
        except Exception as error:
            fault = f"{current} cannot be read ({reason(error)})"
            raise folder.damaged(directory, fault) from error
