"""`lrf simulate`: a fitted law on a file's input, in that file's rows and units."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lrf_pymc.cli import settings
from lrf_pymc.cli.options import DataFlags
from lrf_pymc.cli.terminal import say, show
from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.records import write_csv
from lrf_pymc.records.names import fold
from lrf_pymc.records.rates import AGREEMENT
from lrf_pymc.records.reading import Reading, choose, scale_factor
from lrf_pymc.records.table import Channel, Table
from lrf_pymc.records.timing import ignores_time
from lrf_pymc.storage import folder

if TYPE_CHECKING:
    from lrf_pymc.laws.bands import Band, Simulation


def run(
    directory: Path,
    path: Path,
    out: Path,
    flags: DataFlags,
    settle: int | None,
    periodic: bool,
    state: list[float] | None,
    input_file: Path | None = None,
) -> None:
    if sum([settle is not None, periodic, state is not None]) > 1:
        raise LrfError("Give only one of --settle, --periodic and --initial-state.")
    if settle and not flags.output:
        raise LrfError("--settle needs the measured response: name it with --output.")
    _check_out(out, [path, input_file or path, *(directory / name for name in folder.OWN)])
    with folder.opened(directory) as fit:
        data, fitted = fit["study"]["data"], fit["records"][0]
    (record, rows), factors, units, notes = _read(path, input_file, flags, data, fitted)
    places = np.arange(len(record))[rows]
    if settle and settle >= len(places):
        raise LrfError(f"--settle {settle} leaves none of the {len(places)} rows: lower it.")
    if not record.input_names and settle is None and state is None:
        raise LrfError(
            "This fit has no input, so from rest nothing moves: give --initial-state, or "
            "--settle with --output."
        )

    from lrf_pymc.workflow.loading import load

    skip = int(places[settle]) if settle else 0
    opening = record.y[:skip] if settle else None
    result = load(directory)
    simulated = result.simulate(record, initial_state=state, settle=opening, periodic=periodic)
    names = record.output_names if flags.output else fitted["output_names"]
    columns = _columns(simulated, names, factors, record.y if flags.output else None)
    if result.summary["instrument"]:
        columns |= _sensed(simulated.true, names, factors, None, "true_")
    write_csv(out, {name: values[rows] for name, values in columns.items()})
    for note in (*notes, *record.notes):
        say(note)
    show(f"Wrote {len(places):,} rows to {out}.")
    show(f"{simulated.diverged} of {simulated.draws} posterior draws blew up.")
    if flags.output:
        scores = simulated.rmse(record.y, skip) / np.abs(factors), simulated.nmse(record.y, skip)
        for name, unit, rmse, nmse in zip(names, units, *map(np.ravel, scores), strict=True):
            share = f"{nmse:.4g}%" if np.isfinite(nmse) else "undefined"
            score = f"RMSE {rmse:.5g} {unit}".strip() + f", NMSE {share}"
            show(f"{name}: {'no measured value to score against.' if np.isnan(rmse) else score}")


def _check_out(out: Path, precious: Sequence[Path]) -> None:
    if os.path.isdir(out):
        raise LrfError(f"--out {out} is a folder: name the CSV file to write.")
    if not os.path.exists(out):
        folder.check_writable(out.parent)
    elif any(os.path.exists(path) and out.samefile(path) for path in precious):
        raise LrfError(f"--out {out} would overwrite the data or the result: name another file.")


def _read(
    path: Path, input_file: Path | None, flags: DataFlags, stored: Json, fitted: Json
) -> tuple[Reading, np.ndarray, list[str], list[str]]:
    """The file, read as the fit's was; each output's factor and unit in it; and remarks."""
    reused = ("time", "time_unit", "decimal", "encoding", "sheet")
    data = settings.overlay({key: stored[key] for key in reused if key in stored}, flags)
    table = settings.open_file(path, data, input_file)
    if flags.time is None and not ignores_time(data.get("time")):
        try:
            table.find(data.get("time", ""), "--time")
        except LrfError:
            data.pop("time", None)

    inputs, input_factors = _as_fitted(stored, fitted, "input")
    outputs, output_factors = _as_fitted(stored, fitted, "output")
    for kind, keys in (("input", inputs), ("output", outputs)):
        if len(data.get(kind, keys)) != len(keys):
            raise LrfError(
                f"The fit had {len(keys)} {kind}(s), and --{kind} names {len(data[kind])}: give "
                "as many, in the same order."
            )
    if input_file and not inputs:
        raise LrfError("This fit has no input: drop --input-file.")
    data.setdefault("input", inputs)
    if not inputs:
        data.setdefault("output", outputs)  # Only to count the rows.
    driving, sensed = (choose(table, data.get(x), f"--{x}") for x in ("input", "output"))

    # A factor belongs to the model's channel, whatever this file calls it.
    pairs = [*zip(driving, input_factors, strict=True), *zip(sensed, output_factors, strict=False)]
    standing = {table.key(channel): factor for channel, factor in pairs if factor is not None}
    given = flags.factors()
    if not sensed:
        for index, key in enumerate(outputs):
            output_factors[index] = given.pop(key, output_factors[index])
    data["scale"] = settings.scales(table, driving + sensed, standing, given)
    notes = [
        f"{key!r} is scaled by {factor}, as in the fit."
        for key, factor in standing.items()
        if data["scale"][key] == factor
    ]
    data["sensor"] = fitted["sensor"]
    reading = settings.read(table, data, fitted["fs"])
    if abs(reading.record.fs / fitted["fs"] - 1) > AGREEMENT:
        notes.append(f"This file is at {reading.record.fs:g} Hz; the fit was at {fitted['fs']:g}.")
    if sensed:
        output_factors = [data["scale"].get(table.key(channel)) for channel in sensed]
    near = sensed or [driving[0]] * len(outputs)
    factors = np.array([*map(_number, [table] * len(near), near, output_factors)])
    units = [
        channel.unit or (unit if factor == 1 else "")
        for channel, unit, factor in zip(sensed, fitted["output_units"], factors, strict=False)
    ]
    return reading, factors, units, notes


def _number(table: Table, near: Channel, factor: float | str | None) -> float:
    return 1.0 if factor is None else scale_factor(table, near, factor)


def _as_fitted(stored: Json, fitted: Json, kind: str) -> tuple[list[str], list]:
    """The keys of the fit's inputs or outputs, and their factors."""
    names = fitted[f"{kind}_names"]
    keys = stored.get(kind, [])
    keys = [str(key) for key in (keys if isinstance(keys, list) else [keys])]
    # A fit made in Python may have a study that does not name its channels.
    keys = keys if len(keys) == len(names) else names
    scale = {fold(key): factor for key, factor in stored.get("scale", {}).items()}
    return keys, [scale.get(fold(key)) for key in keys]


