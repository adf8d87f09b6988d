"""The tutorial on a flawed instrument runs, with its commands."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from lrf_pymc.cli.commands import app

PAGE = Path(__file__).parents[2] / "docs" / "flawed-rig.md"


@pytest.mark.slow
def test_it_runs_from_top_to_bottom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, block in re.findall(r"```(python|sh)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        if kind == "python":
            exec(compile(block, PAGE.name, "exec"), names)
        else:
            done = CliRunner().invoke(app, shlex.split(block)[1:])
            assert done.exit_code == 0, done.output
    assert len(names["backbone"]) > 20
