"""`lrf fit`: check everything, fit, and keep what was finished."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from lrf_pymc.cli import process, settings, tables
from lrf_pymc.cli.options import DataFlags, ModelFlags, SamplerFlags
from lrf_pymc.cli.terminal import say, show
from lrf_pymc.compiled import forks
from lrf_pymc.dynamics.scales import ambient
from lrf_pymc.errors import LrfError
from lrf_pymc.records import Record
from lrf_pymc.storage import folder
from lrf_pymc.workflow import experiment, wishes
from lrf_pymc.workflow.progress import Reporter
from lrf_pymc.workflow.study import Study

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result


def run(
    paths: Sequence[Path],
    out: Path,
    reading: DataFlags,
    model: ModelFlags,
    sampler: SamplerFlags,
    input_files: Sequence[Path] = (),
) -> None:
    study = settings.configure(reading, model, sampler)
    folder.check_destination(out)
    records, study = prepare(paths, study, reading, input_files)
    study = settings.with_sensor(study)
    if not records[0].input_names:
        kind = "driven by an unmeasured force" if ambient(records[0]) else "a free decay"
        say(f"No --input was given, so the record is taken to be {kind}.")
    result, home = fit_and_save(records, study, out, Reporter(True))
    tables.closing(result.summary)
    conclude(result, home)


def prepare(
    paths: Sequence[Path], study: Study, flags: DataFlags, input_files: Sequence[Path] = ()
) -> tuple[list[Record], Study]:
    """Read the files, and raise now what the pipeline would raise once PyMC has loaded."""
    records, study = settings.read_all(paths, study, flags, input_files)
    layout = experiment.layout_of(study, records)
    experiment.latent_priors(study.priors, layout)
    wishes.of(study, records[0], layout)
    return records, study


def fit_and_save(
    records: Sequence[Record], study: Study, out: Path, reporter: Reporter
) -> tuple["Result", Path]:
    """The result and its folder, which is not `out` if that would cost a more complete one."""
    from lrf_pymc.workflow import warming

    with warming.alongside(study.sampler.cores), forks.allowed(study.sampler.cores):
        return _fit_and_save(records, study, out, reporter)


def _fit_and_save(
    records: Sequence[Record], study: Study, out: Path, reporter: Reporter
) -> tuple["Result", Path]:
    process.load_pipeline()
    from lrf_pymc.cli.checkpoint import Checkpoint
    from lrf_pymc.workflow import pipeline, saving

    checkpoint = Checkpoint(out, reporter)
    try:
        result = pipeline.run(records, study, reporter, checkpoint.keep)
        checkpoint.wait()
        home = checkpoint.folder if failure(result) and folder.is_complete(out) else out
        with reporter.task("Saving, with the report"):
            saving.save(result, home, encoded=checkpoint.encoded)
    except BaseException as error:
        checkpoint.wait()
        if checkpoint.encoded:
            error.add_note(f"Stage 1 is kept in {checkpoint.folder}.")
        raise
    if home == out:
        folder.discard(checkpoint.folder)
    return result, home


def failure(result: "Result") -> str | None:
    return next((each.message for each in result.findings if each.code == "failed"), None)


def conclude(result: "Result", home: Path) -> None:
    if message := failure(result):
        raise LrfError(f"{message} It is saved in {home}.")
    page = home / "report.html"
    show(f"Saved in {home}." + (f" Open {page} for the figures." if page.exists() else ""))
