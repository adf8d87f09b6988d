"""A result as a folder. docs/format.md describes the files."""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lrf_pymc import compat
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.errors import LrfError, LrfWarning
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.laws.law import Law
from lrf_pymc.records import Record
from lrf_pymc.records.messages import printable
from lrf_pymc.storage import atomic, folder
from lrf_pymc.workflow import experiment
from lrf_pymc.workflow.result import Result
from lrf_pymc.workflow.study import Study

_LAWS = ("law", "regression")
_RECORD_FIELDS = [field.name for field in fields(Record) if field.name not in ("u", "y")]


def save(result: Result, directory: Path, report: bool = True) -> Path:
    """Write a result, all or nothing. Other files in the folder stay."""
    folder.check_destination(directory)
    fit = _describe(result)
    # The sensitivity of an earlier fit says nothing of this one, unless it is the same fit.
    earlier = folder.peek(directory, "fit.json").get("checksums")
    same = isinstance(earlier, dict) and earlier.get("fit.json") == _checksum(fit)
    page = trouble = None
    if report:
        try:
            page = _page(result, stored_sensitivity(directory) if same else None)
        except LrfError as error:
            trouble = f"The result is saved without report.html. {error}"
    stale = [name for name in folder.OWN if not (same and name in folder.SENSITIVITY)]
    with folder.writing(directory):
        atomic.replace(directory, _files(result, fit, page), stale)
    # Only now, since a filter may turn the warning into an error.
    if trouble:
        warnings.warn(trouble, LrfWarning, stacklevel=3)
    return directory


def save_report(result: Result, directory: Path, sensitivity: dict[str, Any] | None) -> Path:
    """Replace the report in a result's folder."""
    page = _page(result, sensitivity)
    with folder.writing(directory):
        atomic.replace(directory, [("report.html", page)])
    return directory / "report.html"


def stored_sensitivity(directory: Path) -> dict[str, Any] | None:
    """The content of a folder's `sensitivity.json`, if it has one."""
    path = directory / "sensitivity.json"
    content = folder.peek(directory, path.name)
    if path.exists() and not content:
        raise LrfError(f"{path} is damaged: delete it, or run lrf sensitivity again.")
    return content or None


def _page(result: Result, sensitivity: dict[str, Any] | None) -> bytes:
    try:
        from lrf_pymc.report import render

        return render(result, sensitivity).encode(errors="replace")
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())
        raise LrfError(f"The report could not be drawn ({reason}).") from error


def _describe(result: Result) -> dict[str, Any]:
    return {
        "format_version": folder.FORMAT_VERSION,
        "provenance": result.provenance,
        "study": result.study.to_dict(),
        "records": [{key: getattr(r, key) for key in _RECORD_FIELDS} for r in result.records],
        "hold": result.model.hold,
        "priors": {name: prior.to_dict() for name, prior in result.model.priors.items()},
        "findings": [asdict(finding) for finding in result.findings],
        **{name: law.describe() for name in _LAWS if (law := getattr(result, name))},
    }


def _checksum(fit: dict[str, Any]) -> str:
    return folder.checksum("fit.json", folder.encode(fit, exact=True))


def _files(
    result: Result, fit: dict[str, Any], page: bytes | None
) -> Iterator[tuple[str, bytes | memoryview]]:
    sums = {"fit.json": _checksum(fit)}
    for name, content in _data_files(result):
        sums[name] = folder.checksum(name, content)
        yield name, content
    yield "fit.json", folder.encode({**fit, "checksums": sums}, exact=True)
    if page is not None:
        yield "report.html", page


def _data_files(result: Result) -> Iterator[tuple[str, bytes | memoryview]]:
    yield "summary.json", folder.encode(result.summary)
    yield "posterior.nc", _netcdf(compat.groups(result.idata))
    yield "states.nc", _netcdf({"states": result.states})
    for name in _LAWS:
        if law := getattr(result, name):
            yield f"{name}.nc", _netcdf(law.groups())
    arrays: dict[str, Any] = {
        f"{x}{i}": getattr(record, x) for i, record in enumerate(result.records) for x in "uy"
    }
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    yield "records.npz", buffer.getbuffer()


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


def load(directory: str | Path) -> Result:
    """Open a saved result. A damaged one, or one of a newer format, raises `LrfError`."""
    directory = Path(directory)
    with folder.opened(directory) as fit:
        names = ["posterior", "states", *(name for name in _LAWS if name in fit)]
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
            return _restore(fit, arrays, groups)
        except MemoryError:
            raise
        except Exception as error:
            reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
            raise folder.damaged(directory, f"{current} cannot be read ({reason})") from error


def _restore(
    fit: dict[str, Any], arrays: dict[str, np.ndarray], groups: dict[str, dict[str, xr.Dataset]]
) -> Result:
    study = Study.from_dict(fit["study"])
    records = tuple(
        Record(arrays[f"u{i}"], arrays[f"y{i}"], **rest) for i, rest in enumerate(fit["records"])
    )
    layout = experiment.layout_of(study, records)
    initial = study.model.initial_state
    model = LatentModel(
        experiment.modelled(study, layout, records[experiment.strongest(records)]),
        layout,
        study.model.kernel,
        fit["hold"],
        {name: Prior(**p).sized(len(p["location"])) for name, p in fit["priors"].items()},
        None if initial is None else tuple(initial),
    )
    return Result(
        study,
        records,
        model,
        compat.inference_data(groups["posterior"]),
        groups["states"]["states"],
        findings=tuple(Finding(**finding) for finding in fit["findings"]),
        provenance=fit.get("provenance", {}),
        **{name: Law.restore(fit[name], groups[name], layout) for name in _LAWS if name in fit},
    )
