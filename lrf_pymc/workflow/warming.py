"""The first fit's compiling, shared with a second process.

Numba compiles on one core. The helper takes what the fit will need later, and leaves it in the
cache on disk. Whatever it has not finished by then, the fit compiles as usual.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lrf_pymc.symbolic import cycle, extended, tape
from lrf_pymc.symbolic.expression import ONE, variable


@contextmanager
def alongside(cores: int | None) -> Iterator[None]:
    """If the cache is cold, and there is a core to spare."""
    if (cores or os.cpu_count() or 1) == 1 or not extended.uncompiled():
        yield
        return
    # With -P, it imports nothing from the working directory.
    command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere) as helper:
        try:
            _own_share()
            yield
        finally:
            helper.kill()


def _own_share() -> None:
    """What the fit needs after the two tails. In its turn, it would come after a wait for those."""
    from lrf_pymc.dynamics import exponential
    from lrf_pymc.kalman import adjoint

    for routine in (adjoint.step_back, adjoint.sharpen, exponential.transition_adjoint):
        routine.load()


def compile_ahead() -> None:
    from lrf_pymc.kalman import smoothing, steady, varying

    tails = steady.steady_tail, varying.varying_tail
    for routine in (*tails, smoothing.smooth_back, smoothing.sample_back, smoothing.propagate):
        routine.load()
    x, one = variable("x"), np.ones((1, 1))
    program = tape.assemble(tape.Equations([tape.State("x", x)], [], [], [tape.Output(x, ONE)]))
    list(extended.run(program, extended.Signals(np.ones((1, 1, 0)), one, 1.0, 1, 1), one[:, :0]))
    cycle.Cycle({"x": x}, [x], []).run(one, one[:, :0], one[0], 4)


if __name__ == "__main__":
    compile_ahead()
