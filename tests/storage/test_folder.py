import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrf_pymc as lrf
from lrf_pymc import compat
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.storage import atomic, folder
from lrf_pymc.workflow import saving

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format1"
FILES = sorted(path.name for path in FIXTURE.iterdir())


@pytest.fixture(autouse=True)
def quick_report(monkeypatch):
    monkeypatch.setattr("lrf_pymc.report.render", lambda result, found: f"<p>{found}</p>")


@pytest.fixture(scope="module")
def old():
    return lrf.load(FIXTURE)


@pytest.fixture(scope="module")
def new(old):
    """Another result, which lacks some of the files of the old one."""
    states = old.states.assign(z=2 * old.states["z"])
    return replace(old, law=None, regression=None, states=states, findings=(Finding("new", "."),))


@pytest.fixture
def run(tmp_path):
    return Path(shutil.copytree(FIXTURE, tmp_path / "run"))


def contents(directory):
    files = (path for path in directory.rglob("*") if path.is_file())
    return {str(path.relative_to(directory)): path.read_bytes() for path in files}


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def test_format_1_opens_whole_and_simulates(old):
    assert sum((FIXTURE / name).stat().st_size for name in FILES) < 400_000
    stored = json.loads((FIXTURE / "summary.json").read_text())
    for name in ("law", "regression"):
        for term, row in getattr(old, name).parameters.items():
            assert row == pytest.approx(stored[name]["parameters"][term])
    assert old.posterior["k"].mean() == pytest.approx(stored["latent"]["parameters"]["k"]["mean"])
    assert (old.warnings, old.converged) == (stored["warnings"], stored["converged"])
    assert old.provenance == {key: stored[key] for key in ("versions", "data_sha256")}
    assert old.states.sizes["time"] == len(old.records[0]) and "filtered" in old.law.extras
    fresh = lrf.duffing(seed=5, n=400)
    assert old.simulate(fresh.record).nmse(fresh.acceleration) < 1


def test_a_result_comes_back_as_it_was(fitted, tmp_path):
    back = lrf.load(fitted.save(tmp_path / "deep" / "run"))
    assert folder.encode(back.summary) == folder.encode(fitted.summary)
    assert (back.study, back.findings) == (fitted.study, fitted.findings)
    assert back.provenance == fitted.provenance and len(back.provenance["data_sha256"]) == 64
    np.testing.assert_array_equal(back.records[0].y, fitted.records[0].y)
    pd.testing.assert_frame_equal(back.law.draws, fitted.law.draws)
    xr.testing.assert_equal(back.states, fitted.states)
    groups = compat.groups(back.idata)
    for name, group in compat.groups(fitted.idata).items():
        xr.testing.assert_equal(groups[name], group)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # A fixed mass has no R-hat.
def test_plain_arviz_opens_the_stored_and_the_fresh(old, tmp_path):
    for directory in (FIXTURE, old.save(tmp_path)):
        assert "k" in az.summary(az.from_netcdf(directory / "posterior.nc")).index
        assert "coefficient[z**3]" in az.summary(az.from_netcdf(directory / "law.nc")).index


@pytest.mark.parametrize("name", ["<script>", "a/b", "Weg µm 加速度", "a\0b\udcff"], ids=ascii)
def test_odd_channel_names_survive(old, tmp_path, name):
    record = replace(old.records[0], output_names=name, input_names=name + "'")
    observed = xr.Dataset({"y": (("time", "output"), record.y)}, {"output": [name]})
    idata = compat.inference_data({**compat.groups(old.idata), "observed_data": observed})
    back = lrf.load(replace(old, records=(record,), idata=idata).save(tmp_path))
    assert back.records[0].output_names == (name,)
    label = name.replace("\0b\udcff", r"\x00b\udcff")
    assert list(az.from_netcdf(tmp_path / "posterior.nc")["observed_data"]["output"]) == [label]


