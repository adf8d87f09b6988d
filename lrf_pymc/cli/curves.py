"""`lrf curves`: a fitted law's backbones and forced responses, as tables and figures."""

import io
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lrf_pymc.cli import tables
from lrf_pymc.cli.terminal import show
from lrf_pymc.errors import LrfError, LrfWarning
from lrf_pymc.records import write_csv
from lrf_pymc.storage import atomic, folder

if TYPE_CHECKING:
    import xarray as xr

_BAND = ("", "_lower", "_upper")
_RESPONSE = ["frequency", "amplitude", "amplitude_lower", "amplitude_upper", "stable"]
_RESPONSE += [f"phase{x}" for x in _BAND]
_RESPONSE += ["frequency_lower", "frequency_upper", "extrapolated", "branch", "well"]
_PEAK = [f"{name}{x}" for name in ("frequency", "amplitude") for x in _BAND]
_JUMP = [*_PEAK, "sweep", "direction", "probability", "well"]
FILES = ("backbone", "cycles", "response", "peaks", "jumps")
_HEADER = b"amplitude,frequency,frequency_lower,"


def run(
    directory: Path,
    out: Path,
    forces: Sequence[float],
    band: str | None = None,
    mass: int | None = None,
    channel: str | None = None,
    draws: int = 96,
) -> None:
    if bad := [force for force in forces if not (isfinite(force) and force > 0)]:
        raise LrfError(f"--force cannot be {bad[0]:g}: give the sine's amplitude, above zero.")
    ends = _band(band)
    with folder.opened(directory):
        pass
    _check_out(out)

    from lrf_pymc.report import plots
    from lrf_pymc.workflow import curves, loading

    result = loading.load(directory)
    curves.probe(result, mass, channel)
    responses, doubts = [], []
    with warnings.catch_warnings():
        # They are printed last, where they are seen.
        warnings.simplefilter("ignore", LrfWarning)
        backbone = result.backbone(mass=mass, draws=draws)
        for force in [*dict.fromkeys(forces)] if forces else (None,):
            try:
                asked = result.response(force, band=ends, mass=mass, input=channel, draws=draws)
                responses.append(asked)
            except LrfError as error:
                doubts.append(str(error))
    written = _write(out, backbone, curves.decays(result, backbone), responses)
    written += _draw(out / "backbone.png", partial(plots.backbone, result, curve=backbone))
    written += _draw(out / "response.png", partial(plots.response, result, curves=responses))

    if backbone.sizes["point"]:
        tables.line(f"Backbone: {backbone.attrs['text']}")
    _landmarks(responses)
    show()
    doubts = [x for found in (backbone, *responses) for x in found.attrs["warnings"]] + doubts
    for doubt in dict.fromkeys(doubts):
        tables.line(f"Warning: {doubt}", "yellow")
    show(f"Wrote {', '.join(written)} in {out}.")
    if not any(found.sizes["point"] for found in (backbone, *responses)):
        raise LrfError("No periodic motion was found, so the tables are empty: see the warnings.")


def _check_out(out: Path) -> None:
    """Only an earlier run's files may be replaced: a measurement may be called response.csv too."""
    folder.check_writable(out)
    with suppress(OSError), (out / "backbone.csv").open("rb") as file:
        if file.read(len(_HEADER)) == _HEADER:
            return
    for name in (*(f"{name}.csv" for name in FILES), "backbone.png", "response.png"):
        if (out / name).exists():
            raise LrfError(
                f"{out / name} is not from lrf curves, and would be overwritten: move it, or "
                "choose another --out."
            )


def _band(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        low = high = 0.0
    if not 0 < low < high <= 1000 * low < np.inf:
        raise LrfError(
            f"Cannot use --band {text!r}: give LOW:HIGH in hertz, above zero and at most 1,000 "
            "times apart, as in 5:20."
        )
    return low, high


def _write(
    out: Path, backbone: "xr.Dataset", cycles: "xr.Dataset", responses: list["xr.Dataset"]
) -> list[str]:
    """Every table, even an empty one, so that none is left from an earlier run."""

    def stacked(prefix: str, names: list[str]) -> dict[str, np.ndarray]:
        parts = [{n: np.atleast_1d(found[prefix + n]) for n in names} for found in responses]
        for part, found in zip(parts, responses, strict=True):
            part["force"] = np.full(len(part["frequency"]), float(found["force"]))
        return {
            n: np.concatenate([x[n] for x in parts] or [np.empty(0)]) for n in ["force", *names]
        }

    free = [{str(name): x.to_numpy() for name, x in data.items()} for data in (backbone, cycles)]
    every = *free, stacked("", _RESPONSE), stacked("peak_", _PEAK), stacked("jump_", _JUMP)
    for name, columns in zip(FILES, every, strict=True):
        plain = {key: x.astype(int) if x.dtype == bool else x for key, x in columns.items()}
        write_csv(out / f"{name}.csv", plain)
    return [f"{name}.csv" for name in FILES]


def _draw(path: Path, plot: Callable[..., np.ndarray]) -> list[str]:
    """A figure with nothing to show is not written, and an earlier one is removed."""
    from lrf_pymc.report import images

    buffer = io.BytesIO()
    try:
        with images.house_style():
            plot(axes=images.together)[0].figure.savefig(buffer, format="png", dpi=150)
    except LrfError:
        if path.is_file():
            path.unlink()
        return []
    atomic.write_one(path, buffer.getvalue())
    return [path.name]


def _landmarks(responses: list["xr.Dataset"]) -> None:
    def cells(found: "xr.Dataset", prefix: str) -> list[str]:
        values = [float(found[prefix + name]) for name in _PEAK]
        return [x for k in (0, 3) for x in tables.spanned(*values[k : k + 3])]

    rows = []
    for found in responses:
        if np.isfinite(found["peak_amplitude"]):
            rows.append([float(found["force"]), "peak", *cells(found, "peak_"), ""])
        for jump in (found.isel(jump=k) for k in range(found.sizes["jump"])):
            what = f"jump {jump['jump_direction'].item()}".strip()
            what += f", as the frequency is {jump['jump_sweep'].item()}"
            what += f", in well {int(jump['jump_well'])}" * int(found["well"].max() > 1)
            share = f"{float(jump['jump_probability']):.0%}"
            rows.append([float(found["force"]), what, *cells(jump, "jump_"), share])
    if rows:
        heads = ["force", "", "Hz", "95% interval", "amplitude", "95% interval", "of the draws"]
        tables.table("Under a sine", heads, rows)
        tables.line("Branches that are cut off from these curves are not looked for.")
