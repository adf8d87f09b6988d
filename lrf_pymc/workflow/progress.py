"""What a fit says while it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from lrf_pymc.records.messages import printable


class Reporter:
    """Lines and progress bars on standard error, or silence."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._console = Console(stderr=True, quiet=not enabled)

    def say(self, line: str) -> None:
        self._console.print(Text(printable(line)), soft_wrap=True)

    @contextmanager
    def task(self, title: str) -> Iterator[Callable[..., None]]:
        """Yields `advance(done, total=None)`."""
        columns = (
            TextColumn("{task.description:<34}"),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
        )
        with Progress(*columns, console=self._console, disable=not self._enabled) as bars:
            task = bars.add_task(title, total=None, count="")

            def advance(done: int, total: int | None = None) -> None:
                bars.update(task, completed=done, total=total, count=f"{done:,}")

            yield advance
            bars.update(task, completed=1, total=1)
