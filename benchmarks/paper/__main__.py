"""Rebuild reports/: each figure of Rogers and Friis redrawn, and each number beside ours."""

import argparse
import tempfile
import warnings
from pathlib import Path

import lrf_pymc as lrf
from benchmarks.paper import duffing, silverbox
from benchmarks.paper.writing import Page
from lrf_pymc.report.images import house_style

ROOT = Path(__file__).parents[2]
SILVERBOX = ROOT.parent / "shared" / "data" / "silverbox" / "SNLS80mV.csv"
CASES = ("duffing", "silverbox")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny fits, into a scratch folder")
    parser.add_argument("--only", choices=CASES, help="one case; the index is left as it is")
    parser.add_argument("--data", type=Path, default=SILVERBOX, help="the Silverbox CSV file")
    parser.add_argument("--out", type=Path, help="by default reports/")
    options = parser.parse_args()
    if options.only != "duffing" and not options.data.is_file():
        parser.error(
            f"{options.data} is missing: get SNLS80mV.csv from nonlinearbenchmark.org and "
            "give --data, or run --only duffing."
        )
    out = options.out or (Path(tempfile.mkdtemp()) if options.quick else ROOT / "reports")
    # Each page lists the warnings of its fits.
    warnings.simplefilter("ignore", lrf.LrfWarning)

    headlines = []
    for case in [options.only] if options.only else CASES:
        page = Page(out, case, options.quick)
        with house_style():
            if case == "duffing":
                headlines += duffing.write(page)
            else:
                headlines += silverbox.write(page, options.data)
        print(page.save())
    if not options.only:
        index = Page(out, "README", options.quick)
        index.title("The paper, reproduced")
        index.text(
            'The results of T. J. Rogers and T. Friis, "A Latent Restoring Force Approach to '
            'Nonlinear System Identification", Mechanical Systems and Signal Processing, beside '
            "ours. The paper stops at stage 2, the regression; refinement is ours."
        )
        index.table(["Result", "Paper", "Ours, stages 1 and 2", "Ours, refined"], headlines)
        index.text(
            "- [Duffing](duffing.md): both kernels, and random-walk Metropolis beside NUTS.\n"
            "- [Silverbox](silverbox.md): with and without upsampling, and Appendix B's priors. "
            + silverbox.CREDIT
        )
        print(index.save())


if __name__ == "__main__":
    main()
