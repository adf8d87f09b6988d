"""Jobs for the runner's tests, in a module that is quick for a worker to import."""

import os
import time
from pathlib import Path

import numpy as np


def draw(seed, log=None, fault=None, faults=0, data=None):
    """Random numbers, after the first `faults` calls have ended in `fault`."""
    print("a job may print")
    if log is not None:
        with open(log, "a") as file:
            file.write(f"{os.getpid()}\n")
        if len(Path(log).read_text().split()) <= faults:
            if fault == "hang":
                time.sleep(600)
            if fault == "die":
                os._exit(9)
            raise {"raise": RuntimeError, "interrupt": KeyboardInterrupt}[fault]("on purpose")
    return {"x": np.random.default_rng(seed).standard_normal(3)}
