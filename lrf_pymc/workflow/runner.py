"""Many fits, in local processes or on Dask, each kept as soon as it finishes."""

import dataclasses
import hashlib
import json
import os
import pickle
import queue
import secrets
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from lrf_pymc import __version__
from lrf_pymc.errors import LrfError
from lrf_pymc.workflow.worker import Outcome, Worker, attempt, attempt_packed, failure, pack

FORMAT_VERSION = 1
_CONNECT_SECONDS = 10
#: Takes a function and its arguments, and returns a future of an `Outcome`.
_Submit = Callable[[Callable[..., Any], dict[str, Any]], Any]


def run_all(
    function: Callable[..., Any],
    jobs: Mapping[str, dict[str, Any]],
    folder: Path,
    scheduler: str | None = None,
    workers: int | None = None,
    advance: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, Any]:
    """`function(**arguments)` for each named job, as JSON data.

    Each value is stored as `folder/<name>.json`, and a later call with the same function and
    arguments reads it from there. A job that fails is tried once more; if it fails again, an
    `LrfError` names it when the others are done.

    Parameters
    ----------
    scheduler
        The address of a Dask scheduler. Without one, the jobs run on this machine.
    workers
        Local processes, by default one for each core. With 1 the jobs run in this process.
    advance
        Called with the jobs done and the jobs in all.
    """
    if workers is not None and workers < 1:
        raise LrfError(f"{workers} workers cannot run anything: ask for 1 or more.")
    paths = {name: Path(folder) / f"{quote(name, safe=' =,+')}.json" for name in jobs}
    identity = __version__, function.__qualname__
    marks = {name: _fingerprint((identity, arguments)) for name, arguments in jobs.items()}
    stored = {name: _stored(paths[name], marks[name]) for name in jobs}
    values = {name: entry["value"] for name, entry in stored.items() if entry}
    waiting = {name: arguments for name, arguments in jobs.items() if name not in values}
    advance(len(values), len(jobs))
    errors = {}

    def settle(name: str, outcome: Outcome) -> None:
        if outcome.text is None:
            errors[name] = outcome.error
        else:
            values[name] = json.loads(outcome.text)
            header = {"format_version": FORMAT_VERSION, "fingerprint": marks[name]}
            write_atomically(paths[name], json.dumps({**header, "value": values[name]}))
        advance(len(values) + len(errors), len(jobs))

    if scheduler is None and workers == 1:
        for name, arguments in waiting.items():
            first = attempt(function, arguments)
            settle(name, attempt(function, arguments) if first.text is None else first)
    elif waiting:
        count = min(workers or os.cpu_count() or 1, len(waiting))
        pool = _processes(count) if scheduler is None else _dask(scheduler)
        _gather(pool, function, waiting, settle)
    if errors:
        failed = [name for name in jobs if name in errors]
        raise LrfError(
            f"{len(failed)} of {len(jobs)} jobs failed twice: {', '.join(failed)}. The others are "
            f"kept in {folder}, and a rerun resumes. {failed[0]}: {errors[failed[0]]}"
        )
    return {name: values[name] for name in jobs}


def _gather(
    pool: AbstractContextManager[_Submit],
    function: Callable[..., Any],
    jobs: Mapping[str, dict[str, Any]],
    settle: Callable[[str, Outcome], None],
) -> None:
    finished: queue.Queue[tuple[str, bool, Any]] = queue.Queue()
    running = {}  # Dask forgets a task once its future is dropped.
    with pool as submit:

        def start(name: str, last: bool) -> None:
            running[name] = submit(function, jobs[name])
            running[name].add_done_callback(lambda future: finished.put((name, last, future)))

        for name in jobs:
            start(name, False)
        while running:
            name, last, future = finished.get()
            del running[name]
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(error)
            if outcome.text is not None or last:
                settle(name, outcome)
            else:
                start(name, True)


@contextmanager
def _processes(count: int) -> Iterator[_Submit]:
    team = [Worker() for _ in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in team:
        idle.put(worker)

    def run(function: Callable[..., Any], arguments: dict[str, Any]) -> Outcome:
        worker = idle.get()
        try:
            return worker.attempt(function, arguments)
        finally:
            idle.put(worker)

    def submit(function: Callable[..., Any], arguments: dict[str, Any]) -> Future[Outcome]:
        return threads.submit(run, function, arguments)

    threads = ThreadPoolExecutor(count)
    try:
        yield submit
    finally:
        for worker in team:
            worker.close()
        threads.shutdown(cancel_futures=True)


@contextmanager
def _dask(address: str) -> Iterator[_Submit]:
    try:
        from distributed import Client
    except ImportError:
        raise LrfError("A scheduler needs Dask: pip install 'lrf-pymc[dask]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LrfError(
            f"No Dask scheduler answers at {address} ({error}): check the address, or leave it "
            "out to run on this machine."
        ) from None
    # As bytes, since Dask would search plain arguments for tasks and keys.
    with client:
        yield lambda *job: client.submit(attempt_packed, pack(*job), pure=False)


def _fingerprint(value: Any) -> str:
    """A hash by content that is the same in every process. A `Path` counts with its bytes."""
    parts: Any
    if isinstance(value, np.ndarray) and value.dtype != object:
        parts = value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, np.ndarray | np.generic):
        return _fingerprint(value.tolist())
    elif value is None or isinstance(value, str | bytes | int | float):
        parts = value
    elif isinstance(value, Mapping):
        parts = "mapping", sorted(map(_fingerprint, value.items()))
    elif isinstance(value, set | frozenset):
        parts = "set", sorted(map(_fingerprint, value))
    elif isinstance(value, list | tuple):
        parts = list(map(_fingerprint, value))
    elif isinstance(value, Path) and value.is_file():
        with value.open("rb") as file:
            parts = "file", value.name, hashlib.file_digest(file, "sha256").hexdigest()
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        parts = type(value).__name__, _fingerprint(fields)
    elif hasattr(value, "model_dump"):
        parts = type(value).__name__, _fingerprint(value.model_dump())
    else:
        parts = hashlib.sha256(pickle.dumps(value)).digest()
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _stored(path: Path, fingerprint: str) -> dict[str, Any] | None:
    """A job's file, unless it is missing, damaged, or from other inputs."""
    try:
        entry = json.loads(path.read_bytes())
        newer = entry["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise LrfError(f"{path} is from a newer release: upgrade lrf-pymc, or use another folder.")
    return entry if entry.get("fingerprint") == fingerprint and "value" in entry else None


def write_atomically(path: Path, text: str) -> None:
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("x", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise LrfError(
            f"Cannot write {path} ({error.strerror}): free some space, or choose another folder."
        ) from None
