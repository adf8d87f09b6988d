"""The default fit behind flawed instruments: its terms, intervals, flaws and verdicts."""

import pandas as pd

from benchmarks import common, rigs

#: The arguments of `rigs.rig` for each set of records, and how far its seeds lie from the first.
SETS = {
    "nonlinear, with flaws": ({}, range(100)),
    "linear, with flaws": ({"law": "linear"}, range(1000, 1100)),
    "nonlinear, clean": ({"flaws": ()}, range(2000, 2100)),
    "nonlinear, with flaws, read 16 times as fast": ({"faster": 16}, range(3000, 3030)),
}


def fitted(seed, **kind):
    rig = rigs.rig(seed, **kind)
    result = common.fit(rig.record, random_seed=seed, **common.SHORT)
    found, told = result.law.parameters, result.summary["instrument"]
    keys = {key for channel in told.values() for key in channel}
    named = [flaw for flaw, names in rigs.FLAWS.items() if keys & set(names)]
    # A term that is missing has no interval, and so does not cover its true value.
    held = {
        n: n in found and found[n]["lower"] < x < found[n]["upper"] for n, x in rig.truth.items()
    }
    exact = set(found) == set(rig.truth)
    close = exact and all(
        held[n] or abs(found[n]["mean"] / x - 1) < 0.05 for n, x in rig.truth.items()
    )
    return {
        "seed": seed,
        "law": rig.law,
        "terms": " + ".join(result.law.terms),
        "exact": exact,
        "held": sum(held.values()),
        "intervals": len(held),
        "nonlinear": not result.law.is_linear,
        "flaws": list(rig.flaws),
        "named": named,
        "given": bool(told),
        "quality": result.quality,
        "fooled": result.quality == "good" and not close,
    }


def _row(label, runs):
    grades = runs["quality"].value_counts()
    return [
        label,
        f"{runs['exact'].sum()}/{len(runs)}",
        f"{runs['held'].sum() / runs['intervals'].sum():.1%}",
        runs["nonlinear"].sum(),
        runs["given"].sum(),
        " / ".join(str(grades.get(grade, 0)) for grade in ("good", "rough", "poor")),
        runs["fooled"].sum(),
    ]


def _by_flaw(flaw, runs):
    there, named = (runs[key].map(lambda x: flaw in x) for key in ("flaws", "named"))
    counts = runs["exact"][there].sum(), (there & named).sum()
    return [flaw, there.sum(), *counts, f"{(named & ~there).sum()}/{(~there).sum()}"]


def main():
    chosen = common.options(__doc__)
    jobs = [{"seed": chosen.seed + n, **kind} for kind, numbers in SETS.values() for n in numbers]
    runs = pd.DataFrame(common.run(fitted, jobs, chosen))
    header = ["records", "exact terms", "intervals that cover", "called nonlinear", "given a flaw"]
    header += ["good / rough / poor", "wrong and good"]
    numbers = runs["seed"] - chosen.seed
    sets = [_row(label, runs[numbers.isin(own)]) for label, (_, own) in SETS.items()]
    columns = ["flaw", "records", "exact terms", "named", "named where absent"]
    misses = [
        f"{run.law} with {' and '.join(run.flaws) or 'no flaw'} (`{run.terms}`, {run.quality})"
        for run in runs[~runs["exact"]].itertuples()
    ]
    body = [
        common.table(header, sets),
        common.table(columns, [_by_flaw(flaw, runs) for flaw in rigs.FLAWS]),
        f"The misses: {'; '.join(misses) or 'none'}.",
    ]
    common.publish("accuracy.md", "instruments", "\n\n".join(body), chosen.seed)


if __name__ == "__main__":
    main()
