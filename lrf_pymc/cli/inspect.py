"""`lrf inspect`: a first look at a file, in words and as a figure."""

import os
from dataclasses import asdict
from pathlib import Path

import typer
from typer.core import TyperCommand

from lrf_pymc.cli.options import DataFlags
from lrf_pymc.cli.terminal import show
from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json

_IMAGES = (".png", ".svg", ".pdf")


class Inspect(TyperCommand):
    """Lets --plot stand without a file, which Typer has no way to declare."""

    def parse_args(self, ctx: typer.Context, args: list[str]) -> list[str]:  # type: ignore[override]
        def alone(following: str) -> bool:
            data = os.path.isfile(following) and not following.lower().endswith(_IMAGES)
            return data or following.startswith("-")

        pairs = zip(args, [*args[1:], "-"], strict=False)
        words = ["--plot=" if word == "--plot" and alone(after) else word for word, after in pairs]
        return super().parse_args(ctx, words)


def run(
    path: Path,
    reading: DataFlags,
    sensor: list[str] | None,
    input_file: Path | None,
    plot: str | None,
) -> None:
    from lrf_pymc import records

    image = Path(plot or f"{path.stem}-channels.png")
    if plot and image.suffix.lower() not in _IMAGES:
        raise LrfError(
            f"Cannot draw to {image}: give --plot a name that ends in .png, .svg or .pdf."
        )
    given: Json = asdict(reading) | {"scale": reading.factors(), "sensor": sensor}
    options = {key: x for key, x in given.items() if x not in (None, [])}
    found = records.inspect(path, input_file=input_file, **options)
    for line in str(found).splitlines():
        show(line)
    if plot is not None:
        from lrf_pymc.records.writing import write_bytes
        from lrf_pymc.report.channels import draw

        write_bytes(image, [draw(found, image.suffix[1:].lower())])
        show()
        show(f"Wrote {image}.")
