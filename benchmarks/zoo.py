"""Term recovery on ten simulated systems, by each sensor at three noise levels, beside PySINDy."""

import itertools
import warnings

import numpy as np
import pandas as pd

from benchmarks import common, systems
from lrf_pymc import LrfError

#: Records of each system and sensor, at each noise level.
RECORDS = {0.01: 1, 0.05: 3, 0.10: 1}
#: Rows of new forcing. Short, because two of the systems can be chaotic.
HORIZON = 500


def data(system, sensor, noise, seed):
    rng = np.random.default_rng(
        [seed, list(systems.ZOO).index(system), systems.SENSORS.index(sensor)]
    )
    record = systems.oscillator(system, rng).record(sensor, noise, rng)
    return record, systems.oscillator(system, rng, n=HORIZON)


def compare(system, mass, law):
    """Whether the term set is exact, and the worst error of a true coefficient, in percent."""
    truth = systems.ZOO[system][0]
    errors = [law.get(term, 0.0) / value - 1 for term, value in truth.items()]
    worst = 100 * np.abs([*errors, mass / systems.MASS - 1]).max()
    return {"exact": set(law) == set(truth), "error": float(worst), "terms": sorted(law)}


def nmse(predicted, truth):
    return float(
        min(np.nan_to_num(100 * np.mean((predicted - truth) ** 2) / truth.var(), nan=1e6), 1e6)
    )


def ours(system, sensor, noise, seed):
    record, new = data(system, sensor, noise, seed)
    result = common.fit(record, **common.SHORT)
    law = {name: value["mean"] for name, value in result.law.parameters.items()}
    try:
        error = nmse(common.simulate(result, new.u, draws=16).mean, getattr(new, sensor)[:, 0])
    except LrfError:
        error = 1e6
    reliable = result.law.checks.get("pareto_k", np.inf) < 0.7
    return {**compare(system, law.pop("m"), law), "nmse": error, "reliable": bool(reliable)}


def peer(system, sensor, noise, seed):
    from benchmarks import sindy

    record, new = data(system, sensor, noise, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scored = [(compare(system, *found), found) for found in sindy.candidates(record, seed)]
        score, (mass, law) = min(scored, key=lambda pair: (not pair[0]["exact"], pair[0]["error"]))
        run = systems.respond([mass], [law], new.force, new.fs)
    return {**score, "nmse": nmse(getattr(run, sensor), getattr(new, sensor))}


def cells(runs):
    exact = f"{runs['exact'].sum()}/{len(runs)}"
    return [exact, f"{runs['error'].median():.3g}", f"{runs['nmse'].median():.3g}"]


def main():
    chosen = common.options(__doc__)
    jobs = [
        {"system": system, "sensor": sensor, "noise": noise, "seed": chosen.seed + seed}
        for noise, count in RECORDS.items()
        for system, sensor, seed in itertools.product(systems.ZOO, systems.SENSORS, range(count))
    ]
    plan = pd.DataFrame(jobs)
    both = [pd.DataFrame(common.run(function, jobs, chosen)) for function in (ours, peer)]
    columns = [
        f"{who} {what}" for who in ("ours:", "PySINDy:") for what in ("exact", "error %", "NMSE %")
    ]

    def row(label, mask):
        return [label, *cells(both[0][mask]), *cells(both[1][mask])]

    five = plan["noise"] == 0.05
    rows = [row(f"all, {noise:.0%} noise", plan["noise"] == noise) for noise in RECORDS]
    for key in ("sensor", "system"):
        rows += [row(f"{x}, 5%", five & (plan[key] == x)) for x in plan[key].unique()]
    misses = [
        f"{job['system']} by {job['sensor']} at {job['noise']:.0%} (`{' + '.join(terms)}`)"
        for job, exact, terms in zip(jobs, both[0]["exact"], both[0]["terms"], strict=True)
        if not exact
    ]
    notes = (
        f"Our misses: {'; '.join(misses) or 'none'}. The importance weights passed the Pareto "
        f"check in {both[0]['reliable'].sum()} of {len(jobs)} runs."
    )
    body = common.table(["runs", *columns], rows) + "\n\n" + notes
    common.publish("accuracy.md", "zoo", body, chosen.seed)


if __name__ == "__main__":
    main()
