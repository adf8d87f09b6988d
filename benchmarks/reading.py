"""Time and memory to read a long CSV file, beside bare `pandas.read_csv`.

    python -m benchmarks.reading [--rows 10000000] [--repeats 3]

Each reading runs in a new process, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lrf_pymc.records import read, write_csv


def peak_bytes() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def generate(path: Path, rows: int) -> None:
    u, y = np.random.default_rng(0).normal(size=(2, rows)).round(6)
    write_csv(path, {"time": np.arange(rows) / 1000, "force": u, "accel": y})


def measure(reader: str, path: Path) -> tuple[float, int, int]:
    """Seconds, bytes above those after importing, and rows."""
    before, start = peak_bytes(), time.perf_counter()
    data = pd.read_csv(path) if reader == "pandas" else read(path, input="force", output="accel")
    return time.perf_counter() - start, peak_bytes() - before, len(data)


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(f"{'rows':>10} {'file MB':>8} {'reader':>7} {'s':>7} {'ratio':>6} {'MB':>6} {'B/row':>6}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        for rows in (options.rows // 10, options.rows):
            alone(generate, path, rows)
            best = {
                reader: min(alone(measure, reader, path) for _ in range(options.repeats))
                for reader in ("pandas", "lrf")
            }
            for reader, (seconds, memory, count) in best.items():
                if count != rows:
                    sys.exit(f"{reader} read {count} of {rows} rows")
                print(
                    f"{rows:10} {path.stat().st_size / 1e6:8.0f} {reader:>7} {seconds:7.2f} "
                    f"{seconds / best['pandas'][0]:6.2f} {memory / 1e6:6.0f} {memory / rows:6.0f}"
                )


if __name__ == "__main__":
    main()
