"""Whole commands, each in a new process: wall time and peak memory. It needs a quiet machine."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import lrf_pymc as lrf
from benchmarks import common, systems

# Linux counts a parent's memory in its child's peak, so a small process starts each command.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measure(label, arguments, folder):
    """Caches live in `folder`, so the first command compiles everything."""
    environment = os.environ | {
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pt",
    }
    # Without bytecode, which pip writes and uv does not, imports alone take ten seconds.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "lrf_pymc", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"lrf {' '.join(arguments)} failed:\n{done.stderr}")
    seconds, kilobytes = map(float, done.stdout.split())
    verdict = ""
    if "--out" in arguments:
        summary = json.loads(Path(folder, arguments[-1], "summary.json").read_text())
        verdict = "yes" if summary["converged"] else "no"
    row = [label, f"{seconds:.1f}", f"{kilobytes / 1e6:.2f}", verdict]
    print(row, flush=True)
    return row


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            measure("`lrf demo`, compiling everything", ["demo", "--out", "demo"], folder),
            *(
                measure(f"`lrf demo`, {which} run", ["demo", "--out", "demo"], folder)
                for which in ("second", "third")
            ),
            measure("`lrf --help`", ["--help"], folder),
        ]
        record = lrf.duffing(0, n=1_000_000).record
        for n in (12_566, 100_000, 1_000_000):
            np.savez(Path(folder, "data.npz"), u=record.u[:n, 0], y=record.y[:n, 0])
            flags = "--input u --output y --fs 100 --sensor acceleration --study duffing --seed 0"
            fit = ["fit", "data.npz", *flags.split(), "--out", "fit"]
            rows.append(measure(f"`lrf fit`, Duffing, {n:,} samples", fit, folder))

        rng = np.random.default_rng(0)
        masses, _, truth = systems.chain(3, ["cubic"], rng, n=10_000)
        record = truth.record("acceleration", 0.05, rng)
        np.savez(
            Path(folder, "data.npz"), u=record.u[:, 0], **dict(zip("abc", record.y.T, strict=True))
        )
        flags = (
            "--input u --output a --output b --output c --fs 50 --sensor acceleration --forced 1"
        )
        fit = [
            "fit",
            "data.npz",
            *flags.split(),
            "--chain",
            ",".join(map(str, masses)),
            "--seed",
            "0",
            "--out",
            "fit",
        ]
        rows.append(
            measure("`lrf fit`, three masses, 10,000 samples, compiling that model", fit, folder)
        )
    header = ["command", "seconds", "peak GB", "converged"]
    common.publish("performance.md", "commands", common.table(header, rows))


if __name__ == "__main__":
    main()
