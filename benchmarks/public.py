"""The paper's Duffing, its stretch of the Silverbox, and Bouc-Wen, each with its bundled study."""

import numpy as np

import lrf_pymc as lrf
from benchmarks import common
from lrf_pymc.dynamics import Instrument
from lrf_pymc.records.duffing import CUBIC
from lrf_pymc.workflow.study import Study

BOUC_WEN = {
    "m": 2,
    "v": 10,
    "z": 5e4,
    "bouc_wen": 5e4,
    "bouc_wen.gamma": 800,
    "bouc_wen.delta": -1100,
}


def read(study, path, **changes):
    data = Study.load(study).data.model_dump(exclude_none=True)
    return lrf.read(common.DATA / path, **{**data, **changes})


def described(result):
    equation = "; ".join(result.law.text().splitlines())
    flags = ", ".join(f.code for f in result.findings if f.level != "note") or "none"
    flaws = dict.fromkeys(str(part) for part in result.law.form.having(Instrument))
    return (
        f"`{equation}`. Quality: {result.quality}. Converged: "
        f"{'yes' if result.converged else 'no'}. Warnings: {flags}. Instruments: "
        f"{', '.join(flaws) or 'none'}."
    )


def against(result, truth):
    found = result.law.parameters | result.law.shapes
    rows = [
        [
            f"`{name}`",
            f"{value:g}",
            f"{found[name]['mean']:.5g}",
            f"{100 * (found[name]['mean'] / value - 1):+.2f}%",
        ]
        if name in found
        else [f"`{name}`", f"{value:g}", "not selected", ""]
        for name, value in truth.items()
    ]
    return common.table(["parameter", "reference", "ours", "difference"], rows)


def duffing(first):
    rows = []
    for level in (1.0, 5.0):
        for seed in range(first, first + 3):
            result = common.fit(
                lrf.duffing(seed, force_rms=level).record, "duffing", cores=1, random_seed=seed
            )
            new = lrf.duffing(100 + seed, force_rms=level)
            nmse = common.simulate(result, new.record).nmse(new.acceleration)
            k3 = result.law.parameters.get("z**3", {"mean": np.nan})["mean"]
            terms = f"`{' + '.join(result.law.terms)}`"
            converged = "yes" if result.converged else "no"
            rows.append(
                [
                    f"×{level:g}",
                    seed,
                    terms,
                    f"{100 * (k3 / CUBIC - 1):+.2f}%",
                    f"{nmse:.2g}",
                    converged,
                ]
            )
    return common.table(
        ["forcing", "seed", "terms", "error of k3", "NMSE %, new forcing", "converged"], rows
    )


def silverbox(seed):
    def rows(which):
        return read("silverbox", "silverbox/SNLS80mV.csv", rows=which)

    paper = common.fit(rows("49278:52350"), "silverbox", cores=1, random_seed=seed)
    arrow = rows("0:40500")
    error = 1e3 * common.simulate(paper, arrow).rmse(arrow.y)
    return f"Rows 0:40500, from rest: **{error:.3f} mV**. {described(paper)}"


def bouc_wen(seed):
    result = common.fit(
        read("bouc-wen", "bouc-wen/train.h5"), "bouc-wen", cores=1, random_seed=seed
    )
    test = read("bouc-wen", "bouc-wen/test.h5")
    error = 1e5 * common.simulate(result, test, periodic=True).rmse(test.y)
    lead = max(row["score"] for row in result.law.ranking if "bouc_wen" not in row["formula"])
    return (
        f"{against(result, BOUC_WEN)}\n\nMultisine test RMSE: **{error:.4f}e-5 m**. The best "
        f"memoryless candidate trails by {-lead:,.0f} nats. {described(result)}"
    )


SECTIONS = {"silverbox": silverbox, "bouc-wen": bouc_wen, "duffing": duffing}


def section(name, seed):
    return SECTIONS[name](seed)


def main():
    chosen = common.options(__doc__)
    bodies = common.run(section, [{"name": name, "seed": chosen.seed} for name in SECTIONS], chosen)
    for name, body in zip(SECTIONS, bodies, strict=True):
        common.publish("accuracy.md", name, body, chosen.seed)


if __name__ == "__main__":
    main()