def test_json_is_strict_and_infinities_survive(old, tmp_path):
    fitting = old.law.fitting._replace(pareto_k=np.inf, ess=np.float64("nan"))
    replace(old, law=replace(old.law, fitting=fitting)).save(tmp_path)
    summary, _ = (
        json.loads((tmp_path / name).read_text(), parse_constant=pytest.fail)
        for name in ("summary.json", "fit.json")
    )
    assert summary["law"]["checks"]["pareto_k"] is None
    back = lrf.load(tmp_path).law.checks
    assert back["pareto_k"] == np.inf and np.isnan(back["ess"])


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("fault", ["missing", "truncated", "altered"])
def test_damage_is_refused_by_name(run, name, fault):
    path, raw = run / name, (run / name).read_bytes()
    if fault == "missing":
        path.unlink()
    elif fault == "truncated":
        path.write_bytes(raw[: len(raw) // 2])
    elif name.endswith(".json"):
        edit(path, lambda content: content["law"].update(hold="other"))
    else:
        path.write_bytes(raw[:-200] + bytes([raw[-200] ^ 1]) + raw[-199:])
    with pytest.raises(lrf.LrfError, match=f"damaged: {name}"):
        lrf.load(run)


@pytest.mark.parametrize("name", ["summary.json", "fit.json"])
def test_a_newer_format_is_refused_by_name(run, name):
    edit(run / name, lambda content: content.update(format_version=99))
    with pytest.raises(lrf.LrfError, match=f"{name} has format 99.*upgrade"):
        lrf.load(run)


def test_other_line_ends_are_no_damage(run, old):
    for name in ("summary.json", "fit.json"):
        (run / name).write_bytes((run / name).read_bytes().replace(b"\n", b"\r\n"))
    assert lrf.load(run).findings == old.findings


def test_what_is_no_result_is_refused(tmp_path):
    places = {tmp_path: "holds no", tmp_path / "x": "not exist", FIXTURE / "fit.json": "is a file"}
    for path, message in places.items():
        with pytest.raises(lrf.LrfError, match=message):
            lrf.load(path)


def test_loading_unpickles_nothing(run):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(run / "ran"),)

    np.savez(run / "records.npz", u0=np.array([Marker()]))
    edit(run / "fit.json", lambda content: content.pop("checksums"))
    with pytest.raises(lrf.LrfError, match="records.npz cannot be read"):
        lrf.load(run)
    assert not (run / "ran").exists()


def test_a_refit_keeps_the_users_files_and_drops_what_is_stale(run, old, new):
    for name in ("notes.txt", "plots/a.png", "refits/set 1.json", "sensitivity.json"):
        (run / name).parent.mkdir(exist_ok=True)
        (run / name).write_text('{"mark": 1}')
    old.save(run)
    assert (run / "refits").exists() and "mark" in (run / "report.html").read_text()
    new.save(run)
    ours = {"fit.json", "report.html", *folder.REQUIRED}
    assert set(contents(run)) == {*ours, "notes.txt", "plots/a.png"}
    assert "mark" not in (run / "report.html").read_text()


def test_a_foreign_folder_is_refused_only_for_a_clash(new, tmp_path):
    (tmp_path / "data.csv").write_text("1,2")
    (tmp_path / "summary.json").write_text('{"mine": true}')
    before = contents(tmp_path)
    with pytest.raises(lrf.LrfError, match="summary.json is not part of a result"):
        new.save(tmp_path)
    with pytest.raises(lrf.LrfError, match="is a file"):
        new.save(tmp_path / "data.csv")
    assert contents(tmp_path) == before
    (tmp_path / "summary.json").unlink()
    assert lrf.load(new.save(tmp_path)).findings == new.findings
    assert (tmp_path / "data.csv").read_text() == "1,2"


def test_a_damaged_result_can_be_replaced(run, new):
    (run / "fit.json").write_text("{")
    assert lrf.load(new.save(run)).findings == new.findings


@pytest.mark.parametrize("spelling", [".", "../run/", "../link", "../dangling"])
def test_ways_to_name_a_folder(run, new, monkeypatch, spelling):
    run.with_name("link").symlink_to(run)
    run.with_name("dangling").symlink_to(run / "inner")
    monkeypatch.chdir(run)
    new.save(spelling)
    assert lrf.load(spelling).findings == new.findings
    assert Path.cwd().samefile(run) and run.with_name("link").is_symlink()


def test_a_failed_report_does_not_lose_the_fit(run, new, monkeypatch):
    (run / "report.html").write_text("of the old fit")
    monkeypatch.setattr("lrf_pymc.report.render", lambda *_: 1 / 0)
    with pytest.warns(lrf.LrfWarning, match="without report.html.*ZeroDivisionError"):
        new.save(run)
    assert lrf.load(run).findings == new.findings and not (run / "report.html").exists()


@pytest.mark.parametrize("room", [0, 2, 5])
def test_a_full_disk_leaves_the_earlier_result(run, new, monkeypatch, room):
    before, write, count = contents(run), atomic._write, itertools.count()

    def filling(path, content):
        write(path, content[:10])
        if next(count) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(atomic, "_write", filling)
    for directory in (run, run.with_name("fresh")):
        with pytest.raises(lrf.LrfError, match="No space left"):
            new.save(directory)
    assert contents(run) == before and os.listdir(run.parent) == ["run"]


@pytest.mark.parametrize(("step", "survivor"), [("rename", "old"), ("replace", "new")])
def test_ctrl_c_leaves_one_whole_result(run, new, monkeypatch, request, step, survivor):
    def interrupt(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, step, interrupt)
    with pytest.raises(KeyboardInterrupt):
        saving.save(new, run, report=False)
    assert not list(run.glob(".*"))
    assert lrf.load(run).findings == request.getfixturevalue(survivor).findings


# Dies just before its n-th change to the file system.
KILLED = """
import itertools, os, signal, sys
from pathlib import Path
from lrf_pymc.storage import atomic, folder

source, target, n = Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3])
files = [(path.name, path.read_bytes()) for path in source.iterdir()]
count = itertools.count()

def die(event, arguments):
    if event in ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir") and next(count) == n:
        os.kill(os.getpid(), signal.SIGKILL)

with folder.writing(target):
    sys.addaudithook(die)
    atomic.replace(target, files, folder.OWN)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_kill_at_any_step_leaves_the_old_or_the_new_result(new, tmp_path):
    source = new.save(tmp_path / "source")
    whole, seen = [contents(FIXTURE), contents(source)], []
    for step in itertools.count():
        target = Path(shutil.copytree(FIXTURE, tmp_path / str(step)))
        command = [sys.executable, "-S", "-c", KILLED, source, target, str(step)]
        status = subprocess.run(command, cwd=Path(lrf.__file__).parents[1]).returncode
        with folder.opened(target):
            kept = {k: v for k, v in contents(target).items() if not k.startswith(atomic.DRAFT)}
        seen.append(whole.index(kept))
        if status == 0:
            break
        assert status == -signal.SIGKILL
    assert seen == sorted(seen) and min(seen.count(0), seen.count(1)) > 5
    littered = tmp_path / str(seen.count(0) - 1)
    assert (littered / atomic.DRAFT).exists() and lrf.load(littered).law is not None
    assert not list(new.save(littered).glob(".*"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs locks")
def test_saves_at_once_do_not_mix(run):
    def fill(mark):
        for _ in range(5):
            with folder.writing(run):
                atomic.replace(run, [(name, mark) for name in FILES])
                mixed.append({(run / name).read_bytes() for name in FILES} != {mark})

    mixed = []
    threads = [threading.Thread(target=fill, args=(mark,)) for mark in (b"a", b"b")]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert mixed == [False] * 10
