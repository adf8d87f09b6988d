"""What a fit says while it runs."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from lrf_pymc.records.messages import printable

#: Seconds between the updates of a notebook's output.
_PAUSE = 0.25


class _Cell:
    """One output of a notebook, rewritten in place. Rich would make one for every line."""

    def __init__(self) -> None:
        from IPython.display import display

        self._lines: list[str] = []
        self._handle, self._shown = display({"text/plain": ""}, raw=True, display_id=True), 0.0

    def show(self, line: str, keep: bool = True) -> None:
        if self._handle and (keep or time.monotonic() > self._shown + _PAUSE):
            self._handle.update({"text/plain": "\n".join([*self._lines, line])}, raw=True)
            self._shown = time.monotonic()
        self._lines += [line] * keep

    @contextmanager
    def task(self, title: str) -> Iterator[Callable[..., None]]:
        began = time.monotonic()
        self._shown = 0.0
        self.show(f"{title} ...", keep=False)
        yield lambda done, total=None: self.show(f"{title} ... {done:,}", keep=False)
        self.show(f"{title}: {time.monotonic() - began:.0f} s")


class Reporter:
    """Lines and progress bars on standard error, one output in a notebook, or silence."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._console = Console(stderr=True)
        self._cell = _Cell() if enabled and self._console.is_jupyter else None

    def say(self, line: str) -> None:
        if self._cell:
            self._cell.show(printable(line))
        elif self._enabled:
            self._console.print(Text(printable(line)), soft_wrap=True)

    @contextmanager
    def task(self, title: str) -> Iterator[Callable[..., None]]:
        """Yields `advance(done, total=None)`."""
        if self._cell or not self._enabled:
            with self._cell.task(title) if self._cell else nullcontext(lambda *_: None) as tell:
                yield tell
            return
        columns = (
            TextColumn("{task.description:<34}"),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
        )
        with Progress(*columns, console=self._console) as bars:
            task = bars.add_task(title, total=None, count="")

            def advance(done: int, total: int | None = None) -> None:
                bars.update(task, completed=done, total=total, count=f"{done:,}")

            yield advance
            bars.update(task, completed=1, total=1)
