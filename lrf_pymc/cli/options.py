"""The flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated

from typer import Option
from typer.models import OptionInfo

from lrf_pymc.errors import LrfError


def flag(metavar: str, text: str) -> OptionInfo:
    # Typer would take a metavar that spells the parameter's name for the name of the flag.
    return Option(metavar=f"<{metavar}>", help=text, show_default=False)


Seed = Annotated[int | None, flag("n", "Makes the run repeat.")]
Scheduler = Annotated[str | None, flag("address", "Run the fits on this Dask scheduler.")]
Workers = Annotated[int | None, Option(min=1, metavar="<n>", help="Local processes to fit in.")]


@dataclass(frozen=True)
class DataFlags:
    """How to read a file. The names are those of a study's `[data]`."""

    input: Annotated[
        list[str] | None, flag("col", "An input, by name or number from 0. Repeatable.")
    ] = None
    output: Annotated[list[str] | None, flag("col", "A response. Repeatable.")] = None
    fs: Annotated[float | None, flag("hz", "The sampling rate.")] = None
    time: Annotated[str | None, flag("col", "The time column, or none to ignore it.")] = None
    time_unit: Annotated[str | None, flag("unit", "s, ms, us, ns, min, h or d.")] = None
    rows: Annotated[str | None, flag("a:b", "A Python slice of the data rows.")] = None
    scale: Annotated[
        list[str] | None,
        flag("col=factor", "Multiply by a number, g, or a number in the file. Repeatable."),
    ] = None
    decimal: Annotated[str | None, flag("mark", "The decimal mark, if in doubt.")] = None
    encoding: Annotated[str | None, flag("name", "The code page of a text file.")] = None
    sheet: Annotated[str | None, flag("name", "The worksheet.")] = None

    def factors(self) -> dict[str, str]:
        factors = {}
        for entry in self.scale or ():
            channel, _, factor = entry.rpartition("=")
            if not channel or not factor:
                raise LrfError(f"Cannot read --scale {entry!r}: give CHANNEL=FACTOR, as in acc=g.")
            if channel in factors:
                raise LrfError(f"--scale names {channel!r} twice: give it once.")
            factors[channel] = factor.strip()
        return factors


InputFile = Annotated[Path | None, flag("file", "The inputs are in this file, not in DATA.")]
InputFiles = Annotated[
    list[Path] | None, flag("file", "The inputs are in this file: once, or once for each DATA.")
]
Sensors = Annotated[
    list[str] | None,
    flag("kind", "displacement, velocity or acceleration: once, or once for each output."),
]


@dataclass(frozen=True)
class SamplerFlags:
    draws: Annotated[int | None, flag("n", "Draws in each chain of stage 1.")] = None
    tune: Annotated[int | None, flag("n", "Tuning steps in each chain.")] = None
    chains: Annotated[int | None, flag("n", "The number of chains.")] = None


@dataclass(frozen=True)
class ModelFlags:
    """What to fit."""

    study: Annotated[
        str | None, flag("name|toml", "A bundled study or a study file. Flags override it.")
    ] = None
    each: Annotated[
        str | None, flag("a,b,..", "Several records from a file: each stands in for {} in turn.")
    ] = None
    sensor: Sensors = None
    mass: Annotated[float | None, flag("m", "The mass, if known.")] = None
    chain: Annotated[str | None, flag("m1,m2,..", "The masses of a chain, from the ground up.")] = (
        None
    )
    forced: Annotated[
        str | None, flag("i,j,..", "The mass that each input drives, from 1; 0 is the base.")
    ] = None
    measured: Annotated[str | None, flag("i,j,..", "The mass that each output is on.")] = None
    base: Annotated[
        str | None, flag("kind", "The input is the base's displacement, velocity or acceleration.")
    ] = None
    response: Annotated[str | None, flag("kind", "With --base: absolute or relative.")] = None
    modes: Annotated[int | None, flag("n", "How many modes. Otherwise they are counted.")] = None
    band: Annotated[str | None, flag("low:high", "Fit only these frequencies, in hertz.")] = None
    downsample: Annotated[
        int | None, flag("n", "Filter n readings into each row. Otherwise the spectrum decides.")
    ] = None
    law: Annotated[
        str | None, flag("formula", "Such as 'z + v + I(z**3)'. Otherwise terms are selected.")
    ] = None
    refine: Annotated[
        bool | None, Option("--refine/--no-refine", help="Run stage 3.", show_default=False)
    ] = None
    law_sampler: Annotated[
        str | None, flag("name", "auto, or nuts to sample the law with four chains in any case.")
    ] = None
    kernel: Annotated[str | None, flag("name", "matern12, matern32 or matern52.")] = None
    hold: Annotated[
        str | None, flag("name", "The input between samples: auto, bandlimited, linear or zero.")
    ] = None
    seed: Seed = None


def numbers(text: str | None, kind: type, name: str) -> list | None:
    """A flag's list, such as `1,3,5`."""
    try:
        return None if text is None else [kind(part) for part in text.split(",")]
    except ValueError:
        what = "whole numbers" if kind is int else "numbers"
        raise LrfError(f"Cannot read {name} {text!r}: give {what} with commas between.") from None


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a command's dataclass parameters as a flag of its own."""
    own = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(parameter.annotation).parameters  # type: ignore[arg-type]
        for name, parameter in own.items()
        if is_dataclass(parameter.annotation)
    }

    @functools.wraps(command)
    def gather(**values: object) -> None:
        for name, members in groups.items():
            values[name] = own[name].annotation(**{key: values.pop(key) for key in members})
        command(**values)

    flat = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (groups[name].values() if name in groups else [own[name]])
    ]
    gather.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gather
