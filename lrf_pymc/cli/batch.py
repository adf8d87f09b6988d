"""`lrf batch`: one result for each of many records."""

import os
from collections.abc import Sequence
from pathlib import Path

from lrf_pymc.cli import fit, settings, tables
from lrf_pymc.cli.options import DataFlags, ModelFlags, SamplerFlags
from lrf_pymc.cli.terminal import say, show
from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.storage import folder
from lrf_pymc.workflow.progress import Reporter
from lrf_pymc.workflow.runner import run_all
from lrf_pymc.workflow.study import Study

_JOBS = ".jobs"
#: What lies beside measurements without being one.
_NOT_DATA = (".md", ".toml", ".json", ".html", ".pdf", ".png", ".jpg", ".py", ".ipynb")


def run(
    sources: Sequence[Path],
    out: Path,
    reading: DataFlags,
    model: ModelFlags,
    sampler: SamplerFlags,
    scheduler: str | None,
    workers: int | None,
    input_files: Sequence[Path] = (),
) -> None:
    study = settings.configure(reading, model, sampler)
    folder.check_writable(out)
    driving = {os.path.abspath(path) for path in input_files}
    files = [path for path in _files(sources) if os.path.abspath(path) not in driving]
    if not files:
        raise LrfError("Every file is an --input-file: give those of the responses as DATA.")
    paths, partners = _named(files), dict(settings.paired(files, input_files))
    jobs, faults = {}, {}
    for name, path in paths.items():
        partner = partners[path]
        try:
            folder.check_destination(out / name)
            fit.prepare([path], study, reading, [partner] if partner else [])
        except LrfError as error:
            faults[name] = str(error)
        else:
            jobs[name] = {"path": path.absolute(), "out": (out / name).absolute()}
            jobs[name] |= {"input_file": partner.absolute()} if partner else {}
    if not jobs:
        name, fault = next(iter(faults.items()))
        raise LrfError(f"No record can be fitted. {name}: {fault}")
    for name, fault in faults.items():
        say(f"Skipping {name}: {fault}")
    shared = {"study": settings.with_sensor(study).to_dict(), "flags": reading}
    _forget_lost(out)
    with Reporter(True).task("Fitting the records") as advance:
        work = {name: job | shared for name, job in jobs.items()}
        done = run_all(fit_one, work, out / _JOBS, scheduler, workers, advance)
    rows = [[name, x.get("quality"), x["verdict"], x["equation"]] for name, x in done.items()]
    tables.table("Results", ["record", "quality", "verdict", "equation"], rows)
    show()
    show(f"Saved in {out}, a folder for each record.")
    if failed := [*faults, *(name for name, each in done.items() if each["verdict"] == "FAILED")]:
        raise LrfError(f"{len(failed)} of {len(paths)} records failed: {', '.join(failed)}.")


def fit_one(
    path: Path, out: Path, study: Json, flags: DataFlags, input_file: Path | None = None
) -> Json:
    """One job, which may run in another process."""
    partners = [input_file] if input_file else []
    records, resolved = fit.prepare([path], Study.from_dict(study), flags, partners)
    result, home = fit.fit_and_save(records, resolved, out, Reporter(False))
    verdict = "doubtful" if result.warnings else "converged"
    if not result.converged:
        verdict = "FAILED" if fit.failure(result) else "NOT CONVERGED"
    return {
        "name": out.name,
        "quality": result.quality,
        "verdict": verdict,
        "equation": "; ".join(result.law.text().splitlines()) if result.law else "",
        "checksums": folder.peek(home, "fit.json").get("checksums"),
    }


def _files(sources: Sequence[Path]) -> list[Path]:
    files = []
    for source in sources:
        try:
            files += sorted(filter(_is_data, source.iterdir())) if source.is_dir() else [source]
        except OSError as error:
            raise LrfError(f"Cannot list {source} ({error.strerror}): check the path.") from None
    if not files:
        raise LrfError(f"{sources[0]} holds no data files: name the files, or their folder.")
    return list({os.path.abspath(path): path for path in files}.values())


def _is_data(path: Path) -> bool:
    return path.is_file() and path.name[0] != "." and path.suffix.lower() not in _NOT_DATA


def _named(files: Sequence[Path]) -> dict[str, Path]:
    """Each file under its stem or, where stems repeat, under more of its path."""
    stems = [path.stem.casefold() for path in files]
    named: dict[str, Path] = {}
    for path, stem in zip(files, stems, strict=True):
        longer = f"{path.absolute().parent.name}-{path.name}"
        name = path.stem if stems.count(stem) == 1 and stem.strip(".") else longer
        if named.setdefault(name, path) is not path:
            raise LrfError(f"{named[name]} and {path} would share a result: rename one.")
    return named


def _forget_lost(out: Path) -> None:
    """Make the runner redo a job whose result has failed, or is gone, damaged or replaced."""
    for marker in (out / _JOBS).glob("*.json"):
        value = folder.peek(marker.parent, marker.name).get("value", {})
        home = out / value.get("name", "")
        try:
            with folder.opened(home) as stored:
                sound = stored.get("checksums") == value.get("checksums")
        except LrfError:
            sound = False
        if not (sound and folder.is_complete(home)):
            marker.unlink()
