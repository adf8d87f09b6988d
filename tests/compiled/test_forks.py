"""Each case runs in a new process, since the test runner has threads."""

import subprocess
import sys
import textwrap

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
OPENING = """
import os, signal, threading, time
from lrf_pymc.compiled import forks
here = os.getpid()
"""


def printed(script):
    command = [sys.executable, "-W", "error", "-c", OPENING + textwrap.dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert not done.stderr
    return done.stdout.strip()


def test_items_are_shared_out_and_come_back_in_order():
    script = """
    def job(item):
        time.sleep(0.1)
        return item, os.getpid()
    with forks.allowed(2):
        items, workers = zip(*forks.mapped(job, range(10)))
    print(items == tuple(range(10)), len(set(workers)))
    """
    assert printed(script) == "True 2"


def test_nothing_forks_unasked_on_one_core_or_beside_a_thread():
    script = """
    def elsewhere(cores):
        with forks.allowed(cores):
            return forks.started(os.getpid)() != here
    print(forks.started(os.getpid)() != here, elsewhere(1), elsewhere(2))
    threading.Thread(target=time.sleep, args=(9,), daemon=True).start()
    print(elsewhere(2))
    """
    assert printed(script).split() == ["False", "False", "True", "False"]


@pytest.mark.parametrize("fault", ["os.kill(os.getpid(), signal.SIGKILL)", "1 / 0"])
def test_what_a_copy_fails_at_is_done_here(fault):
    script = f"""
    def job(item=7):
        if os.getpid() != here:
            {fault}
        time.sleep(0.05)
        return item
    with forks.allowed(2):
        print(forks.started(job)(), forks.mapped(job, range(5)))
    """
    assert printed(script) == "7 [0, 1, 2, 3, 4]"


def test_a_copy_finishes_through_ctrl_c():
    script = """
    def job():
        os.kill(os.getpid(), signal.SIGINT)
        return os.getpid()
    with forks.allowed(2):
        print(forks.started(job)() != here)
    """
    assert printed(script) == "True"
