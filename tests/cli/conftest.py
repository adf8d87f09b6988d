import shlex
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from lrf_pymc.cli import app
from lrf_pymc.records import write_csv
from lrf_pymc.records.duffing import duffing

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format1"


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in an empty working directory, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return run


@pytest.fixture
def refused(cli):
    """Runs a command line that must fail with one line, and returns that line."""

    def run(line, status=1):
        done = cli(line, status)
        assert done.stdout == "" and len(done.stderr.splitlines()) == 1, done.output
        return done.stderr

    return run


@pytest.fixture(scope="session")
def motion():
    return duffing(seed=7, n=400)


@pytest.fixture
def rig(cli, motion):
    """The columns of rig.csv, which is in the working directory."""
    record = motion.record
    columns = {"time": record.time, "force": record.u[:, 0], "acc": record.y[:, 0]}
    write_csv("rig.csv", columns)
    return columns


@pytest.fixture
def saved(cli):
    return Path(shutil.copytree(FIXTURE, "saved"))


@pytest.fixture(scope="session")
def stored():
    from lrf_pymc import load

    return load(FIXTURE)


@pytest.fixture
def pipeline(monkeypatch, stored):
    """Stands in for the three stages: notes its `calls`, and ends by `finish(result)`."""
    from lrf_pymc import compat
    from lrf_pymc.diagnostics.findings import UNFINISHED

    # Less to write makes the many saves quick.
    lean = compat.inference_data({x: stored.idata[x].copy() for x in ("posterior", "sample_stats")})
    fake = SimpleNamespace(calls=[], finish=lambda result: result)

    def run(records, study, reporter, checkpoint):
        fake.calls.append((records, study))
        fake.records, fake.study = records, study
        read_so = stored.study.model_copy(update={"data": study.data})
        result = replace(stored, study=read_so, idata=lean, regression=None)
        checkpoint(replace(result, law=None, regression=None, findings=(UNFINISHED,)))
        return fake.finish(result)

    monkeypatch.setattr("lrf_pymc.workflow.pipeline.run", run)
    monkeypatch.setattr("lrf_pymc.report.render", lambda result, found: "<p>report</p>")
    return fake
