"""What the accuracy benchmarks share: quiet fits, resumable jobs, and tables in the docs."""

import argparse
import tempfile
import warnings
from pathlib import Path

import lrf_pymc as lrf
from lrf_pymc.workflow.runner import run_all

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
#: Stage 3 only starts from stage 1, so studies of many fits cut stage 1's sampler short.
SHORT = {"chains": 1, "draws": 10, "tune": 20, "cores": 1}
#: The first seed of every published run. Develop on others, with --seed. Once a published run has
#: led to a change in the code, its seeds are spent: add 10,000 here.
PUBLISHED = 110_000


def fit(record, study=None, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lrf.LrfWarning)
        return lrf.identify(record, study, **{"random_seed": 0, "progressbar": False, **settings})


def simulate(result, *arguments, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lrf.LrfWarning)
        return result.simulate(*arguments, **settings)


def options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--keep", type=Path, help="keep finished jobs here, and resume from them")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    parser.add_argument(
        "--seed", type=int, default=PUBLISHED, help="the first seed; with any other, only print"
    )
    return parser.parse_args()


def run(function, jobs, chosen):
    """The value of each job, in order."""
    with tempfile.TemporaryDirectory() as scratch:
        named = {f"{function.__name__}-{i}": job for i, job in enumerate(jobs)}
        done = run_all(
            function, named, chosen.keep or Path(scratch), chosen.scheduler, chosen.workers
        )
    return [done[name] for name in named]


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page, name, body, seed=PUBLISHED):
    """Print a section, and put it between its markers in a page of docs/."""
    print(body, end="\n\n", flush=True)
    if seed != PUBLISHED:
        return
    path = ROOT / "docs" / page
    before, rest = path.read_text(encoding="utf-8").split(f"<!-- {name} -->")
    after = rest.split(f"<!-- /{name} -->")[1]
    path.write_text(f"{before}<!-- {name} -->\n{body}\n<!-- /{name} -->{after}", encoding="utf-8")
