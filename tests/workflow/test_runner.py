import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from lrf_pymc import LrfError
from lrf_pymc.workflow import pools
from lrf_pymc.workflow.runner import run_all
from tests.workflow.jobs import draw


def expected(seed):
    return {"x": np.random.default_rng(seed).standard_normal(3).tolist()}


def calls(log):
    return log.read_text().split()


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["here", "processes", "dask"])
def where(request):
    if request.param == "dask":
        return {"scheduler": request.getfixturevalue("scheduler")}
    return {"workers": 1 if request.param == "here" else 2}


def test_every_way_gives_the_same_numbers_from_few_processes(where, tmp_path):
    log = tmp_path / "log"
    jobs = {f"job {seed}": {"seed": seed, "log": str(log)} for seed in range(6)}
    values = run_all(draw, jobs, tmp_path, **where)
    assert list(values.items()) == [(f"job {seed}", expected(seed)) for seed in range(6)]
    assert len(set(calls(log))) <= 2
    assert (str(os.getpid()) in calls(log)) == (where == {"workers": 1})
    stored = json.loads((tmp_path / "job 3.json").read_text())
    assert (stored["format_version"], stored["value"]) == (1, expected(3))


def test_a_client_of_the_callers_serves_and_stays_open(scheduler, tmp_path):
    import distributed

    with distributed.Client(scheduler, set_as_default=False) as client:
        assert run_all(draw, {"a": {"seed": 1}}, tmp_path, client) == {"a": expected(1)}
        assert client.submit(abs, -2).result() == 2
    for wrong, message in ((client, "is closed"), (8786, "no scheduler")):
        with pytest.raises(LrfError, match=message):
            run_all(draw, {"b": {"seed": 1}}, tmp_path, wrong)


def test_a_failure_is_retried_once_and_named_after_the_rest(where, tmp_path):
    def job(name, faults):
        return {"seed": 0, "log": str(tmp_path / name), "fault": "raise", "faults": faults}

    jobs = {"bad": job("bad", 2), "flaky": job("flaky", 1), "good": job("good", 0)}
    with pytest.raises(LrfError, match="1 of 3 jobs failed twice: bad.*on purpose"):
        run_all(draw, jobs, tmp_path, **where)
    assert run_all(draw, jobs, tmp_path, workers=1) == dict.fromkeys(jobs, expected(0))
    assert [len(calls(tmp_path / name)) for name in jobs] == [3, 2, 1]


@pytest.mark.parametrize("where", ["processes", "dask"], indirect=True)
def test_a_killed_worker_loses_nothing(where, tmp_path):
    jobs = {str(seed): {"seed": seed} for seed in range(4)}
    jobs["1"] |= {"log": str(tmp_path / "log"), "fault": "die", "faults": 1}
    assert run_all(draw, jobs, tmp_path, **where) == {str(s): expected(s) for s in range(4)}
    assert len(set(calls(tmp_path / "log"))) == 2


def test_a_job_that_always_kills_its_worker_is_named(tmp_path):
    fatal = {"seed": 0, "log": str(tmp_path / "log"), "fault": "die", "faults": 9}
    with pytest.raises(LrfError, match="twice: fatal.*died"):
        run_all(draw, {"fatal": fatal, "good": {"seed": 1}}, tmp_path, workers=2)
    assert [path.name for path in tmp_path.glob("*.json")] == ["good.json"]


def test_an_interrupted_run_resumes(tmp_path):
    jobs = {name: {"seed": 0, "log": str(tmp_path / name)} for name in "abc"}
    jobs["b"] |= {"fault": "interrupt", "faults": 1}
    with pytest.raises(KeyboardInterrupt):
        run_all(draw, jobs, tmp_path, workers=1)
    seen = []
    run_all(draw, jobs, tmp_path, workers=1, advance=lambda *pair: seen.append(pair))
    assert [len(calls(tmp_path / name)) for name in jobs] == [1, 2, 1]
    assert seen == [(1, 3), (2, 3), (3, 3)]


def test_changed_inputs_and_damaged_files_are_not_resumed(tmp_path):
    log, data = tmp_path / "log", tmp_path / "data.csv"

    def runs(value):
        run_all(draw, {"a": {"seed": 0, "log": str(log), "data": value}}, tmp_path, workers=1)
        return len(calls(log))

    assert [runs(np.arange(n)) for n in (5000, 5000, 5001)] == [1, 1, 2]
    data.write_text("1")
    assert [runs(data), runs(data)] == [3, 3]
    data.write_text("2")
    assert runs(data) == 4
    (tmp_path / "a.json").write_text('{"format_version": 1, "finger')
    assert runs(data) == 5
    (tmp_path / "a.json").write_text('{"format_version": 2}')
    with pytest.raises(LrfError, match="newer release"):
        runs(data)


def test_a_name_cannot_leave_the_folder(tmp_path):
    run_all(draw, {"../up": {"seed": 0}}, tmp_path / "jobs", workers=1)
    assert [path.parent.name for path in tmp_path.rglob("*.json")] == ["jobs"]


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import sys; sys.path[:] = {sys.path!r}\n"
        "from lrf_pymc.workflow.runner import run_all\n"
        "def double(x): return 2 * x\n"
        f"print(run_all(double, {{'a': {{'x': 2}}}}, {str(tmp_path)!r}))\n"
    )
    assert subprocess.check_output([sys.executable, script], text=True).strip() == "{'a': 4}"


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_workers_do_not_outlive_their_parent(how, tmp_path):
    log, script = tmp_path / "log", tmp_path / "script.py"
    script.write_text(
        f"import sys; sys.path[:] = {sys.path!r}\n"
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from lrf_pymc.workflow.runner import run_all\n"
        "from tests.workflow.jobs import draw\n"
        f"job = {{'seed': 0, 'log': {str(log)!r}, 'fault': 'hang', 'faults': 9}}\n"
        f"run_all(draw, dict.fromkeys('abc', job), {str(tmp_path)!r}, workers=2)\n"
    )

    def alive(pid):
        with suppress(OSError):
            return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
        return False

    def soon(holds):
        return any(holds() or time.sleep(0.1) for _ in range(600))

    with subprocess.Popen([sys.executable, script], stderr=subprocess.DEVNULL) as parent:
        started = soon(lambda: log.exists() and len(calls(log)) == 2)
        parent.send_signal(how)
        assert started and soon(lambda: not any(map(alive, [parent.pid, *calls(log)])))
    assert len(calls(log)) == 2


def test_an_absent_scheduler_is_explained(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(LrfError, match="No Dask scheduler answers"):
            run_all(draw, {"a": {"seed": 0}}, tmp_path, address)
