"""Six measured rigs, fitted with default settings and run on their test records, beside jax-sysid.

The peer needs an environment of its own: name its interpreter in SYSID_PYTHON. --keep also saves
each of our fits, under its rig's name.
"""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import io

import lrf_pymc as lrf
from benchmarks import common
from benchmarks.public import described
from lrf_pymc.workflow.study import Study


def read(study, source, entry="", **changes):
    """A study says how to read the file, and has no part in the fit."""
    data = Study.load(study).data.model_dump(exclude_none=True, exclude={"each"})
    data = {
        key: x.replace("{}", str(entry)) if isinstance(x, str) else x for key, x in data.items()
    }
    return lrf.read(common.DATA / source if isinstance(source, str) else source, **data | changes)


def rmse(scale, unit):
    return lambda y, mean: f"{scale * np.sqrt(np.mean((y - mean) ** 2)):.3g} {unit}"


def nmse(y, mean):
    return f"NMSE {100 * np.mean((y - mean) ** 2) / y.var():.3g}%"


def trajectory_error(y, mean):
    """SSMLearn's measure: the mean norm of the error over the largest norm of the signal, both on
    windows of five samples."""
    error, size = (np.sqrt(np.convolve(x**2, np.ones(5), "valid")) for x in (y - mean, y))
    return f"{100 * error.mean() / size.max():.3g}%"


class Rig(NamedTuple):
    train: list
    tests: dict
    settle: int  # The first rows of a test set its state, and are not scored. With 0 it is at rest.
    error: Callable
    given: dict = {}  # noqa: RUF012
    references: dict = {}  # noqa: RUF012


def silverbox():
    def rows(which):
        return read("silverbox", "silverbox/SNLS80mV.csv", rows=which)

    tests = {"multisine": "105712:127400", "arrow": "100:40575", "no extrapolation": "100:32100"}
    tests = {name: rows(which) for name, which in tests.items()}
    return Rig([rows("40650:105712")], tests, 50, rmse(1e3, "mV"))


def emps():
    train, test = (read("emps", f"emps/DATA_EMPS{x}.mat") for x in ("", "_PULSES"))
    references = {"m": 95.1089, "v": 203.5034, "sign(v)": 20.3935}
    return Rig([train], {"": test}, 0, rmse(1e3, "mm"), references=references)


def disk():
    path = "unbalanced-disk/training-val-test-data.csv"
    test = read("unbalanced-disk", path, rows="28000:")
    return Rig([read("unbalanced-disk", path)], {"": test}, 50, rmse(1, "rad"))


def frame():
    columns = {}
    for name in "xy":
        file = io.loadmat(common.DATA / f"friction-frame/s_b_550g_{name}.mat")
        columns |= {key: file[key].ravel() for key in ("t", name)}
    record = read("friction-frame", columns)
    given = {"mass": 3.0799, "base": "displacement", "response": "absolute"}
    return Rig([record], {"its only record": record}, 50, nmse, given, {"z": 1191})


def ship():
    test = read("ship-roll", "ship-roll/model_test_21338.csv", rows="807:")
    return Rig([read("ship-roll", "ship-roll/model_test_21337.csv")], {"": test}, 500, nmse)


def sloshing():
    first, test, last = (read("sloshing", "sloshing/xData.mat", entry) for entry in range(3))
    return Rig([first, last], {"": test}, 5, trajectory_error)


RIGS = {
    "Silverbox": silverbox,
    "EMPS": emps,
    "unbalanced disk": disk,
    "friction frame": frame,
    "ship roll": ship,
    "sloshing": sloshing,
}


def interval_score(y, lower, upper):
    """Of Gneiting and Raftery (2007), for a 95% band, in sds of the response. Less is better."""
    missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    return float(np.mean(upper - lower + 2 / 0.05 * missed) / y.std())


def ours(name, seed, folder):
    """With any seed but the published one, the training records stand in for the tests."""
    rig, start = RIGS[name](), time.perf_counter()
    result = common.fit(rig.train, cores=1, random_seed=seed, **rig.given)
    seconds, runs = time.perf_counter() - start, {}
    if folder:
        result.save(Path(folder, name))
    for label, test in tests_of(rig, seed).items():
        run = common.simulate(result, test, settle=test.y[: rig.settle] if rig.settle else None)
        y, mean, *band = (x[rig.settle :] for x in (test.y[:, 0], run.mean, run.lower, run.upper))
        held = float(np.mean((band[0] <= y) & (y <= band[1])))
        runs[label] = rig.error(y, mean), held, interval_score(y, *band)
    found = result.law.parameters
    against = [
        f"`{key}` is {found[key]['mean']:.4g}, against the authors' {value:.4g}."
        for key, value in rig.references.items()
        if key in found
    ]
    law = " ".join([described(result), *against])
    return {"runs": runs, "seconds": seconds, "quality": result.quality, "law": law}


def tests_of(rig, seed):
    return rig.tests if seed == common.PUBLISHED else dict.fromkeys(rig.tests, rig.train[0])


def peer(name, seed):
    rig = RIGS[name]()
    tests = tests_of(rig, seed)
    job = {
        "train": [(r.u.tolist(), r.y.tolist()) for r in rig.train],
        "tests": [(r.u.tolist(), r.y[: rig.settle or 50].tolist(), len(r)) for r in tests.values()],
        "seed": seed,
    }
    with tempfile.TemporaryDirectory() as folder:
        asked, answer = Path(folder, "job"), Path(folder, "answer")
        asked.write_text(json.dumps(job))
        script = Path(__file__).with_name("sysid.py")
        command = [os.environ["SYSID_PYTHON"], "-I", script, asked, answer]
        subprocess.run(command, check=True, capture_output=True)
        done = json.loads(answer.read_text())
    errors = {
        label: rig.error(test.y[rig.settle :, 0], np.array(mean)[rig.settle :])
        for (label, test), mean in zip(tests.items(), done.pop("predictions"), strict=True)
    }
    return done | {"errors": errors}


def main():
    chosen = common.options(__doc__)
    if "SYSID_PYTHON" not in os.environ:
        raise SystemExit("Set SYSID_PYTHON to the Python of an environment that has jax-sysid.")
    jobs = [{"name": name, "seed": chosen.seed} for name in RIGS]
    saved = {"folder": chosen.keep and str(chosen.keep)}
    fits = common.run(ours, [job | saved for job in jobs], chosen)
    peers = common.run(peer, jobs, chosen)
    rows = []
    for name, fit, other in zip(RIGS, fits, peers, strict=True):
        for label, (error, held, score) in fit["runs"].items():
            own = error, f"{held:.0%}", f"{score:.3g}", fit["quality"], f"{fit['seconds']:.0f}"
            theirs = other["errors"][label], f"{other['seconds']:.0f}"
            rows.append([f"{name}, {label}".strip(", "), *own, *theirs])
    header = ["test", "error", "in the band", "interval score", "quality", "seconds"]
    table = common.table([*header, f"jax-sysid {peers[0]['version']}", "seconds"], rows)
    laws = [f"- **{name}:** {fit['law']}" for name, fit in zip(RIGS, fits, strict=True)]
    common.publish("accuracy.md", "measured", f"{table}\n\n" + "\n".join(laws), chosen.seed)


if __name__ == "__main__":
    main()
