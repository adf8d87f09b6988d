"""Time the Kalman likelihood against its peers, and refresh docs/performance.md.

    python -m benchmarks.speed            the whole run, on a quiet machine
    python -m benchmarks.speed --quick    a short check that prints and writes nothing else

Every peer's result is compared with ours before it is timed. Everything runs on one core.
"""

# ruff: noqa: E402
import os

# These are read at import.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", JAX_PLATFORMS="cpu")
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import argparse
import platform
import re
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.common import ROOT, publish, table
from benchmarks.speed_models import chain, record
from benchmarks.speed_timing import (
    CONVERGENT,
    DUFFING_STEPS,
    FILTERS,
    MOST_STEPS,
    checked,
    contenders,
    milliseconds,
    race,
    times,
)
from benchmarks.speed_whole import whole_model

MODELS = {
    "3, 1 displacement": chain(sensor="displacement", R=1e-4),
    "3, 1 accelerometer": chain(),
    "6, 2 accelerometers": chain(masses=2, order=2, outputs=2),
    "12, 3 accelerometers": chain(masses=5, order=2, outputs=3),
}
SCALED = ("3, 1 accelerometer", "12, 3 accelerometers")


def grid(builders: dict, quick: bool) -> dict:
    """Seconds by (model, gaps, steps) and then by contender."""
    results = {}
    for name, model in MODELS.items():
        lengths = [1000, DUFFING_STEPS, 10**5, 10**6] if name in SCALED else [DUFFING_STEPS]
        for gaps in (0.0, 0.05):
            for steps in (lengths[:1] if name in SCALED else []) if quick else lengths:
                u, y = record(model, steps, gaps)
                entries = {
                    key: checked(key[0], build, model, u, y)
                    for key, build in builders.items()
                    if not (gaps and key[0] in ("plain loop", CONVERGENT))
                }
                cell = {
                    peer: best[0] for peer, best in race(entries, 3 if steps > 1e5 else 5).items()
                }
                results[name, gaps, steps] = cell
                print(name, gaps, steps, {k: milliseconds(v) for k, v in cell.items()}, flush=True)
    return results


def grid_table(results: dict, names: list[str]) -> str:
    rows = []
    for (model, gaps, steps), cell in results.items():
        entries = [
            milliseconds(cell[name]) + "†" * (steps > MOST_STEPS.get(name, steps))
            if name in cell
            else "–"
            for name in names
        ]
        best = min(time for name, time in cell.items() if name not in ("lrf-pymc", "plain loop"))
        rows.append([model, f"{gaps:.0%}", f"{steps:,}", *entries, times(best / cell["lrf-pymc"])])
    return table(["States, sensors", "Missing", "N", *names, "Lead over best peer"], rows)


def plot(results: dict, names: list[str], path: Path) -> None:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    cases = [(model, gaps) for gaps in (0.0, 0.05) for model in SCALED]
    for axes, case in zip(panels, cases, strict=True):
        for colour, name in enumerate(names):
            points = [
                (key[2], 1e3 * cell[name])
                for key, cell in results.items()
                if key[:2] == case and name in cell and key[2] <= MOST_STEPS.get(name, key[2])
            ]
            if points:
                axes.loglog(*zip(*points, strict=True), "o-", color=f"C{colour}", label=name)
        axes.set_title(f"{case[0].replace(',', ' states,')}, {case[1]:.0%} missing")
        axes.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("Steps")
    figure.supylabel("Milliseconds per call")
    figure.savefig(path, dpi=100)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    found = re.search(r"model name\s*: (.*)", text)
    # Our filter runs in vector lanes, so their width moves every lead.
    lanes = " with AVX-512" if "avx512f" in text else " with AVX2" * ("avx2" in text)
    packages = ("pymc", "nutpie", "numba", "pymc-extras", "statsmodels", "dynamax", "jax")
    return (
        f"Measured on one core of {found[1] if found else platform.machine()}{lanes}: Python "
        f"{platform.python_version()}, {', '.join(f'{p} {version(p)}' for p in packages)}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="short runs, without pymc-extras")
    parser.add_argument("--only", choices=["model", "grid"], help="refresh one of the two tables")
    options = parser.parse_args()
    filters = () if options.quick else FILTERS
    sections = {"machine": machine()}
    if options.only != "grid":
        sections["model"] = whole_model(contenders(filters, filters), options.quick)
        print(sections["model"], flush=True)
    if options.only != "model":
        # Numba takes minutes over each filter and size, so one general filter stands for the three.
        builders = contenders(filters[:1], filters[:2], any_length=True)
        results, names = grid(builders, options.quick), list(dict(builders.keys()))
        sections["grid"] = grid_table(results, names)
        if not options.quick:
            plot(results, names, ROOT / "docs" / "performance.png")
    if options.quick:
        print(*sections.values(), sep="\n\n")
        return
    for name, body in sections.items():
        publish("performance.md", name, body)


if __name__ == "__main__":
    main()
