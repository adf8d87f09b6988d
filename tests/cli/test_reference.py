"""The pages on the command line, the study and the stored format, against the code."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

from lrf_pymc.cli import app
from lrf_pymc.storage import folder
from lrf_pymc.workflow import study

CLI, STUDY, FORMAT = (
    (Path(__file__).parents[2] / "docs" / f"{name}.md").read_text(encoding="utf-8")
    for name in ("cli", "study", "format")
)
COMMANDS = typer.main.get_command(app).commands


def absent(names, page):
    return [name for name in names if not re.search(rf"`\[*{re.escape(name)}[\]/]*`", page)]


def test_every_key_of_a_study_is_documented():
    kinds = [x for x in vars(study).values() if isinstance(x, type) and BaseModel in x.__mro__[1:]]
    keys = [key for kind in kinds for key in kind.model_fields]
    assert len(keys) > 40 and not absent([*keys, *study.LatentName.__args__], STUDY)


@pytest.mark.parametrize("example", re.findall(r"```toml\n(.*?)```", STUDY, re.DOTALL))
def test_each_example_of_a_study_loads(example):
    assert study.Study.from_dict(tomllib.loads(example)) != study.Study()


def test_every_flag_is_documented():
    flags = {name for each in COMMANDS.values() for p in each.params for name in p.opts}
    assert {name for name in flags if name[0] == "-"} <= set(re.findall(r"--[a-z-]+", CLI))
    assert all(f"`lrf {name}" in CLI for name in COMMANDS)


@pytest.mark.parametrize("example", re.findall(r"^lrf (.*)", CLI, re.MULTILINE))
def test_each_example_of_a_command_parses(example):
    name, *words = shlex.split(example)
    assert str(COMMANDS[name].make_context(name, words).params["out"]) == example.split()[-1]


def test_every_file_and_key_of_a_result_is_documented(stored):
    summary = stored.summary
    assert not absent([*folder.OWN, *summary, *summary["latent"], *summary["law"]], FORMAT)
