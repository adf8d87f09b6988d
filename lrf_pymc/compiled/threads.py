"""A map over threads, which pays because compiled code releases the GIL.

Maps within maps share one count of cores. So a job that outlasts the others gets their cores for
its own inner work, and nothing starts more threads than there are cores.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Semaphore, Thread
from typing import TypeVar

Item = TypeVar("Item")
Out = TypeVar("Out")

_idle: ContextVar[Semaphore | None] = ContextVar("idle", default=None)


@contextmanager
def sharing(cores: int | None) -> Iterator[None]:
    """So many cores, or all, for the maps within; unless an outer count holds already."""
    token = _idle.set(_idle.get() or Semaphore((cores or os.cpu_count() or 1) - 1))
    try:
        yield
    finally:
        _idle.reset(token)


def in_parallel(job: Callable[[Item], Out], items: Sequence[Item], cores: int | None) -> list[Out]:
    with sharing(cores):
        return helped(job, items)


def helped(job: Callable[[Item], Out], items: Sequence[Item]) -> list[Out]:
    """On this thread, and on any cores that are idle."""
    idle, waiting = _idle.get(), list(reversed(range(len(items))))
    if idle is None or len(items) < 2:
        return [job(item) for item in items]
    done: dict[int, Out] = {}
    errors: list[BaseException] = []
    helpers: list[Thread] = []

    def work() -> None:
        # An error or Ctrl-C cancels the jobs that have not started.
        while not errors:
            try:
                index = waiting.pop()
            except IndexError:
                return
            if waiting and idle.acquire(blocking=False):
                (helper := Thread(target=copy_context().run, args=(help_out,))).start()
                helpers.append(helper)
            try:
                done[index] = job(items[index])
            except BaseException as error:
                errors.append(error)

    def help_out() -> None:
        work()
        idle.release()

    try:
        work()
        if helpers:
            idle.release()
            for helper in helpers:
                helper.join()
            idle.acquire()
    finally:
        waiting.clear()
    if errors:
        raise errors[0]
    # `work` and `help_out` name each other, so they would keep the results until a collection.
    return [done.pop(index) for index in range(len(items))]
