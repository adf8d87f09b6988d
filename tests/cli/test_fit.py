import json
import os
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import io

import lrf_pymc as lrf
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.records import write_csv

FIT = "fit rig.csv --input force --output acc"
STUDY = """
[data]
input = "force"
output = "acc"
sensor = "velocity"
rows = "0:300"
scale = { force = 2, ACC = 3 }
units = { force = "N", acc = "m/s" }
"""


def summary(directory):
    return json.loads(Path(directory, "summary.json").read_text())


@pytest.mark.slow
def test_the_demo_finds_the_truth_and_a_fit_of_its_record_repeats_it(cli, monkeypatch):
    sampler = "--draws 40 --tune 60 --chains 2"
    shown = cli(f"demo --samples 800 {sampler}").stdout
    assert re.search(r"^z\*\*3 .* to .* 1000$", shown, re.MULTILINE)
    assert float(re.search(r"NMSE (\S+)% in displacement", shown)[1]) < 0.5
    assert "R-hat" in shown and "NOT CONVERGED" in shown
    assert "<html" in Path("lrf-demo/report.html").read_text(encoding="utf-8")
    assert os.listdir() == ["lrf-demo"]

    monkeypatch.setattr("lrf_pymc.report.render", lambda *_: "")
    inspect, fit, simulate = re.findall(r"^  lrf (.*)", shown, re.MULTILINE)
    assert f"lrf {fit}" in cli(inspect).stdout
    assert "RMSE" in cli(simulate).stdout
    cli(f"{fit} --study duffing --seed 0 {sampler}")
    assert summary("run") == summary("lrf-demo")


def test_flags_reach_the_study(cli, rig, pipeline):
    write_csv("rig.csv", rig | {"a=b": -rig["acc"]})
    cli(
        f"{FIT} --output 3 --sensor acceleration --sensor velocity --scale a=b=g --rows :-100 "
        "--chain 1,1.2,0.8 --forced 0 --measured 1,3 --base velocity --response relative "
        "--law 'z + v' --no-refine --kernel matern32 --hold zero --draws 11 --tune 12 "
        "--chains 3 --seed 4 --out run"
    )
    study, (record,) = pipeline.study.to_dict(), pipeline.records
    np.testing.assert_allclose(record.y[:, 1], -9.80665 * rig["acc"][:300])
    assert record.sensors == ("acceleration", "velocity")
    assert (study["data"]["output"], study["data"]["scale"]) == (["acc", "a=b"], {"a=b": "g"})
    assert study["priors"] == {"m": [1, 1.2, 0.8]}
    assert study["structure"] == {"masses": 3, "forced": [0], "measured": [1, 3]}
    model = {"base": "velocity", "response": "relative", "kernel": "matern32", "hold": "zero"}
    assert study["model"].items() >= model.items()
    assert study["law"].items() >= {"formula": "z + v", "refine": False}.items()
    assert study["sampler"].items() >= {"draws": 11, "tune": 12, "chains": 3, "seed": 4}.items()


def test_flags_override_a_studys_channels(cli, rig, pipeline):
    write_csv("rig.csv", rig | {"other": rig["acc"]})
    Path("s.toml").write_text(STUDY + "[structure]\nmasses = 3\n[law]\nrefine = false")
    done = cli("fit rig.csv --study s.toml --output other --scale FORCE=5 --chain 2 --out run")
    study, (record,) = pipeline.study, pipeline.records
    assert (study.data.scale, study.data.units) == ({"force": "5"}, {"force": "N"})
    assert (study.structure.masses, study.priors["m"], study.law.refine) == (1, [2], False)
    np.testing.assert_allclose(record.u[:, 0], 5 * rig["force"][:300])
    assert record.sensor == "velocity" and "--sensor" not in done.stderr


@pytest.mark.parametrize(
    ("key", "flag", "rate"),
    [
        ("time = 'gone'", "--fs 40", 40),
        ("fs = 40", "--time clock", 100),
        ("fs = 40", "--time none", 40),
    ],
)
def test_a_rate_and_a_time_column_displace_each_other(cli, rig, pipeline, key, flag, rate):
    write_csv("rig.csv", {"clock": rig.pop("time"), **rig})
    Path("s.toml").write_text(STUDY + key)
    cli(f"fit rig.csv --study s.toml {flag} --out run")
    assert pipeline.records[0].fs == rate


def test_a_response_that_dies_away_is_taken_for_a_decay(cli, rig, pipeline):
    write_csv("decay.csv", rig | {"acc": rig["acc"] * 0.2 ** rig["time"]})
    assert "a free decay" in cli("fit decay.csv --output acc --out run").stderr


def test_assumptions_are_stated(cli, rig, pipeline):
    write_csv("second.csv", rig)
    done = cli("fit rig.csv second.csv --output acc --out run")
    assert "taken to be a displacement" in done.stderr and "unmeasured force" in done.stderr
    assert [record.u.shape for record in pipeline.records] == [(400, 0)] * 2


def test_the_bundled_silverbox_study_reads_the_papers_rows(cli, pipeline, public_data):
    data = shlex.quote(str(public_data / "silverbox" / "SNLS80mV.csv"))
    cli(f"fit {data} --study silverbox --no-refine --out run")
    assert (len(pipeline.records[0]), pipeline.records[0].fs) == (3072, 610.35)


