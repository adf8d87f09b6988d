"""pyHarm on a unit mass. `benchmarks.curves.agreement` runs this file in the peer's environment."""

import json
import sys
import time
from importlib import metadata
from pathlib import Path

import numpy as np
import pyHarm


def traced(job):
    """The frequencies in hertz and the amplitudes along the curve."""
    here = {"connect": {"mass": [0]}, "dirs": [0]}
    matrices = {"M": 1.0, "C": job["c"], "K": job["k"], "G": 0.0}
    steps = {"ds0": job["ds"] / 10, "ds_min": 1e-9, "ds_max": job["ds"], "sign_ds": 1}
    ends = {"puls_inf": 2 * np.pi * job["band"][0], "puls_sup": 2 * np.pi * job["band"][1]}
    maestro = pyHarm.Maestro(
        {
            "analysis": {"sine": {"study": "frf", "verbose": False, **steps, **ends}},
            "system": {"type": "Base", "nh": job["harmonics"], "nti": job["samples"]},
            "substructures": {
                "mass": {"matrix": {n: np.array([[x]]) for n, x in matrices.items()}, "ndofs": 1}
            },
            "connectors": {
                "sine": {"type": "CosinusForcing", "amp": job["force"], **here},
                "joint": job["element"] | here,
            },
        }
    )
    # Left to itself it starts with a slider stuck, and finds no first point if that is stiff.
    first, omega = np.zeros(2 * job["harmonics"] + 1), ends["puls_inf"]
    first[1] = job["force"] / (job["k"] - omega**2)
    start = time.process_time()
    maestro.operate(first)
    seconds = time.process_time() - start
    x = np.array([each.x for each in maestro.nls["sine"].SolList if each.flag_accepted])
    motion = x[:, :-1] @ maestro.system.dynop["ft"]
    frequency, amplitude = x[:, -1] / (2 * np.pi), np.ptp(motion, axis=1) / 2
    return {"frequency": frequency.tolist(), "amplitude": amplitude.tolist(), "seconds": seconds}


if __name__ == "__main__":
    asked, answer = map(Path, sys.argv[1:])
    found = traced(json.loads(asked.read_text()))
    answer.write_text(json.dumps(found | {"version": metadata.version("pyharm-os")}))
