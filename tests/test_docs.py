"""The manual's examples run, and its links and names exist."""

import re
from pathlib import Path

import pytest

import lrf_pymc as lrf
from lrf_pymc.dynamics.terms import LIBRARY

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("reports/*.md")]


def text(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["tutorial.md", "pymc.md", "laws.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", text(page), re.DOTALL)
    assert blocks
    exec(compile("\n".join(blocks), page, "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    content = page.read_text(encoding="utf-8")
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", content)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert not re.findall(r"<!-- ([\w-]+) -->\s*<!-- /\1 -->", content)


def test_every_public_name_and_term_is_documented():
    assert set(re.findall(r"`lrf\.(\w+)", text("api.md"))) == set(lrf.__all__)
    assert all(getattr(lrf, name) for name in lrf.__all__)
    assert [term.name for term in LIBRARY if f"`{term.name}`" not in text("laws.md")] == []