def test_findings_are_shown_as_plain_text(cli, rig, pipeline):
    doubt = Finding("record", "Output '[/bold]\x1b[2J' drifts.")
    pipeline.finish = lambda result: replace(result, findings=(doubt,))
    shown = cli(f"{FIT} --out run").stdout
    assert "Warning: Output '[/bold]\\x1b[2J' drifts." in shown
    assert "Converged, but" in shown and lrf.load("run").law.text() in shown


@pytest.mark.parametrize(("out", "partial"), [("saved/", "saved.partial"), (".", "lrf.partial")])
def test_ctrl_c_keeps_stage_one_and_the_earlier_result(cli, rig, saved, pipeline, out, partial):
    def interrupt(result):
        raise KeyboardInterrupt

    cli(f"{FIT} --out {out}")
    pipeline.finish = interrupt
    done = cli(f"{FIT} --out {out}", 130)
    assert done.stderr.splitlines()[-1] == f"Interrupted. Stage 1 is kept in {partial}."
    assert lrf.load(out).law is not None
    assert lrf.load(partial).law is None and not Path(partial, "report.html").exists()
    pipeline.finish = lambda result: result
    cli(f"{FIT} --out {out}")
    assert not Path(partial).exists()


@pytest.mark.parametrize(("out", "home"), [("saved", "saved.partial"), ("run", "run")])
def test_a_failed_stage_never_replaces_a_complete_result(cli, rig, saved, pipeline, out, home):
    failed = (Finding("failed", "Stage 2 failed.", "failure"),)
    pipeline.finish = lambda result: replace(result, law=None, regression=None, findings=failed)
    done = cli(f"{FIT} --out {out}", 1)
    assert done.stderr.splitlines()[-1] == f"Error: Stage 2 failed. It is saved in {home}."
    assert lrf.load(home).findings == failed and lrf.load(saved).law is not None
    assert set(os.listdir()) == {"rig.csv", "saved", home}


def test_a_fit_outlives_its_checkpoint_and_its_report(cli, rig, pipeline, monkeypatch):
    Path("run.partial").write_text("in the way")
    monkeypatch.setattr("lrf_pymc.report.render", lambda *_: 1 / 0)
    done = cli(f"{FIT} --out run")
    assert "could not be kept" in done.stderr and "without report.html" in done.stderr
    assert lrf.load("run").law is not None and Path("run.partial").read_text() == "in the way"


@pytest.mark.slow
def test_a_batch_fits_each_record_and_resumes(cli, rig, pipeline):
    for name in ("a.csv", "b.csv", "b.txt"):
        write_csv(f"data/{name}", rig)
    Path("data/README.md").write_text("Three records.")
    Path("data/c.csv").write_text("x,y\n1,2\n")
    line = "batch data --input force --output acc --workers 1 --out runs"
    done = cli(line, 1)
    assert "Skipping c:" in done.stderr and "1 of 4 records failed: c." in done.stderr
    assert set(os.listdir("runs")) == {".jobs", "a", "data-b.csv", "data-b.txt"}
    assert lrf.load("runs/a").law.text() in done.stdout and len(pipeline.calls) == 3

    Path("data/c.csv").unlink()
    Path("runs/a/law.nc").unlink()
    write_csv("data/b.csv", rig | {"acc": 2 * rig["acc"]})
    cli(line)
    assert len(pipeline.calls) == 5 and lrf.load("runs/a").law is not None


def test_each_cell_of_a_file_is_a_record(cli, pipeline, motion):
    time, y = motion.record.time, motion.record.y[:, 0]
    cells = np.empty((3, 2), dtype=object)
    for index, rows in enumerate([400, 350, 300]):
        cells[index] = [time[:rows], y[:rows] + index]
    io.savemat("decays.mat", {"x": cells})
    cli("fit decays.mat --each 0,2 --output x/{}/1 --time x/{}/0 --scale x/{}/1=3 --out run")
    first, second = pipeline.records
    np.testing.assert_allclose(first.y[:, 0], 3 * y)
    np.testing.assert_allclose(second.y[:, 0], 3 * (y[:300] + 2))
    assert first.fs == second.fs == 100
    data = pipeline.study.to_dict()["data"]
    assert (data["output"], data["time"], "each" in data) == (["x/0/1"], "x/0/0", False)


def test_each_stretch_of_every_file_is_a_record(cli, rig, pipeline):
    write_csv("other.csv", rig | {"acc": -rig["acc"]})
    Path("hits.toml").write_text('[data]\nrows = "{}"\neach = [":150", "200:"]')
    cli("fit rig.csv other.csv --input force --output acc --study hits.toml --out run")
    expected = [sign * rig["acc"][x] for sign in (1, -1) for x in (slice(150), slice(200, None))]
    for record, y in zip(pipeline.records, expected, strict=True):
        np.testing.assert_allclose(record.y[:, 0], y)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output acc --each 1,2", "needs a {}"),
        ("--output {} --each acc,acc", "repeated entry"),
        ("--output {} --each acc,", "empty or repeated"),
        ("--output {} --each acc,top", "record 'top': rig.csv has no column 'top'"),
    ],
)
def test_records_that_cannot_be_told_apart_or_found_are_refused(refused, rig, flags, message):
    assert message in refused(f"fit rig.csv {flags} --out run")
