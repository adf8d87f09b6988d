from pathlib import Path

import pytest

import lrf_pymc as lrf
from lrf_pymc.cli import tables

STORED = sorted((Path(__file__).parents[1] / "fixtures").glob("format*"))


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_every_kind_of_fit_has_its_closing_tables(folder, capsys):
    summary = lrf.load(folder).summary
    tables.closing(summary)
    printed = capsys.readouterr().out
    assert f"Quality: {summary['quality']}" in printed
    modes = [mode["frequency"] for mode in summary["modes"] if "name" in mode]
    rows = [line.split() for line in printed.splitlines() if " to " in line and line[0] == "q"]
    for row, mode in zip(rows, modes, strict=True):
        found = [float(word.strip("()")) for word in (row[1], row[2], row[4])]
        assert found == pytest.approx([mode[x] for x in ("mean", "lower", "upper")], rel=1e-3)
