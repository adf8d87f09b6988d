import subprocess
import sys

import pytest

from lrf_pymc.symbolic import extended
from lrf_pymc.workflow import warming


def test_what_is_compiled_ahead_warms_the_cache():
    warming.compile_ahead()
    assert not extended.uncompiled()


@pytest.mark.parametrize(("cold", "cores"), [(True, 2), (True, 1), (False, 2)])
def test_a_helper_runs_only_when_it_can_help_and_ends_with_the_fit(monkeypatch, cold, cores):
    started, real = [], subprocess.Popen

    def start(command, **streams):
        started.append(real([sys.executable, "-c", "import time; time.sleep(600)"], **streams))
        return started[-1]

    monkeypatch.setattr(extended, "uncompiled", lambda: cold)
    monkeypatch.setattr(subprocess, "Popen", start)
    with pytest.raises(KeyboardInterrupt), warming.alongside(cores):
        raise KeyboardInterrupt
    assert [helper.poll() is None for helper in started] == [False] * (cold and cores > 1)
