"""Flags laid over a study, and files read as the two together say."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import cycle, product
from pathlib import Path

from lrf_pymc.cli.options import DataFlags, ModelFlags, SamplerFlags, numbers
from lrf_pymc.cli.terminal import say
from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.records import SENSORS, Record
from lrf_pymc.records.messages import quote
from lrf_pymc.records.reading import Reading, assemble, by_channel, choose
from lrf_pymc.records.record import checked_rate
from lrf_pymc.records.sources import open_table
from lrf_pymc.records.table import Channel, Choice, NoChannelError, Table
from lrf_pymc.records.timing import ignores_time
from lrf_pymc.workflow.study import Study


def configure(reading: DataFlags, model: ModelFlags, sampler: SamplerFlags) -> Study:
    """The study with every flag laid over it but --scale, which needs a file's channels."""
    if model.chain is not None and model.mass is not None:
        raise LrfError("--chain already gives the masses: drop --mass.")
    if unknown := [kind for kind in model.sensor or () if kind not in SENSORS]:
        raise LrfError(f"Unknown sensor {unknown[0]!r}: --sensor takes {', '.join(SENSORS)}.")
    chain = numbers(model.chain, float, "--chain")
    masses = chain if model.mass is None else [model.mass]
    if masses and not all(0 < mass < float("inf") for mass in masses):
        raise LrfError(f"A mass must be a positive number: check --{'chain' if chain else 'mass'}.")
    reading.factors()
    study = Study.load(model.study)
    data = overlay(study.to_dict()["data"], reading)
    if "output" not in data:
        raise LrfError("Name the response with --output; lrf inspect DATA lists the channels.")
    return _with_data(study, data).override(
        each=None if model.each is None else [x.strip() for x in model.each.split(",")],
        sensor=model.sensor or None,
        priors=masses and {"m": masses},
        masses=chain and len(chain),
        forced=numbers(model.forced, int, "--forced"),
        measured=numbers(model.measured, int, "--measured"),
        base=model.base,
        response=model.response,
        modes=model.modes,
        band=model.band and _band(model.band),
        downsample=model.downsample,
        formula=model.law,
        refine=model.refine,
        law_sampler=model.law_sampler,
        kernel=model.kernel,
        hold=model.hold,
        seed=model.seed,
        **asdict(sampler),
    )


def _band(text: str) -> tuple[float, float]:
    try:
        low, high = text.split(":")
        return float(low or 0), float(high)
    except ValueError:
        raise LrfError(
            f"Cannot read --band {text!r}: give LOW:HIGH in hertz, as in 2:15."
        ) from None


def overlay(data: Json, flags: DataFlags) -> Json:
    """Reading options with flags on top. A rate and a time column displace each other."""
    merged = dict(data)
    if flags.fs is not None:
        checked_rate(flags.fs)
        if not ignores_time(merged.get("time")):
            merged.pop("time", None)
    if flags.time is not None and not ignores_time(flags.time):
        merged.pop("fs", None)
    given = asdict(flags) | {"scale": None}
    return merged | {key: value for key, value in given.items() if value not in (None, [])}


def with_sensor(study: Study) -> Study:
    """Called once the checks have passed, so that an error is the only line."""
    if study.data.sensor is not None:
        return study
    say("No --sensor was given, so the output is taken to be a displacement.")
    return study.override(sensor="displacement")


def paired(paths: Sequence[Path], input_files: Sequence[Path]) -> list[tuple[Path, Path | None]]:
    """Each data file with the file of its inputs, if it has one."""
    if len(input_files) not in (0, 1, len(paths)):
        raise LrfError(
            f"There are {len(input_files)} input files for {len(paths)} data file(s): give "
            "--input-file once, or once for each."
        )
    return list(zip(paths, cycle(input_files or [None])))


def read_all(
    paths: Sequence[Path], study: Study, flags: DataFlags, input_files: Sequence[Path] = ()
) -> tuple[list[Record], Study]:
    """The records, and the study with the channels and scales as the first record names them."""
    options = study.to_dict()["data"] | {"factors": flags.factors()}
    entries = _entries(options)
    records, resolved = [], []
    for (path, input_file), entry in product(paired(paths, input_files), entries):
        data = dict(options) if entry is None else _filled(options, entry)
        factors = data.pop("factors")
        try:
            table = open_file(path, data, input_file)
            inputs, outputs = (choose(table, data.get(x), f"--{x}") for x in ("input", "output"))
            chosen, standing = inputs + outputs, data.get("scale", {})
            if not (flags.input or flags.output):
                # No channel was displaced, so an entry that fits none is a slip in the study.
                by_channel(table, chosen, standing, "the study's scale")
            data["scale"] = scales(table, chosen, standing, factors)
            data["units"] = _kept(table, chosen, data.get("units", {}))
            data["input"], data["output"] = ([*map(table.key, x)] for x in (inputs, outputs))
            records.append(read(table, data).record)
            records[-1].check_fit()
        except LrfError as error:
            if len(paths) * len(entries) == 1:
                raise
            which = "" if entry is None else f", record {quote(entry)}"
            raise LrfError(f"In {path}{which}: {error}") from None
        resolved.append(data)
    return records, _with_data(study, resolved[0])


def _entries(options: Json) -> Sequence[str | None]:
    """Takes `each` out of the options. Without it, a file is one record."""
    if not (entries := [str(entry) for entry in options.pop("each", ())]):
        return [None]
    # Otherwise one record would count several times, and the intervals would shrink for nothing.
    if len(set(entries)) < len(entries) or "" in entries:
        raise LrfError("--each has an empty or repeated entry: name each record once, as in 0,2.")
    if not any("{}" in str(options.get(key)) for key in ("output", "rows", "sheet")):
        raise LrfError(
            "--each needs a {} to stand in for: put one in --output, --rows or --sheet, "
            "as in --output decays/{}/x."
        )
    return entries


def _filled(options: Json, entry: str) -> Json:
    def fill(value: object) -> object:
        if isinstance(value, dict):
            return _filled(value, entry)
        if isinstance(value, list):
            return list(map(fill, value))
        return value.replace("{}", entry) if isinstance(value, str) else value

    return {key.replace("{}", entry): fill(value) for key, value in options.items()}


def open_file(path: Path, data: Json, input_file: Path | None = None) -> Table:
    options = data.get("decimal"), data.get("encoding"), data.get("sheet")
    return open_table(path, *options, input_file)


def read(table: Table, data: Json, default_fs: float | None = None) -> Reading:
    given = {key: data[key] for key in Choice._fields if key in data}
    return assemble(table, Choice(**given, default_fs=default_fs))


def scales(
    table: Table, chosen: Sequence[Channel], standing: Json, flags: Mapping[str, str]
) -> Json:
    """The `standing` factors of the chosen channels, with those of --scale on top."""
    given = {table.key(table.find(key, "--scale")): factor for key, factor in flags.items()}
    if len(given) < len(flags):
        raise LrfError("--scale names one channel twice: give it once.")
    return _kept(table, chosen, standing) | given


def _kept(table: Table, chosen: Sequence[Channel], entries: Json) -> Json:
    kept = {}
    for key, value in entries.items():
        # A name that both files have is no reason to drop its entry in silence.
        with suppress(NoChannelError if table.partner else LrfError):
            if (channel := table.find(key, "")) in chosen:
                kept[table.key(channel)] = value
    return kept


def _with_data(study: Study, data: Json) -> Study:
    return Study.from_dict({**study.to_dict(), "data": dict(data)}, "the settings")
