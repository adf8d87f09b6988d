"""A long-lived local process that runs jobs, so that what one compiles serves the next.

It is a plain subprocess because `multiprocessing` would run the user's script again in each
child, would lose a whole pool to one death, and leaves orphans when the parent is killed.
"""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import threadpool_limits

# Compiling is not thread-safe, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.RLock()
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from lrf_pymc.workflow.worker import serve; serve()"
)


class Outcome(NamedTuple):
    """A job's value as JSON, or else why it has none."""

    text: str | None
    error: str = ""


def failure(error: BaseException) -> Outcome:
    return Outcome(None, " ".join(f"{type(error).__name__}: {error}".split())[:300])


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"a job must return JSON data, not {type(value).__name__}")
    return value.tolist()


def attempt(function: Callable[..., Any], arguments: dict[str, Any]) -> Outcome:
    try:
        # The order of a sum depends on the BLAS threads, which differ between kinds of worker.
        with _ONE_AT_A_TIME, threadpool_limits(1):
            return Outcome(json.dumps(function(**arguments), default=_plain))
    except Exception as error:
        return failure(error)


def pack(function: Callable[..., Any], arguments: dict[str, Any]) -> bytes:
    return cloudpickle.dumps((function, arguments))


def attempt_packed(job: bytes) -> Outcome:
    try:
        function, arguments = pickle.loads(job)
    except Exception as error:
        return failure(error)
    return attempt(function, arguments)


def serve() -> None:
    """Answer jobs from standard input until the parent closes it, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with os.fdopen(os.dup(1), "wb") as replies, suppress(EOFError, BrokenPipeError):
        os.dup2(2, 1)  # What a job prints must not land among the replies.
        while True:
            pickle.dump(attempt_packed(pickle.load(sys.stdin.buffer)), replies)
            replies.flush()


class Worker:
    """The parent's end. The process starts with the first job, and again after a death."""

    def __init__(self) -> None:
        self._process: Any = None
        self._closed = False
        self._lock = threading.Lock()

    def attempt(self, function: Callable[..., Any], arguments: dict[str, Any]) -> Outcome:
        message = pack(function, arguments)
        with self._lock:
            if self._closed:
                return Outcome(None, "cancelled")
            if self._process is None:
                command = [sys.executable, "-c", _START, json.dumps(list(map(str, sys.path)))]
                pipe = subprocess.PIPE
                self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe)
            process = self._process
        try:
            pickle.dump(message, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._stop()
            return Outcome(None, "its worker process died, perhaps for want of memory")

    def _stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.wait()
            for stream in (process.stdin, process.stdout):
                with suppress(OSError):
                    stream.close()

    def close(self) -> None:
        self._closed = True
        self._stop()
