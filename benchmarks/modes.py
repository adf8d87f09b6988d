"""Simulated beams of several modes, beside sdypy-EMA; and one mode, which must stay one."""

import contextlib
import io
import warnings
from importlib import metadata

import numpy as np
from scipy import signal

from benchmarks import beams, common, rigs
from lrf_pymc.dynamics import LINEAR
from lrf_pymc.dynamics.modes import ModalTerm

RUNS = 20


def peer(beam):
    """Its LSCF poles, of Welch's H1. It is told the true frequencies, and takes the nearest."""
    from sdypy import EMA

    record, rows = beam.record, len(beam.record) // 2
    frequency, cross = signal.csd(record.u, record.y, record.fs, nperseg=rows, axis=0)
    response = cross / signal.welch(record.u, record.fs, nperseg=rows, axis=0)[1]
    # Its search for a pole has windows of fixed hertz, so the first mode is put at 200.
    scale = 200 / beam.frequencies[0]
    band = {"lower": 80, "upper": 1.25 * scale * beam.frequencies[-1]}
    form = "mobility" if record.sensor == "velocity" else "accelerance"
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        model = EMA.Model(response.T, scale * frequency, **band, pol_order_high=40, frf_form=form)
        model.get_poles(show_progress=False)
        model.select_closest_poles(list(scale * beam.frequencies), fn_temp=0.01, xi_temp=0.2)
    return np.array([np.array(model.nat_freq) / scale, model.nat_xi])


def several(seed):
    beam = beams.beam(seed)
    result, truth = common.fit(beam.record, **common.SHORT), [beam.frequencies, beam.damping_ratios]
    law, keys = result.law, ("frequency", "damping_ratio")
    found = np.array([[row[key]["mean"] for row in result.summary["modes"]] for key in keys])
    nearest = found[:, np.abs(found[0] - beam.frequencies[:, None]).argmin(axis=1)]
    terms = [force.label for force in law.form.forces() if force.term not in LINEAR]
    terms += [term.parameters[0].label for term in law.form.having(ModalTerm)]
    return {
        "law": beam.law,
        "counted": found.shape[1] == len(beam.frequencies),
        "right": terms == [beam.law],
        "chosen": f"`{beam.law}` in {len(beam.frequencies)} modes as `{law.ranking[0]['formula']}`",
        "ours": np.abs(nearest / truth - 1).tolist(),
        "peer": np.abs(peer(beam) / truth - 1).tolist(),
        "sampler": law.checks["sampler"],
        "quality": result.quality,
    }


def one(seed):
    """The beam's first mode alone, and a random oscillator behind flawed instruments, in turn."""
    record = rigs.rig(seed).record if seed % 2 else beams.beam(seed, modes=1, rows=4000).record
    return len(common.fit(record, **common.SHORT).law.form.modes) > 1


def main():
    chosen = common.options(__doc__)
    seeds = [{"seed": chosen.seed + i} for i in range(RUNS)]
    runs, invented = (common.run(function, seeds, chosen) for function in (several, one))
    rows = []
    for law in beams.LAWS:
        own = [run for run in runs if run["law"] == law]
        row = [f"`{law}`", len(own), sum(run["counted"] and run["right"] for run in own)]
        for index, who in ((i, who) for i in range(2) for who in ("ours", "peer")):
            errors = 100 * np.concatenate([run[who][index] for run in own])
            row.append(f"{np.median(errors):.2g} ({errors.max():.2g})")
        rows.append(row)
    other = f"sdypy-EMA {metadata.version('sdypy-EMA')}"
    header = ["joint", "beams", "modes and law right", "frequency error %", other]
    table = common.table([*header, "damping error %", "sdypy-EMA"], rows)
    misses = [run["chosen"] for run in runs if not (run["counted"] and run["right"])]
    good, chains = (
        sum(run[k] == x for run in runs) for k, x in (("quality", "good"), ("sampler", "nuts"))
    )
    text = (
        f"The misses: {'; '.join(misses) or 'none'}. {good} fits were called good, and {chains} "
        f"turned to NUTS. With one mode, a second was invented in **{sum(invented)} of {RUNS}**."
    )
    common.publish("modes.md", "beams", f"{table}\n\n{text}", chosen.seed)


if __name__ == "__main__":
    main()
