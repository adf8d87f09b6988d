"""Default fits of two measured beams and an aircraft. With any seed but the published one, the
training records stand in for the tests. --keep also saves each fit, under its rig's name."""

import resource
import time

import numpy as np
from scipy import io

import lrf_pymc as lrf
from benchmarks import common
from benchmarks.measured import nmse, trajectory_error

PERIOD, SETTLE = 8192, 50


def fitted(train, seed, folder):
    start = time.perf_counter()
    result = common.fit(train, random_seed=seed)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if folder:
        result.save(folder)
    modes = ", ".join(f"{mode['frequency']['mean']:.5g}" for mode in result.summary["modes"])
    verdict = result.quality + ", not converged" * (not result.converged)
    law = f"`{result.law.ranking[0]['formula']}`"
    return result, [modes, law, verdict, f"{seconds:.0f}", f"{peak / 2**20:.1f}"]


def hammered(seed, folder):
    def hit(name):
        files = (common.DATA / f"hammered-beam/mag-{name}-{x}.txt" for x in ("force", "velocity"))
        u, y = (np.loadtxt(file, skiprows=7, usecols=1, encoding="latin-1") for file in files)
        return lrf.Record(u, y, 10_000, "velocity")

    result, row = fitted([hit("t2")], seed, folder)
    test = hit("t1" if seed == common.PUBLISHED else "t2")
    return ["hammered beam", nmse(test.y[:, 0], common.simulate(result, test).mean), *row]


def double(seed, folder):
    cells = io.loadmat(common.DATA / "double-beam/data.mat")["xData"]
    decays = [
        lrf.Record(None, y.ravel(), 1 / np.diff(t).mean(), "velocity") for t, y in cells[:, :2]
    ]
    tests = (1, 5, 9)
    result, row = fitted([x for i, x in enumerate(decays) if i not in tests], seed, folder)
    errors = []
    for test in (decays[i + (seed != common.PUBLISHED)] for i in tests):
        run = common.simulate(result, test, settle=test.y[:SETTLE])
        errors.append(trajectory_error(test.y[SETTLE:, 0], run.mean[SETTLE:]))
    return ["double beam", " / ".join(errors), *row]


def aircraft(seed, folder):
    def level(number):
        (path,) = (common.DATA / "f16").glob(f"*Level{number}*.mat")
        file = io.loadmat(path)
        return lrf.Record(file["Force"].ravel(), file["Acceleration"].T, 400, "acceleration")

    result, row = fitted([level(n)[-PERIOD:] for n in (1, 3, 5, 7)], seed, folder)
    shares, raw = [], []
    for test in (level(n + (seed != common.PUBLISHED)) for n in (2, 4, 6)):
        u, y = (x[PERIOD:, 0].reshape(-1, PERIOD).mean(axis=0) for x in (test.u, test.y))
        shares.append(nmse(y, common.simulate(result, u, periodic=True).mean[:, 0]).split()[1])
        error = common.simulate(result, test).mean[:, 0] - test.y[:, 0]
        raw.append(f"{np.sqrt(np.mean(error**2)):.3g}")
    return ["F-16", f"NMSE {' / '.join(shares)}; raw RMSE {' / '.join(raw)}", *row]


def main():
    chosen = common.options(__doc__)
    # One after another, each in a process of its own, for their times and their memory.
    chosen.workers, rows = None, []
    for rig in (hammered, double, aircraft):
        job = {"seed": chosen.seed, "folder": chosen.keep and str(chosen.keep / rig.__name__)}
        rows += common.run(rig, [job], chosen)
    header = ["rig", "test error", "modes, Hz", "law", "quality", "seconds", "GB"]
    common.publish("modes.md", "measured", common.table(header, rows), chosen.seed)


if __name__ == "__main__":
    main()
