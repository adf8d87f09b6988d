"""Many fits, in local processes or on Dask, each kept as soon as it finishes."""

import dataclasses
import hashlib
import json
import os
import pickle
import queue
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from urllib.parse import quote

import cloudpickle
import numpy as np

from lrf_pymc import __version__
from lrf_pymc.errors import LrfError, reason
from lrf_pymc.plain import Json
from lrf_pymc.storage import atomic
from lrf_pymc.workflow import pools
from lrf_pymc.workflow.pools import Outcome, attempt

FORMAT_VERSION = 1


def run_all(
    function: Callable[..., object],
    jobs: Mapping[str, Json],
    folder: Path,
    scheduler: "pools.Scheduler | None" = None,
    workers: int | None = None,
    advance: Callable[[int, int], None] = lambda done, total: None,
) -> Json:
    """`function(**arguments)` for each of the named `jobs`, as JSON data.

    Each value is stored in `folder` as `<name>.json`, and a later call with the same function and
    arguments reads it from there. A job that fails is tried once more; if it fails again, an
    `LrfError` names it when the others are done.

    Parameters
    ----------
    scheduler
        A Dask `Client` or cluster, or its address. Without one, the jobs run on this machine.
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
    waiting = {name: partial(function, **jobs[name]) for name in jobs if name not in values}
    advance(len(values), len(jobs))
    errors = {}

    def settle(name: str, outcome: Outcome) -> None:
        if outcome.text is None:
            errors[name] = outcome.error
        else:
            values[name] = json.loads(outcome.text)
            header = {"format_version": FORMAT_VERSION, "fingerprint": marks[name]}
            atomic.write_one(paths[name], json.dumps({**header, "value": values[name]}).encode())
        advance(len(values) + len(errors), len(jobs))

    if scheduler is None and workers == 1:
        for name, job in waiting.items():
            first = attempt(job)
            settle(name, attempt(job) if first.text is None else first)
    elif waiting:
        count = min(workers or os.cpu_count() or 1, len(waiting))
        pool = pools.processes(count) if scheduler is None else pools.dask(scheduler)
        _gather(pool, waiting, settle)
    if errors:
        failed = [name for name in jobs if name in errors]
        raise LrfError(
            f"{len(failed)} of {len(jobs)} jobs failed twice: {', '.join(failed)}. The others are "
            f"kept in {folder}, and a rerun resumes. {failed[0]}: {errors[failed[0]]}"
        )
    return {name: values[name] for name in jobs}


def _gather(
    pool: AbstractContextManager[pools.Submit],
    jobs: Mapping[str, partial],
    settle: Callable[[str, Outcome], None],
) -> None:
    finished: queue.Queue[tuple[str, bool, Future]] = queue.Queue()
    running = {}  # Dask forgets a task once its future is dropped.
    with pool as submit:

        def start(name: str, last: bool) -> None:
            # As bytes, since Dask would search plain arguments for tasks and keys.
            running[name] = submit(cloudpickle.dumps(jobs[name]))
            running[name].add_done_callback(lambda future: finished.put((name, last, future)))

        for name in jobs:
            start(name, False)
        while running:
            name, last, future = finished.get()
            del running[name]
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(None, reason(error))
            if outcome.text is not None or last:
                settle(name, outcome)
            else:
                start(name, True)


def _fingerprint(value: object) -> str:
    """A hash by content that is the same in every process. A `Path` counts with its bytes."""
    parts: object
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


def _stored(path: Path, fingerprint: str) -> Json | None:
    """A job's file, unless it is missing, damaged, or from other inputs."""
    try:
        entry = json.loads(path.read_bytes())
        newer = entry["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise LrfError(f"{path} is from a newer release: upgrade lrf-pymc, or use another folder.")
    return entry if entry.get("fingerprint") == fingerprint and "value" in entry else None
