"""What recorders write: WAV, and dataset 58 of the universal file."""

import re
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import arrays, decoding
from lrf_pymc.records.formats.containers import extra
from lrf_pymc.records.messages import quote
from lrf_pymc.records.names import axis_seconds, seconds_per
from lrf_pymc.records.table import Channel, Column, Stretch, Table

CUT_SHORT = "{} ends before its header says it should, so its last samples are lost."
# The header of a function, and the factors of length and force in dataset 164 or the older 156.
_FUNCTION = re.compile(rb" {4}-1 *\r?\n {4}58(?:[bB ][^\n]*|\r?)\n((?:[^\n]*\n?){11})")
_SYSTEM = re.compile(rb" {4}-1 *\r?\n {3}(?:164|156) *\r?\n[^\n]*\n *(\S+) +(\S+)")
_PADDED = re.compile(rb" {4}-1 +(?=\r?$)", re.MULTILINE)
_QUANTITIES = {8: "displacement", 9: "force", 11: "velocity", 12: "acceleration", 13: "force"}
_AXES = _QUANTITIES | {5: "temperature", 15: "pressure", 19: "rpm", 20: "order"}
_LENGTHS = {"m": 1, "cm": 100, "mm": 1000, "ft": 1 / 0.3048, "in": 1 / 0.0254}
_FORCES = {"N": 1, "cN": 100, "mN": 1e3, "kN": 1e-3, "lbf": 0.224809, "kgf": 0.101972, "pdl": 7.233}


def read_wav(path: Path, label: str) -> Table:
    """A WAV file. Whole-number samples become fractions of full scale."""
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, samples = wavfile.read(path)
    samples = samples[:, None] if samples.ndim == 1 else samples
    limits.check_shape(label, *samples.shape)
    whole = samples.dtype.kind in "iu"

    def load(index: int) -> Column:
        values = arrays.to_column(label, samples[:, index]).values
        if whole:
            values = values / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
        return Column(values)

    table = Table(label)
    for index in range(samples.shape[1]):
        unit = "full scale" if whole else ""
        table.channels.append(Channel(str(index), len(samples), partial(load, index), unit))
    table.scalars["fs"] = float(rate)
    if any("EOF" in str(warning.message) for warning in caught):
        table.notes.append(CUT_SHORT.format(label))
    return table


def read_uff(path: Path, label: str, encoding: str | None) -> Table:
    """The time responses in a universal file, named by their first ID line."""
    limits.check_bytes(label, path.stat().st_size, slow=True)
    content = path.read_bytes()
    if b"\n" not in content and b"    58b" not in content.lower():
        content = content.replace(b"\r", b"\n")
    found = _functions(content, label)
    # pyuff takes all text for UTF-8, and passes over a last set that is not closed.
    heads = list(_FUNCTION.finditer(content))
    systems = list(_SYSTEM.finditer(content))
    if len(heads) < len(found):
        raise ValueError("a header is malformed")
    sets = []
    for data, head in zip(found, heads, strict=False):
        lines = decoding.decode(head[1], encoding).split("\n")
        data["id1"], data["x_unit"], data["y_unit"] = map(
            _field, (lines[0], lines[7][47:], lines[8][47:])
        )
        before = [system for system in systems if system.start() < head.start()]
        data["system"] = before[-1] if before else next(iter(systems), None)
        # Function types 0 and 1 are "general" and "time response"; abscissa type 18 is frequency.
        if data["func_type"] in (0, 1) and data["abscissa_spec_data_type"] != 18:
            sets.append(data)
    table = Table(label)
    if len(heads) > len(found):
        title = _field(decoding.decode(heads[-1][1], encoding).split("\n")[0])
        table.hint = f" (the file is cut short, within {quote(title)}: export it again)"
        table.notes.append(f"{label} is cut short, so its last function, {quote(title)}, is lost.")
    if not sets:
        raise LrfError(
            f"{label} has no time response in dataset 58{table.hint}; export the time histories."
        )
    titles = [data["id1"] for data in sets]
    for title, data in zip(titles, sets, strict=True):
        if not title or titles.count(title) > 1:
            title = f"{title or 'node'}_{data['rsp_node']}_{data['rsp_dir']}"
        _add_function(table, title, data)
    return table


def _functions(content: bytes, label: str) -> list[dict]:
    """Every dataset 58. pyuff needs a file, and misses a delimiter that a few blanks follow."""
    with TemporaryDirectory() as folder:
        (path := Path(folder, "tidy.uff")).write_bytes(_PADDED.sub(b"    -1", content))
        file = extra("pyuff", label).UFF(str(path))
        found = [index for index, kind in enumerate(file.get_set_types()) if kind == 58]
        limits.check_shape(label, columns=len(found))
        return [file.read_sets(index) for index in found]


def _add_function(table: Table, title: str, data: dict) -> None:
    rows, unit, code = data["num_pts"], data["x_unit"], data["abscissa_spec_data_type"]
    load = partial(arrays.to_column, title, data["data"][:rows])
    channel = Channel(title, rows, load, data["y_unit"])
    channel.quantity = _QUANTITIES.get(data["ordinate_spec_data_type"], "")
    if data["system"] and not channel.unit:
        _from_system(table, channel, data["system"], abs(data["rsp_dir"]) > 3)
    # Codes 0 and 1 leave it to the labels, and 17 is time.
    name = "time" if code == 17 else _field(data["abscissa_axis_lab"])
    size = axis_seconds(name, unit) if code in (0, 1, 17) else seconds_per(unit)
    if size is None:
        channel.fault = against(table, channel, unit or name or _AXES.get(code, f"quantity {code}"))
    elif len(data["data"]) < rows:
        channel.fault = f"{quote(title)} in {table.label} is cut short; export it again."
    elif not data["abscissa_spacing"]:
        channel.clock = Channel("time", rows, partial(Column, data["x"][:rows]), unit or "s")
        table.channels.append(channel.clock)
    elif size and data["abscissa_inc"] > 0:
        channel.stretches = (Stretch(0, data["abscissa_inc"] * size, data["abscissa_min"] * size),)
    table.channels.append(channel)


def _from_system(table: Table, channel: Channel, system: re.Match[bytes], turns: bool) -> None:
    """Give a channel its unit by the file's system, which states its units per metre and newton."""
    length, force = (float(number.upper().replace(b"D", b"E")) for number in system.groups())
    long, strong = (
        next((name for name, size in sizes.items() if abs(factor / size - 1) < 1e-3), "")
        for factor, sizes in ((length, _LENGTHS), (force, _FORCES))
    )
    if channel.quantity == "force":
        channel.unit = f"{strong} {long}" * bool(strong and long) if turns else strong
    elif channel.quantity and (long or turns):
        per = {"displacement": "", "velocity": "/s", "acceleration": "/s^2"}[channel.quantity]
        channel.unit = ("rad" if turns else long) + per
    if (long, strong) != ("m", "N"):
        channel.notes = (
            f"{table.label} is not in SI units: it has {length:.6g} {long or 'units'} to the metre "
            f"and {force:.6g} {strong or 'units'} to the newton. Convert with --scale if you wish.",
        )


def against(table: Table, channel: Channel, axis: str) -> str:
    """The refusal of a channel whose axis is something else."""
    return (
        f"{quote(channel.name)} in {table.label} is not against time but against {quote(axis)}; "
        "export the time history."
    )


def _field(text: str) -> str:
    return "" if text.strip().upper() == "NONE" else text.strip()
