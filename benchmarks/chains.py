"""Localisation in chains of three and five masses, by accelerometers at 5% noise."""

import numpy as np

from benchmarks import common, systems

ROWS = 2000
#: For each study: the chain sizes, the faults, the measured masses and the runs of each pairing.
STUDIES = {
    "one fault": ((3, 5), (["cubic"], ["friction"]), None, 5),
    "linear": ((3, 5), ([],), None, 10),
    "two faults": ((3, 5), (["cubic", "friction"],), None, 2),
    "sensors on 1, 3 and 5": ((5,), (["cubic"], ["friction"]), [1, 3, 5], 2),
}


def one(size, faults, measured, seed):
    rng = np.random.default_rng([seed, size, *map(len, faults)])
    masses, laws, truth = systems.chain(size, faults, rng, n=ROWS)
    record = truth.record("acceleration", 0.05, rng, measured)
    result = common.fit(
        record, mass=masses, forced=[1], measured=measured, law_draws=500, **common.SHORT
    )
    found = [element["parameters"] for element in result.law.elements]
    errors = [
        abs(own.get(term, {"mean": 0.0})["mean"] / value - 1)
        for own, law in zip(found, laws, strict=True)
        for term, value in law.items()
    ]
    unseen = [i for i in range(size) if measured and i + 1 not in measured]
    misfit = (result.law.extras["filtered"]["z"].to_numpy() - truth.displacement)[:, unseen]
    return {
        "exact": [set(own) for own in found] == [set(law) for law in laws],
        "alarm": any(
            e["nonlinear"] and len(law) == 2
            for e, law in zip(result.law.elements, laws, strict=True)
        ),
        "error": 100 * max(errors),
        "nmse": (
            100 * np.mean(misfit**2, axis=0) / truth.displacement[:, unseen].var(axis=0)
        ).tolist(),
        "reliable": bool(result.law.checks["pareto_k"] < 0.7),
    }


def main():
    chosen = common.options(__doc__)
    plan = [
        (name, {"size": size, "faults": faults, "measured": measured, "seed": seed})
        for name, (sizes, kinds, measured, runs) in STUDIES.items()
        for size in sizes
        for faults in kinds
        for seed in range(chosen.seed, chosen.seed + runs)
    ]
    results = common.run(one, [job for _, job in plan], chosen)
    rows = []
    for name in STUDIES:
        runs = [run for (study, _), run in zip(plan, results, strict=True) if study == name]
        errors, unseen = [run["error"] for run in runs], [x for run in runs for x in run["nmse"]]
        rows.append(
            [
                name,
                len(runs),
                *(sum(run[key] for run in runs) for key in ("exact", "alarm")),
                sum(error < 5 for error in errors),
                f"{max(errors):.1f}",
                f"{max(unseen):.2g}" if unseen else "",
                sum(run["reliable"] for run in runs),
            ]
        )
    header = [
        "chains",
        "runs",
        "every element and law right",
        "false alarms",
        "all coefficients within 5%",
        "worst error %",
        "worst NMSE % of an unmeasured mass",
        "Pareto check passed",
    ]
    common.publish("structures.md", "chains", common.table(header, rows), chosen.seed)


if __name__ == "__main__":
    main()
