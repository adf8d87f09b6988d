"""Work in a forked copy of this process, for jobs that hold the GIL: drawing, and encoding files.

A copy starts with every module loaded, where a new process would take seconds. Forking is sound
only on Linux, and among threads that we know, so it happens only within `allowed`. Elsewhere, and
whenever a copy fails, the job runs here. So a job must be safe to run twice.
"""

import io
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import TypeVar

Item = TypeVar("Item")
Out = TypeVar("Out")

#: Each copy pays for the pages that it touches, so more would gain little.
_MOST = 3
_spare: ContextVar[int] = ContextVar("spare", default=0)


@contextmanager
def allowed(cores: int | None) -> Iterator[None]:
    """On so many cores, or all; unless another library has started threads."""
    alone = threading.active_count() == 1 and "jaxlib" not in sys.modules
    safe = alone and sys.platform == "linux" and not multiprocessing.current_process().daemon
    token = _spare.set(min((cores or os.cpu_count() or 1) - 1, _MOST) * safe)
    try:
        yield
    finally:
        _spare.reset(token)


def possible() -> bool:
    return _spare.get() > 0


def _serve(job: Callable[[], object], pipe: Connection) -> None:
    # Ctrl-C is the parent's to answer, and a progress bar there may have held the streams' lock.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr = io.StringIO()
    _spare.set(0)
    with suppress(Exception):
        pipe.send(job())


def started(job: Callable[[], Out]) -> Callable[[], Out]:
    """A function to call once, which waits for the job's result."""
    if not possible():
        return job
    context = multiprocessing.get_context("fork")
    try:
        ours, theirs = context.Pipe(duplex=False)

        def serve() -> None:
            ours.close()  # Or it would wait for ever on a parent that was killed.
            _serve(job, theirs)

        copy = context.Process(target=serve, daemon=True)
        with theirs, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* is multi-threaded")
            copy.start()
    except OSError:
        return job

    def result() -> Out:
        with ours, suppress(EOFError, OSError):
            return ours.recv()
        return job()

    return result


def mapped(job: Callable[[Item], Out], items: Sequence[Item]) -> list[Out]:
    """Here and in copies, each of which takes the next item when it is free."""
    done: dict[int, Out] = {}
    if possible():
        with suppress(OSError):
            done = _shared_out(job, items)
    return [done[i] if i in done else job(item) for i, item in enumerate(items)]


def _shared_out(job: Callable[[Item], Out], items: Sequence[Item]) -> dict[int, Out]:
    # Without a lock, which a dying copy could keep, an item may at worst be done twice.
    taken = multiprocessing.get_context("fork").RawArray("b", len(items))

    def work() -> dict[int, Out]:
        own = {}
        for index, item in enumerate(items):
            if not taken[index]:
                taken[index] = 1
                own[index] = job(item)
        return own

    shares = [work, *(started(work) for _ in range(_spare.get()))]
    return {index: found for share in shares for index, found in share().items()}
