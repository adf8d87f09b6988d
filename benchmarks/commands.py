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
from scipy import signal

import lrf_pymc as lrf
from benchmarks import common, measured, rigs, systems

# Linux counts a parent's memory in its child's peak, so a small process starts each command.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
TURNS, FASTER = 3, 20


def launch(arguments, folder, source=common.ROOT):
    """Seconds and peak gigabytes of Python. Caches live in `folder`, so the first fit compiles."""
    environment = os.environ | {
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pt",
        "PYTHONPATH": str(source),
    }
    # Without bytecode, which pip writes and uv does not, imports alone take ten seconds.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"python {' '.join(arguments)} failed:\n{done.stderr}")
    seconds, kilobytes = map(float, done.stdout.split())
    print(source, *arguments[:4], f"{seconds:.1f} s", flush=True)
    return seconds, kilobytes / 1e6


def measure(arguments, folder, source=common.ROOT):
    return launch(["-m", "lrf_pymc", *arguments], folder, source)


def fit(record, path, *flags):
    """Writes the record, and gives the arguments that fit it."""
    outputs = {f"y{k}": y for k, y in enumerate(record.y.T)}
    np.savez(path, **dict(zip("u", record.u.T, strict=False)), **outputs)
    named = [word for name in outputs for word in ("--output", name)]
    named += ["--input", "u"] * record.u.shape[1]
    reading = [*named, "--fs", str(record.fs), "--sensor", record.sensors[0]]
    return ["fit", str(path), *reading, *flags, "--seed", "0", "--out", "fit"]


def chain(folder, size=3):
    rng = np.random.default_rng(common.PUBLISHED)
    masses, _, truth = systems.chain(size, ["cubic"], rng, n=10_000)
    flags = "--forced", "1", "--chain", ",".join(map(str, masses))
    return fit(truth.record("acceleration", 0.05, rng), folder / f"chain{size}.npz", *flags)


def row(label, arguments, folder, target="–"):
    seconds, gigabytes = measure(arguments, folder)
    summary = json.loads((folder / arguments[-1] / "summary.json").read_text())
    verdict = "yes" if summary["converged"] else "no"
    return [label, f"{seconds:.1f}", f"{gigabytes:.2f}", verdict, target]


def publish(name, rows, after=""):
    header = ["command", "seconds", "peak GB", "converged", "target"]
    common.publish("performance.md", name, common.table(header, rows) + after)


def oversampled():
    """One motion at its own rate and at `FASTER` times that, under noise of one density."""
    rng, (record, *_, clean, _) = np.random.default_rng(0), lrf.duffing(0, n=rigs.ROWS)
    u, y = (signal.resample_poly(x, FASTER, 1, window=("kaiser", 12)) for x in (record.u, clean))
    y += np.sqrt(FASTER) * np.std(record.y[:, 0] - clean) * rng.standard_normal(len(y))
    return record, lrf.Record(u, y, FASTER * record.fs, record.sensors[0])


def commands(folder):
    demo, rows = ["demo", "--out", "demo"], []
    rows += [row("`lrf demo`, compiling everything", demo, folder, "45 s")]
    rows += [row("`lrf demo`, again", demo, folder)]
    clean = fit(rigs.rig(0, (), "hardening").record, folder / "clean.npz")
    measure(clean, folder)
    turns = [(measure(clean, folder), launch(["-c", "import pymc"], folder)) for _ in range(TURNS)]
    ours, bare = np.median(np.array(turns)[..., 0], axis=0)
    for record, label in zip(oversampled(), ("", f", sampled {FASTER} times as fast"), strict=True):
        arguments = fit(record, folder / "rate.npz", "--study", "duffing")
        rows += [row(f"Duffing, {len(record):,} samples{label}", arguments, folder)]
    long = fit(lrf.duffing(0, n=1_000_000).record, folder / "long.npz", "--study", "duffing")
    rows += [row("Duffing, 1,000,000 samples", long, folder, "180 s, 1.5 GB")]
    rows += [row("three masses, 10,000 samples, compiling that model", chain(folder), folder)]
    rows += [row("the same, again", chain(folder), folder, "60 s")]
    after = (
        f"\n\nA default fit of {rigs.ROWS:,} clean samples takes {ours:.1f} s, which is "
        f'**{ours / bare:.1f} times** `python -c "import pymc"` ({bare:.2f} s). The target is 6.'
    )
    publish("commands", rows, after)


def one_mode(folder):
    """The measured rigs, and the slowest of the simulated cases."""
    measure(["demo", "--out", "demo"], folder)
    cases, simulated, rows = common.DATA.parent / "cases" / "rigs", [], []
    for name, case in json.loads((cases / "truth.json").read_text()).items():
        flags = *case["flags"].split(), "--seed", "0", "--out", "fit"
        if name != "second-mode":
            arguments = ["fit", str(cases / f"{name}.csv"), *flags]
            simulated.append(row(f"`{name}`", arguments, folder, "60 s"))
    for name, load in measured.RIGS.items():
        rig = load()
        flags = [str(word) for key, value in rig.given.items() for word in (f"--{key}", value)]
        each = [fit(x, folder / f"rig{i}.npz", *flags) for i, x in enumerate(rig.train)]
        arguments = ["fit", *(words[1] for words in each), *each[0][2:]]
        rows.append(row(name, arguments, folder, "60 s"))
    slowest = max(simulated, key=lambda cells: float(cells[1]))
    slowest[0] = f"the slowest of {len(simulated)} simulated rigs, {slowest[0]}"
    publish("rigs", [*rows, slowest])


def twelve(folder):
    measure(["demo", "--out", "demo"], folder)
    publish("twelve", [row("twelve masses, 10,000 samples", chain(folder, 12), folder, "600 s")])


def against(commit, folder):
    """Clean records, by this checkout and by that of another commit in turn."""
    other, rows = folder / "other", []
    subprocess.run(["git", "clone", "-q", common.ROOT, other], check=True)
    subprocess.run(["git", "-C", other, "checkout", "-q", commit], check=True)
    sides = {folder / "ours": common.ROOT, folder / "theirs": other}
    lines = {
        f"{law}, {rigs.ROWS:,} samples": fit(rigs.rig(0, (), law).record, folder / f"{law}.npz")
        for law in ("hardening", "Coulomb")
    }
    lines["`lrf demo`"] = ["demo", "--out", "demo"]
    lines["three masses, 10,000 samples"] = chain(folder)
    for work in sides:
        work.mkdir()
    for label, arguments in lines.items():
        # The first turn compiles. The chain takes minutes, and so has only that one.
        turns = range(1 if "--chain" in arguments else 1 + TURNS)
        times = [[measure(arguments, *side)[0] for side in sides.items()] for _ in turns][-TURNS:]
        ours, theirs = (statistics.median(side) for side in zip(*times, strict=True))
        rows.append([label, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"])
    print(common.table(["clean record", "seconds", f"seconds at {commit}", "ratio"], rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="only print a comparison with it")
    tables = {"commands": commands, "rigs": one_mode, "twelve": twelve}
    parser.add_argument("--only", choices=tables, help="refresh one of the tables")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if chosen.against:
            return against(chosen.against, Path(folder))
        for name in [chosen.only] if chosen.only else tables:
            tables[name](Path(folder))


if __name__ == "__main__":
    main()
