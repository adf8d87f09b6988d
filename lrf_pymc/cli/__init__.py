"""The `lrf` command."""

import atexit
import gc
import io
import sys

from lrf_pymc.cli.commands import app


def main() -> None:
    # A unit such as m/s² must not crash a terminal that cannot show it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # PyMC and Numba make a host of lasting objects. Searching them for cycles again and again,
    # and once more at exit, takes seconds.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    app(prog_name="lrf")
