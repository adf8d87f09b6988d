"""The `lrf` command."""

import io
import sys

from lrf_pymc.cli import process
from lrf_pymc.cli.commands import app


def main() -> None:
    # A unit such as m/s² must not crash a terminal that cannot show it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    process.begin()
    app(prog_name="lrf")