def _parts(band: "Band") -> list[np.ndarray]:
    return [x.reshape(len(x), -1) for x in (band.mean, band.lower, band.upper)]


def _sensed(
    band: "Band", names: Sequence[str], factors: np.ndarray, measured: np.ndarray | None, lead: str
) -> dict[str, np.ndarray]:
    mean, *edges = (part / factors for part in _parts(band))
    # A negative factor turns the band over.
    sensed = {"mean": mean, "lower": np.minimum(*edges), "upper": np.maximum(*edges)}
    if measured is not None:
        sensed["measured"] = measured / factors
    if len(set(names)) < len(names):
        names = [f"{name}_{number}" for number, name in enumerate(names, 1)]
    return {
        lead + key + f"_{name}" * (len(names) > 1): values[:, index]
        for index, name in enumerate(names)
        for key, values in sensed.items()
    }


def _columns(
    simulated: "Simulation", names: Sequence[str], factors: np.ndarray, measured: np.ndarray | None
) -> dict[str, np.ndarray]:
    columns = {"time": simulated.time, **_sensed(simulated, names, factors, measured, "")}
    moved = dict(zip(("mean", "lower", "upper"), _parts(simulated.z), strict=True))
    masses = moved["mean"].shape[1]
    if max(len(names), masses) > 1:
        for mass in range(masses):
            columns |= {f"z{mass + 1}_{key}": values[:, mass] for key, values in moved.items()}
    return columns
