"""A result as a folder. docs/format.md describes the files."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lrf_pymc import compat
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.latent.priors import Prior
from lrf_pymc.laws.law import Law
from lrf_pymc.records import Record
from lrf_pymc.workflow import experiment
from lrf_pymc.workflow.findings import Finding
from lrf_pymc.workflow.result import Result
from lrf_pymc.workflow.study import Study
from lrf_pymc.workflow.summary import FORMAT_VERSION

_RECORD_FIELDS = (
    "fs",
    "sensor",
    "input_names",
    "output_names",
    "input_units",
    "output_units",
    "start",
    "notes",
)


def _write_groups(path: Path, groups: dict[str, xr.Dataset]) -> None:
    tree = xr.DataTree.from_dict(groups)
    tree.attrs["format_version"] = FORMAT_VERSION
    tree.to_netcdf(path, engine="h5netcdf")


def _read_groups(path: Path) -> dict[str, xr.Dataset]:
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return compat.groups(tree.load())


def save(result: Result, directory: Path) -> Path:
    directory.mkdir(parents=True, exist_ok=True)
    laws = {name: law for name in ("law", "regression") if (law := getattr(result, name))}
    _write_groups(directory / "posterior.nc", compat.groups(result.idata))
    _write_groups(directory / "states.nc", {"states": result.states})
    for name, law in laws.items():
        _write_groups(directory / f"{name}.nc", law.groups())
    arrays: dict[str, Any] = {
        f"{x}{i}": getattr(r, x) for i, r in enumerate(result.records) for x in "uy"
    }
    np.savez(directory / "records.npz", **arrays)
    fit = {
        "format_version": FORMAT_VERSION,
        "study": result.study.to_dict(),
        "records": [{key: getattr(r, key) for key in _RECORD_FIELDS} for r in result.records],
        "hold": result.model.hold,
        "priors": {name: prior.to_dict() for name, prior in result.model.priors.items()},
        "findings": [asdict(finding) for finding in result.findings],
        **{name: law.describe() for name, law in laws.items()},
    }
    (directory / "fit.json").write_text(json.dumps(fit, indent=1))
    (directory / "summary.json").write_text(json.dumps(result.summary, indent=1))
    return directory


def load(directory: str | Path) -> Result:
    """Open a saved result."""
    directory = Path(directory)
    fit = json.loads((directory / "fit.json").read_text())
    study = Study.from_dict(fit["study"])
    with np.load(directory / "records.npz") as arrays:
        records = tuple(
            Record(arrays[f"u{i}"], arrays[f"y{i}"], **x) for i, x in enumerate(fit["records"])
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
    laws = {
        name: Law.restore(fit[name], _read_groups(directory / f"{name}.nc"), layout)
        for name in ("law", "regression")
        if name in fit
    }
    return Result(
        study,
        records,
        model,
        compat.inference_data(_read_groups(directory / "posterior.nc")),
        _read_groups(directory / "states.nc")["states"],
        findings=tuple(Finding(**finding) for finding in fit["findings"]),
        **laws,
    )
