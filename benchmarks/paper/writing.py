"""A Markdown page with small images, and the phrases that depend on how a number came out."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

import lrf_pymc as lrf
from lrf_pymc.report import typeset
from lrf_pymc.report.canvas import Size

#: The paper's significance level for the Kolmogorov-Smirnov test.
KS_LEVEL = 0.001
QUICK_SAMPLER = {"chains": 2, "draws": 60, "tune": 60, "law_draws": 200}


class Page:
    def __init__(self, folder: Path, name: str, quick: bool) -> None:
        self.folder, self.name, self.quick = folder, name, quick
        self._blocks: list[str] = []
        self._images: dict[str, Image.Image] = {}

    def title(self, text: str) -> None:
        self.text(f"# {text}")
        self.text(
            "A quick run, which checks the code: its numbers mean nothing."
            if self.quick
            else "`python -m benchmarks.paper` writes this page."
        )

    def text(self, text: str) -> None:
        self._blocks.append(text)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.text("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))

    def figure(self, name: str, caption: str, draw: Callable[[Any], Any]) -> None:
        """`draw` is given what the functions of `lrf.plots` take as `axes`."""
        figure = Figure(dpi=95, layout="constrained")

        def grid(count: int, size: Size) -> list[Any]:
            columns = min(count, 3 if size.columns > 2 and count <= 6 else size.columns)
            rows = -(-count // columns)
            figure.set_size_inches(size.width * columns, size.height * rows)
            cells = figure.add_gridspec(rows, columns)
            return [figure.add_subplot(cells[i]) for i in range(count)]

        draw(grid)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        path = f"figures/{self.name}-{name}.png"
        # A palette makes the file a third of the size.
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        self._images[path] = image.quantize(128, Image.Quantize.MAXCOVERAGE)
        self.text(f"{caption}\n\n![{name}]({path})")

    def save(self) -> Path:
        """Nothing is written until now, so a run that fails leaves the last page whole."""
        (self.folder / "figures").mkdir(parents=True, exist_ok=True)
        for stale in self.folder.glob(f"figures/{self.name}-*.png"):
            stale.unlink()
        for name, image in self._images.items():
            image.save(self.folder / name, optimize=True)
        path = self.folder / f"{self.name}.md"
        path.write_text("\n\n".join(self._blocks) + "\n", encoding="utf-8")
        return path


def number(value: float, digits: int = 3) -> str:
    return typeset.number(float(value), digits) if not 1e3 <= abs(value) < 1e6 else f"{value:,.0f}"


def percent(value: float) -> str:
    return f"{number(value)}%"


def estimate(row: dict[str, float] | None) -> str:
    return "{mean} ({interval})".format(**typeset.estimate(row)) if row else "not in the law"


def against(ours: float, theirs: float) -> str:
    """How one positive number stands to another, with a tenth counted as no difference."""
    if 0.9 <= ours / theirs <= 1.1:
        return "about the same as"
    return "lower than" if ours < theirs else "higher than"


def normality(residual: np.ndarray) -> float:
    """The p-value of the paper's test. It takes the samples for independent, which they are not."""
    return float(stats.kstest(stats.zscore(residual), "norm").pvalue)


def convergence(results: Sequence[lrf.Result]) -> dict[str, str]:
    """The worst figures of stage 1 over some fits."""
    rows = [row for r in results for row in r.summary["latent"]["parameters"].values()]
    return {
        "Highest R-hat": f"{max(row['r_hat'] for row in rows):.3f}",
        "Lowest bulk ESS": f"{min(row['ess_bulk'] for row in rows):,.0f}",
        "Divergences": str(sum(r.divergences for r in results)),
        "Fits that converged": f"{sum(r.converged for r in results)} of {len(results)}",
    }


def warnings_of(page: Page, results: dict[str, lrf.Result]) -> None:
    page.text("## What the fits warn of")
    lines = [f"- {name}: {text}" for name, result in results.items() for text in result.warnings]
    page.text("\n".join(lines) or "No fit raised a warning.")
    versions = next(iter(results.values())).provenance["versions"]
    page.text("Versions: " + ", ".join(f"{name} {x}" for name, x in versions.items()) + ".")


def refined(result: lrf.Result, name: str) -> lrf.Result:
    """The result, if all three stages ran: a table must not pass off one law as another."""
    if result.law is None or result.law.stage != "refined":
        raise SystemExit(f"{name} has no refined law. {' '.join(result.warnings)}")
    print(f"{name}: {result.law}", flush=True)
    return result
