"""The zoo's joints and mounts: is each law found? And how do laws that we lack predict?"""

import itertools
from collections import Counter

import numpy as np
import pandas as pd

from benchmarks import common, joints, systems, zoo
from lrf_pymc import LrfError

WALL = "friction on a wall"
FORMULAS = {name: joint.formula for name, joint in joints.JOINTS.items()}
FORMULAS[WALL] = "z + v + sign(v_abs)"
NOISE = 0.02
#: Records of each law in our library, and of each other one. The sensors take turns.
RECORDS, FOREIGN_RECORDS = 10, 3


def data(system, seed):
    rng = np.random.default_rng([seed, *system.encode()])
    if system == WALL:
        long, short = (joints.on_a_wall(rng, n) for n in (3000, zoo.HORIZON))
    else:
        rule = joints.FOREIGN.get(system) or joints.JOINTS[system].rule
        long, short = (joints.oscillator(rule, rng, n) for n in (3000, zoo.HORIZON))
    sensor = systems.SENSORS[seed % 3]
    given = {"mass": 1.0, "base": "displacement", "response": "absolute"} if system == WALL else {}
    return long.record(sensor, NOISE, rng), short.u, getattr(short, sensor)[:, 0], given


def ours(system, seed):
    record, u, truth, given = data(system, seed)
    result = common.fit(record, **given, **common.SHORT)
    try:
        settle = truth[:10] if given else None  # A base starts in mid-motion.
        error = zoo.nmse(common.simulate(result, u, draws=16, settle=settle).mean, truth)
    except LrfError:
        error = 1e6
    return {"terms": " + ".join(result.law.terms), "nmse": error, "quality": result.quality}


def qualities(runs):
    return " / ".join(str(sum(runs["quality"] == x)) for x in ("good", "rough", "poor"))


def main():
    chosen = common.options(__doc__)
    plan = [
        *itertools.product(FORMULAS, range(RECORDS)),
        *itertools.product(joints.FOREIGN, range(FOREIGN_RECORDS)),
    ]
    jobs = [{"system": system, "seed": chosen.seed + seed} for system, seed in plan]
    every = pd.DataFrame(common.run(ours, jobs, chosen)).join(pd.DataFrame(jobs))
    known, foreign = [], []
    for system, runs in every.groupby("system", sort=False):
        truth = set(FORMULAS.get(system, "").split(" + "))
        others = Counter(terms for terms in runs["terms"] if set(terms.split(" + ")) != truth)
        listed = "; ".join(f"`{terms}`" + f" ×{n}" * (n > 1) for terms, n in others.items())
        cells = [
            f"{runs['nmse'].median():.2g}",
            f"{runs['nmse'].max():.2g}",
            qualities(runs),
            listed,
        ]
        if system in FORMULAS:
            known.append([system, f"{len(runs) - others.total()}/{len(runs)}", *cells])
        else:
            foreign.append([system, *cells])
    header = ["median NMSE %", "worst", "good / rough / poor"]
    table = common.table(["law", "exact", *header, "the misses"], known)
    common.publish("accuracy.md", "joints", table, chosen.seed)
    table = common.table(["law", *header, "terms chosen"], foreign)
    common.publish("accuracy.md", "foreign", table, chosen.seed)


if __name__ == "__main__":
    main()
