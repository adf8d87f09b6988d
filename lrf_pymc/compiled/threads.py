"""A map over threads, which pays because compiled code releases the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Out = TypeVar("Out")


def in_parallel(job: Callable[[Item], Out], items: Sequence[Item], cores: int | None) -> list[Out]:
    workers = min(len(items), cores or os.cpu_count() or 1)
    if workers <= 1:
        return [job(item) for item in items]
    # An error or Ctrl-C cancels the jobs that have not started.
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(job, items))
