"""The tables that close a command."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import starmap
from math import floor, isfinite, log10

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lrf_pymc.cli.terminal import clean
from lrf_pymc.plain import Json

_RANKING_HEAD = 5
#: Terms with less support than this are not listed.
_LEAST_SUPPORT = 0.01
_NUMERIC = re.compile(r"(?:[-+.\de%]| to |fixed|nan|inf)*")
_MARKS = {"failure": "bold red", "warning": "yellow"}
_MARKS |= {"good": "bold green", "rough": "bold yellow", "poor": "bold red"}
_HEADS = ["", "mean", "sd", "95% interval"]


def line(text: str = "", style: str = "") -> None:
    Console().print(Text(clean(text), style), soft_wrap=True)


def table(title: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    cells = [[Text(clean(_cell(value))) for value in row] for row in rows]
    for index, head in enumerate(heads):
        numeric = index and all(_NUMERIC.fullmatch(row[index].plain) for row in cells)
        grid.add_column(Text(clean(head)), justify="right" if numeric else "left", overflow="fold")
    for row in cells:
        grid.add_row(*row)
    line()
    line(title, "bold")
    console = Console()
    # A log file has no width, and a number folded over two lines cannot be searched for.
    (console if console.is_terminal else Console(width=1000)).print(grid)


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def _estimate(row: Mapping[str, float]) -> list[str]:
    """The mean, sd and interval, with digits enough to tell the interval's ends apart."""
    mean, sd = row["mean"], row["sd"]
    if sd == 0:
        return [f"{mean:.6g}", "fixed", ""]
    known = mean and isfinite(mean) and isfinite(sd)
    digits = min(max(floor(log10(abs(mean))) - floor(log10(sd)) + 2, 4), 9) if known else 4
    mean_text, lower, upper = (f"{row[key]:.{digits}g}" for key in ("mean", "lower", "upper"))
    return [mean_text, f"{sd:.2g}", f"{lower} to {upper}"]


def spanned(value: float, lower: float, upper: float) -> list[str]:
    """A value and its interval, with the same digits."""
    if not upper > lower:
        return [f"{value:.5g}", ""]
    return _estimate({"mean": value, "sd": (upper - lower) / 4, "lower": lower, "upper": upper})[
        ::2
    ]


def _mixing(row: Mapping[str, float]) -> list[str]:
    return [f"{row['r_hat']:.3f}", f"{row['ess_bulk']:.0f}"]


def closing(summary: Json, truth: Mapping[str, float] | None = None) -> None:
    """A fit's quality, its diagnostics, its law and its instruments, then what to do about it."""
    latent, quality = summary["latent"], summary["quality"]
    line()
    line(f"Quality: {quality}{', and NOT CONVERGED' * (not summary['converged'])}", _MARKS[quality])
    line(summary["verdict"])
    table(
        f"Stage 1: {latent['divergences']} divergences",
        [*_HEADS, "R-hat", "bulk ESS"],
        ([name, *_estimate(row), *_mixing(row)] for name, row in latent["parameters"].items()),
    )
    if law := summary["law"]:
        _choice(law, summary["elements"])
        _law(law, summary["per_unit_mass"], truth)
    if any("name" in mode for mode in summary["modes"]):
        _modes(summary["modes"])
    if summary.get("backbone"):
        line()
        line(f"Backbone: {summary['backbone']}")
    if summary["instrument_text"]:
        line()
        line("The instruments (95% intervals in brackets)", "bold")
        for sentence in summary["instrument_text"]:
            line(f"  {sentence}")
    line()
    _advice(summary)


def _law(law: Json, per_unit_mass: bool, truth: Mapping[str, float] | None) -> None:
    weights, mixing = law["weights"], law["mixing"]
    heads = [*_HEADS, *["R-hat", "bulk ESS"] * bool(mixing)]
    heads += [*["share of force", "steadiness"] * bool(weights), *["truth"] * bool(truth)]

    def row(name: str, estimate: Json) -> list[object]:
        own = weights.get(name)
        sizes = [f"{100 * own['share']:.3g}%", f"{own['steadiness']:.0%}"] if own else ["", ""]
        checks = _mixing(mixing[name]) if name in mixing else ["", ""]
        known = [truth.get(name, 0.0)] if truth else []
        return [name, *_estimate(estimate), *checks * bool(mixing), *sizes * bool(weights), *known]

    main = law["parameters"] | law["shapes"]
    minor = {name: main.pop(name) for name in law["minor"]}
    title = f"The law ({law['stage']}{', per unit mass' * per_unit_mass})"
    table(title, heads, starmap(row, main.items()))
    if minor:
        table("Its minor terms", heads, starmap(row, minor.items()))
    line()
    for equation in law["equation"].splitlines():
        line(f"  {equation}", "bold")


def _modes(modes: Sequence[Json]) -> None:
    def row(number: int, mode: Json) -> list[object]:
        spans = (spanned(*(mode[key][x] for x in ends)) for key in keys)
        sizes = (f"{value} ({interval or 'fixed'})" for value, interval in spans)
        law = "nonlinear" if mode["nonlinear"] else "linear"
        return [
            f"q{number}",
            *sizes,
            law,
            None if mode["support"] is None else f"{mode['support']:.3f}",
        ]

    keys, ends = ("frequency", "damping_ratio"), ("mean", "lower", "upper")
    heads = ["mode", "hertz", "damping ratio", "law", "support"]
    table("The modes (95% intervals in brackets)", heads, starmap(row, enumerate(modes, 1)))


def _advice(summary: Json) -> None:
    """Notes change nothing that the user should do, so they are left to the report."""
    quality = summary["quality"]
    for finding in summary["findings"]:
        if finding["level"] != "note":
            line(f"{finding['level'].capitalize()}: {finding['message']}", _MARKS[finding["level"]])
    if not summary["converged"]:
        line("NOT CONVERGED: do not rely on these numbers.", "bold white on red")
    elif quality == "poor":
        line("A POOR FIT: do not use the equation.", "bold white on red")
    elif summary["warnings"]:
        line(f"A {quality} fit. Converged, but heed the warnings above.", "bold yellow")
    else:
        line(f"A {quality} fit. Converged, with no warnings.", _MARKS[quality])


def _choice(law: Json, elements: Sequence[Json]) -> None:
    if len(ranking := law["ranking"]) > 1:
        rows = ([row["formula"], f"{row['weight']:.3f}"] for row in ranking[:_RANKING_HEAD])
        table("The best candidates", ["law", "weight"], rows)
        shares = [f"{term} {x:.2f}" for term, x in law["support"].items() if x >= _LEAST_SUPPORT]
        if shares:
            line(f"Support for each term: {', '.join(shares)}")
    if len(elements) > 1:
        table(
            "Elements (0 is the ground)",
            ["between", "law", "support for a nonlinearity"],
            (
                [
                    "{}-{}".format(*element["between"]),
                    "nonlinear" if element["nonlinear"] else "linear",
                    None if element["support"] is None else f"{element['support']:.3f}",
                ]
                for element in elements
            ),
        )
