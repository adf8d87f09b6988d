"""Do the intervals of a response hold? Each record is fitted blind, with a short stage 1."""

import warnings

import numpy as np

import lrf_pymc as lrf
from benchmarks import common, systems
from benchmarks.curves import oracles

RECORDS, FORCE = 100, 3.0
NAMES = {"peak": "the peak's amplitude", "down": "the jump down", "up": "the jump up"}


def intervals(seed):
    """Each as its value and its two ends. One that was not found covers nothing."""
    rng = np.random.default_rng([seed, 3000])
    truth = systems.oscillator("hardening", rng, n=2000)
    record = truth.record(systems.SENSORS[seed % 3], 0.05, rng)
    result = common.fit(record, random_seed=seed, **common.SHORT)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lrf.LrfWarning)
        found = result.response(FORCE)

    def three(data, name):
        return [float(data[name + suffix]) for suffix in ("", "_lower", "_upper")]

    jumps = (found.isel(jump=k) for k in range(found.sizes["jump"]))
    jumps = {jump["jump_direction"].item(): three(jump, "jump_frequency") for jump in jumps}
    return {"peak": three(found, "peak_amplitude"), "terms": result.law.terms, **jumps}


def main():
    chosen = common.options(__doc__)
    seeds = range(chosen.seed, chosen.seed + RECORDS)
    runs = common.run(intervals, [{"seed": seed} for seed in seeds], chosen)
    law = systems.ZOO["hardening"][0]
    truth, rows = oracles.duffing_landmarks(law["z"], law["v"], law["z**3"], FORCE), []
    for key, name in NAMES.items():
        _, lower, upper = np.array([run.get(key, [None] * 3) for run in runs], dtype=float).T
        held = np.sum((lower < truth[key]) & (truth[key] < upper))
        width = np.nanmedian(upper - lower) / truth[key]
        rows.append([name, f"{truth[key]:.5g}", held, f"{width:.2%}"])
    table = common.table(["", "truth", f"covered, of {len(runs)}", "median width"], rows)
    right = sum(set(run["terms"]) == set(law) for run in runs)
    body = f"{table}\n\nThe search chose the true terms in {right} of them."
    common.publish("curves.md", "coverage", body, chosen.seed)


if __name__ == "__main__":
    main()
