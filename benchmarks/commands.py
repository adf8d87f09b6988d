"""Whole commands, each in a new process: wall time and peak memory. It needs a quiet machine."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import lrf_pymc as lrf
from benchmarks import common, rigs, systems

# Linux counts a parent's memory in its child's peak, so a small process starts each command.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
TURNS = 3


def measure(arguments, folder, source=common.ROOT):
    """Seconds and peak gigabytes. Caches live in `folder`, so the first command compiles."""
    environment = os.environ | {
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pt",
        "PYTHONPATH": str(source),
    }
    # Without bytecode, which pip writes and uv does not, imports alone take ten seconds.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "lrf_pymc", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"lrf {' '.join(arguments)} failed:\n{done.stderr}")
    seconds, kilobytes = map(float, done.stdout.split())
    print(source, *arguments[:2], f"{seconds:.1f} s", flush=True)
    return seconds, kilobytes / 1e6


def fit(record, path, *flags):
    """Writes the record, and gives the arguments that fit it."""
    outputs = dict(zip("abc", record.y.T, strict=False))
    np.savez(path, u=record.u[:, 0], **outputs)
    named = [word for name in outputs for word in ("--output", name)]
    reading = ["--input", "u", *named, "--fs", str(record.fs), "--sensor", record.sensors[0]]
    return ["fit", str(path), *reading, *flags, "--seed", "0", "--out", "fit"]


def chain(folder):
    rng = np.random.default_rng(0)
    masses, _, truth = systems.chain(3, ["cubic"], rng, n=10_000)
    flags = "--forced", "1", "--chain", ",".join(map(str, masses))
    return fit(truth.record("acceleration", 0.05, rng), folder / "chain.npz", *flags)


def alone(folder):
    demo, long = ["demo", "--out", "demo"], lrf.duffing(0, n=1_000_000).record
    commands = {
        f"`lrf demo`, {x}": demo for x in ("compiling everything", "second run", "third run")
    }
    commands["`lrf --help`"] = ["--help"]
    for n in (12_566, 100_000, 1_000_000):
        arguments = fit(long[:n], folder / f"{n}.npz", "--study", "duffing")
        commands[f"`lrf fit`, Duffing, {n:,} samples"] = arguments
    commands["`lrf fit`, three masses, 10,000 samples, compiling that model"] = chain(folder)
    rows = []
    for label, arguments in commands.items():
        seconds, gigabytes = measure(arguments, folder)
        verdict = ""
        if "--out" in arguments:
            summary = json.loads((folder / arguments[-1] / "summary.json").read_text())
            verdict = "yes" if summary["converged"] else "no"
        rows.append([label, f"{seconds:.1f}", f"{gigabytes:.2f}", verdict])
    header = ["command", "seconds", "peak GB", "converged"]
    common.publish("performance.md", "commands", common.table(header, rows))


def against(commit, folder):
    """Clean records, by this checkout and by that of another commit in turn."""
    other, rows = folder / "other", []
    subprocess.run(["git", "clone", "-q", common.ROOT, other], check=True)
    subprocess.run(["git", "-C", other, "checkout", "-q", commit], check=True)
    sides = {folder / "ours": common.ROOT, folder / "theirs": other}
    commands = {
        f"{law}, {rigs.ROWS:,} samples": fit(rigs.rig(0, (), law).record, folder / f"{law}.npz")
        for law in ("hardening", "Coulomb")
    }
    commands["`lrf demo`"] = ["demo", "--out", "demo"]
    commands["three masses, 10,000 samples"] = chain(folder)
    for work in sides:
        work.mkdir()
    for label, arguments in commands.items():
        # The first turn compiles. The chain takes minutes, and so has only that one.
        turns = range(1 if "--chain" in arguments else 1 + TURNS)
        times = [[measure(arguments, *side)[0] for side in sides.items()] for _ in turns][-TURNS:]
        ours, theirs = (statistics.median(side) for side in zip(*times, strict=True))
        rows.append([label, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"])
    print(common.table(["clean record", "seconds", f"seconds at {commit}", "ratio"], rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="only print a comparison with it")
    commit = parser.parse_args().against
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            against(commit, Path(folder))
        else:
            alone(Path(folder))


if __name__ == "__main__":
    main()
