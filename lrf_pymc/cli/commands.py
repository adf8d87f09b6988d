"""The commands and their arguments. Each imports its work when it runs, to keep --help quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from lrf_pymc import __version__
from lrf_pymc.cli.inspect import Inspect
from lrf_pymc.cli.options import (
    DataFlags,
    InputFile,
    InputFiles,
    ModelFlags,
    SamplerFlags,
    Scheduler,
    Seed,
    Sensors,
    Workers,
    flag,
    grouped,
    numbers,
)
from lrf_pymc.cli.terminal import Commands

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

Saved = Annotated[Path, Argument(metavar="DIR", help="The folder that a fit wrote.")]
File = Annotated[Path, Argument(metavar="DATA", help="A data file.")]
Out = Annotated[Path, Option(metavar="<dir>", help="The folder for the result.")]


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"lrf-pymc {__version__}")
        raise typer.Exit


@app.callback()
def lrf(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the equation of motion of a nonlinear vibrating system from measurements."""


@app.command()
@grouped
def demo(
    *,
    seed: Annotated[int, Option(min=0, metavar="<n>", help="Of the record and the fit.")] = 0,
    out: Out = Path("lrf-demo"),
    samples: Annotated[
        int, Option(min=200, max=1_000_000, metavar="<n>", help="The length of the record.")
    ] = 12_566,
    sampler: SamplerFlags,
) -> None:
    """Identify a simulated Duffing oscillator. Needs no data."""
    from lrf_pymc.cli.demo import run

    run(seed, out, samples, sampler)


@app.command(cls=Inspect)
@grouped
def inspect(
    data: File,
    reading: DataFlags,
    sensor: Sensors = None,
    input_file: InputFile = None,
    plot: Annotated[
        str | None,
        flag("image", "Draw the channels and spectra: PNG, SVG or PDF. Alone: DATA-channels.png."),
    ] = None,
) -> None:
    """List a file's channels, rate and problems, and propose a fit."""
    from lrf_pymc.cli.inspect import run

    run(data, reading, sensor, input_file, plot)


@app.command()
@grouped
def fit(
    data: Annotated[
        list[Path], Argument(metavar="DATA...", help="One record, or several of one specimen.")
    ],
    out: Out,
    reading: DataFlags,
    model: ModelFlags,
    sampler: SamplerFlags,
    input_file: InputFiles = None,
) -> None:
    """Identify the equation of motion. With no --input, the record is a free decay."""
    from lrf_pymc.cli.fit import run

    run(data, out, reading, model, sampler, input_file or ())


@app.command()
@grouped
def simulate(
    directory: Saved,
    data: File,
    out: Annotated[Path, Option(metavar="<file>", help="The CSV file to write.")],
    reading: DataFlags,
    settle: Annotated[
        int | None,
        Option(
            min=1, metavar="<n>", help="Set the state from n measured rows, and score the rest."
        ),
    ] = None,
    periodic: Annotated[
        bool, Option("--periodic", help="The input is one period; give the steady response.")
    ] = False,
    initial_state: Annotated[
        str | None, flag("z,v", "The displacements, then the velocities, at the first row.")
    ] = None,
    input_file: InputFile = None,
) -> None:
    """Run a fitted law on an input. With --output, score it too."""
    from lrf_pymc.cli.simulate import run

    state = numbers(initial_state, float, "--initial-state")
    run(directory, data, out, reading, settle, periodic, state, input_file)


@app.command()
def curves(
    directory: Saved,
    out: Annotated[Path, Option(metavar="<dir>", help="The folder for the tables and figures.")],
    force: Annotated[
        list[float] | None, flag("amplitude", "Of a sine, in the input's unit. Repeatable.")
    ] = None,
    band: Annotated[str | None, flag("low:high", "The sine's frequencies, in hertz.")] = None,
    at: Annotated[int | None, flag("mass", "Whose displacement to read, from 1.")] = None,
    input: Annotated[str | None, flag("name", "The input to drive, if not the first.")] = None,
    draws: Annotated[int, Option(min=1, max=2000, metavar="<n>", help="For the bands.")] = 96,
) -> None:
    """Give a fitted law's backbone, and its response to a sine."""
    from lrf_pymc.cli.curves import run

    run(directory, out, force or [], band, at, input, draws)


@app.command()
def sensitivity(
    directory: Saved,
    out: Annotated[Path | None, flag("dir", "Where to write, if not in DIR.")] = None,
    sets: Annotated[int, Option(min=0, metavar="<n>", help="Random priors to refit under.")] = 4,
    scheduler: Scheduler = None,
    workers: Workers = None,
    seed: Seed = None,
) -> None:
    """Show how far other priors move a result."""
    from lrf_pymc.cli.review import run_sensitivity

    run_sensitivity(directory, out or directory, sets, scheduler, workers, seed)


@app.command()
def report(directory: Saved) -> None:
    """Rebuild a result's report.html."""
    from lrf_pymc.cli.review import run_report

    run_report(directory)


@app.command()
@grouped
def batch(
    data: Annotated[list[Path], Argument(metavar="DATA...", help="Files, or folders of them.")],
    out: Annotated[Path, Option(metavar="<dir>", help="The folder for all the results.")],
    reading: DataFlags,
    model: ModelFlags,
    sampler: SamplerFlags,
    scheduler: Scheduler = None,
    workers: Workers = None,
    input_file: InputFiles = None,
) -> None:
    """Fit each of many records by itself. A rerun resumes."""
    from lrf_pymc.cli.batch import run

    run(data, out, reading, model, sampler, scheduler, workers, input_file or ())
