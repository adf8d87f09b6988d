"""`lrf report` and `lrf sensitivity`: work on a saved result."""

from pathlib import Path

from lrf_pymc.cli import tables
from lrf_pymc.cli.terminal import say, show
from lrf_pymc.errors import LrfError
from lrf_pymc.storage import folder


def run_report(directory: Path) -> None:
    with folder.opened(directory):
        pass
    folder.check_writable(directory)

    from lrf_pymc.storage import contents
    from lrf_pymc.workflow import loading, saving

    sensitivity = contents.stored_sensitivity(directory)
    page = saving.page(loading.load(directory), sensitivity)
    show(f"Wrote {contents.replace_report(directory, page)}.")


def run_sensitivity(
    directory: Path,
    out: Path,
    sets: int,
    scheduler: str | None,
    workers: int | None,
    seed: int | None,
) -> None:
    with folder.opened(directory):
        pass
    folder.check_writable(out)
    if folder.is_result(out) and not out.samefile(directory):
        raise LrfError(f"{out} holds another result: give --out a folder of its own.")

    from lrf_pymc.storage import contents
    from lrf_pymc.workflow import loading, saving
    from lrf_pymc.workflow.sensitivity import sensitivity

    result = loading.load(directory)
    found = sensitivity(result, out, sets, scheduler, workers, seed)
    frame = found.table().reset_index()
    # The shift under each set is in the file; a terminal has room for the largest.
    frame = frame[[name for name in frame if not name.startswith("shift[")]]
    heads = [name.replace("_", " ") for name in frame]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    tables.table("Sensitivity to the priors, with shifts in posterior sds", heads, cells)
    show()
    for warning in found.warnings:
        tables.line(f"Warning: {warning}", "yellow")
    show(f"Wrote {out / 'sensitivity.json'}.")
    try:
        show(f"Wrote {contents.replace_report(directory, saving.page(result, found.to_dict()))}.")
    except LrfError as error:
        say(f"Warning: the report is as it was. {error}")
