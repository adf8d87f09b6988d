"""Where jobs run: in long-lived local processes, or on Dask."""

import json
import os
import pickle
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import loky
from threadpoolctl import threadpool_limits

from lrf_pymc.errors import LrfError, reason

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster

Scheduler: TypeAlias = "str | Client | Cluster"
# Compiling is not thread-safe, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.RLock()
_CONNECT_SECONDS = 10
#: Takes a pickled job, and returns a future of its `Outcome`.
Submit = Callable[[bytes], Future]


class Outcome(NamedTuple):
    """A job's value as JSON, or else why it has none."""

    text: str | None
    error: str = ""


def _plain(value: object) -> object:
    if not hasattr(value, "tolist"):
        raise TypeError(f"a job must return JSON data, not {type(value).__name__}")
    return value.tolist()


def attempt(job: Callable[[], object] | bytes) -> Outcome:
    try:
        call = pickle.loads(job) if isinstance(job, bytes) else job
        # The order of a sum depends on the BLAS threads, which differ between kinds of worker.
        with _ONE_AT_A_TIME, threadpool_limits(1):
            return Outcome(json.dumps(call(), default=_plain))
    except Exception as error:
        return Outcome(None, reason(error))


def _serve(parent: int) -> None:
    """Leave Ctrl-C and standard output to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def processes(count: int) -> Iterator[Submit]:
    """Each process has a loky executor to itself, since one death breaks a whole executor."""
    idle: queue.SimpleQueue[loky.ProcessPoolExecutor] = queue.SimpleQueue()
    started, threads = [], ThreadPoolExecutor(count)

    def start() -> loky.ProcessPoolExecutor:
        started.append(loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),)))
        return started[-1]

    def run(job: bytes) -> Outcome:
        executor = idle.get()
        try:
            return executor.submit(attempt, job).result()
        except BrokenExecutor:
            executor = start()
            return Outcome(None, "its worker process died, perhaps for want of memory")
        finally:
            idle.put(executor)

    for _ in range(count):
        idle.put(start())
    try:
        yield lambda job: threads.submit(run, job)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for executor in started:
            executor.shutdown(kill_workers=True)


@contextmanager
def dask(scheduler: Scheduler) -> Iterator[Submit]:
    """A caller's own client is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise LrfError("A scheduler needs Dask: pip install 'lrf-pymc[dask]'.") from None
    with ExitStack() as opened:
        client = scheduler
        if not isinstance(client, Client):
            if not isinstance(address := getattr(scheduler, "scheduler_address", scheduler), str):
                raise LrfError(
                    f"A {type(scheduler).__name__} is no scheduler: give the address of one of "
                    "Dask's, a Client or a cluster."
                )
            try:
                client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise LrfError(
                    f"No Dask scheduler answers at {address} ({error}): check the address, or "
                    "leave it out to run on this machine."
                ) from None
            opened.enter_context(client)
        if client.status != "running":
            raise LrfError(f"The Dask client is {client.status}: give one that is running.")
        yield lambda job: client.submit(attempt, job, pure=False)  # type: ignore[misc,return-value]
