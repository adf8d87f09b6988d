"""How long the curves take, with their bands. Any folders that are named are timed too."""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import lrf_pymc as lrf
from benchmarks import common
from benchmarks.curves import known

SPRING = {"z": 100, "v": 0.4}
JOINT = {"z": 3000, "v": 3}
#: Each parameter has an sd of 1%.
LAWS = {
    "cubic spring": ([SPRING | {"z**3": 1000}], 10),
    "Coulomb friction": ([SPRING | {"sign(v)": 0.25}], 10),
    "Bouc-Wen": ([SPRING | {"bouc_wen": (60, 11, 4.5)}], 10),
    "Iwan, with four memories": ([SPRING | {"iwan": (100, 0.04, 0.7)}], 10),
    "seven masses, with a Dahl joint and a clearance": (
        [JOINT | {"dahl": (1000, 0.01), "clearance": (1000, 0.05)}, *[JOINT] * 6],
        50,
    ),
}


def timed(result):
    """The report's backbone, the whole one, and the response at the default force."""
    calls, seconds = (lambda: result._sketch, result.backbone, result.response), []
    for call in calls:
        start = time.perf_counter()
        call()
        seconds.append(f"{time.perf_counter() - start:.1f}")
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="saved results")
    folders = parser.parse_args().folders
    warnings.simplefilter("ignore", lrf.LrfWarning)
    host = lrf.load(common.ROOT / "tests" / "fixtures" / "format1")
    host.backbone(draws=1)  # It compiles the integrator, once for an installation.
    results = {
        name: replace(host, law=known.law(*joints, omega=omega, spread=0.01, draws=200))
        for name, (joints, omega) in LAWS.items()
    }
    results |= {f"the fit of the {folder.name}": lrf.load(folder) for folder in folders}
    rows = [[name, *timed(result)] for name, result in results.items()]
    header = ["law", "the report's backbone (s)", "backbone (s)", "response (s)"]
    common.publish("curves.md", "speed", common.table(header, rows))


if __name__ == "__main__":
    main()
