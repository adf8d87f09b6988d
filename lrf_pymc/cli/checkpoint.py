"""Stage 1, kept aside while a fit goes on."""

import os
from collections.abc import Callable
from pathlib import Path
from threading import Thread

from lrf_pymc.cli.terminal import clean
from lrf_pymc.compiled import forks
from lrf_pymc.errors import LrfError, reason
from lrf_pymc.storage import folder
from lrf_pymc.workflow import saving
from lrf_pymc.workflow.progress import Reporter
from lrf_pymc.workflow.result import Result

#: The encoded files, or why there are none.
_Outcome = dict[str, bytes] | str


class Checkpoint:
    """For a fit that will be saved in `out`. Once it is kept, `encoded` has its NetCDF files."""

    def __init__(self, out: Path, reporter: Reporter) -> None:
        self.folder, self._reporter = _partial_folder(out), reporter
        while folder.is_complete(self.folder):
            self.folder = self.folder.with_name(f"{self.folder.name}.partial")
        self.encoded: dict[str, bytes] = {}
        self._watcher: Thread | None = None

    def keep(self, result: Result) -> None:
        """In the background, where that is possible."""
        outcome = forks.started(lambda: self._save(result))
        if forks.possible():
            self._watcher = Thread(target=self._announce, args=(outcome,), daemon=True)
            self._watcher.start()
        else:
            self._announce(outcome)

    def wait(self) -> None:
        if self._watcher:
            self._watcher.join()

    def _save(self, result: Result) -> _Outcome:
        encoded: dict[str, bytes] = {}
        try:
            saving.save(result, self.folder, report=False, encoded=encoded)
        except Exception as error:
            return str(error) if isinstance(error, LrfError) else reason(error)
        return encoded

    def _announce(self, outcome: Callable[[], _Outcome]) -> None:
        if isinstance(found := outcome(), str):
            self._reporter.say(clean(f"Warning: stage 1 could not be kept aside. {found}"))
        else:
            self.encoded = found
            self._reporter.say(clean(f"Stage 1 is kept in {self.folder} until the fit is saved."))


def _partial_folder(out: Path) -> Path:
    """Beside `out`; or inside it, if it is the working directory or its parent is read-only."""
    whole = Path(os.path.abspath(out))
    read_only = whole.parent.exists() and not os.access(whole.parent, os.W_OK)
    if read_only or out.name in ("", "..") or whole == Path.cwd():
        return out / "lrf.partial"
    return out.with_name(f"{out.name}.partial")
