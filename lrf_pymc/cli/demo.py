"""`lrf demo`: the paper's Duffing oscillator, where the truth is known."""

import shlex
from dataclasses import asdict
from pathlib import Path

from lrf_pymc.cli import fit, tables
from lrf_pymc.cli.options import SamplerFlags
from lrf_pymc.cli.terminal import say, show
from lrf_pymc.records import write_csv
from lrf_pymc.records.duffing import CUBIC, DAMPING, MASS, STIFFNESS, duffing
from lrf_pymc.storage import folder
from lrf_pymc.workflow.progress import Reporter
from lrf_pymc.workflow.study import Study

RECORD = "demo-record.csv"
_TRUTH = {"m": MASS, "z": STIFFNESS, "v": DAMPING, "z**3": CUBIC}


def run(seed: int, out: Path, samples: int, sampler: SamplerFlags) -> None:
    study = Study.load("duffing").override(
        seed=seed, input="force", output="acceleration", **asdict(sampler)
    )
    folder.check_destination(out, also=[RECORD])
    say(f"Simulating {samples:,} noisy samples of a Duffing oscillator under wave loading.")
    record = duffing(seed, samples).record
    result, home = fit.fit_and_save([record], study, out, Reporter(True))
    columns = ("time [s]", "force [N]", "acceleration [m/s^2]")
    signals = (record.time, record.u[:, 0], record.y[:, 0])
    write_csv(home / RECORD, dict(zip(columns, signals, strict=True)))
    tables.closing(result.summary, _TRUTH)
    if result.law is not None:
        fresh = duffing(seed + 1, samples)
        simulated = result.simulate(fresh.record)
        displacement = 100 * ((simulated.z.mean - fresh.z) ** 2).mean() / fresh.z.var()
        show(
            f"Simulation on new forcing, against the truth: NMSE {displacement:.2g}% in "
            f"displacement, {simulated.nmse(fresh.acceleration):.2g}% in acceleration."
        )
    fit.conclude(result, home)
    saved, data = shlex.quote(str(home)), shlex.quote(str(home / RECORD))
    show()
    show("Try next:")
    show(f"  lrf inspect {data}")
    show(f"  lrf fit {data} --input force --output acceleration --sensor acceleration --out run")
    show(f"  lrf simulate {saved} {data} --output acceleration --out simulated.csv")
