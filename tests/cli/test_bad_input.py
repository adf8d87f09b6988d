import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lrf_pymc
from lrf_pymc.records import write_csv

FIT = "fit rig.csv --input force --output acc --out run"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output nope", "no column 'nope'"),
        ("--time none", "no sampling rate"),
        ("--fs 250", "contradicts"),
        ("--fs -1", "positive rate"),
        ("--rows 0:10", "Too few rows"),
        ("--rows ten", "give A:B"),
        ("--sensor strain", "Unknown sensor 'strain'"),
        ("--scale acc", "CHANNEL=FACTOR"),
        ("--scale acc=0", "Cannot scale 'acc'"),
        ("--scale acc=2 --scale ACC=3", "twice"),
        ("--scale time=2", "neither an input nor an output"),
        ("--mass 0", "positive"),
        ("--mass nan", "positive"),
        ("--mass 1 --chain 1,2", "drop --mass"),
        ("--chain 1,x", "Cannot read --chain"),
        ("--chain 1,2", "--forced"),
        ("--chain 1,2 --forced 1 --measured 3", "names no mass"),
        ("--base acceleration", "--response"),
        ("--law 'z + wobble'", "Unknown term 'wobble'"),
        ("--kernel rbf", "matern12"),
        ("--draws 1", "draws"),
        ("--seed -1", "seed"),
        ("--study nope", "silverbox"),
        ("--out rig.csv", "is a file"),
        ("--out rig.csv/run", "is a file"),
    ],
)
def test_a_bad_flag_gets_one_line(rig, refused, flags, message):
    assert message in refused(f"{FIT} {flags}")
    assert os.listdir() == ["rig.csv"]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("force", "oops", "text 'oops' in row 50"),
        ("force", np.nan, "missing (NaN) in row 50"),
        ("time", 0.0, "runs backwards in row 50"),
        ("acc", "\x1b[2J", "text '\\x1b[2J'"),
    ],
)
def test_a_bad_cell_gets_one_line(rig, refused, column, cell, message):
    values = rig[column].astype(object)
    values[50] = cell
    write_csv("rig.csv", rig | {column: values})
    line = refused(FIT)
    assert message in line and "\x1b" not in line


@pytest.mark.parametrize("column", ["force", "acc"])
def test_a_constant_signal_gets_one_line(rig, refused, column):
    write_csv("rig.csv", rig | {column: np.ones(400)})
    assert f"'{column}' is constant" in refused(FIT)


def test_what_is_missing_is_named(rig, refused):
    write_csv("bare.csv", {"force": rig["force"], "acc": rig["acc"]})
    assert "In bare.csv: bare.csv gives no sampling rate" in refused(f"{FIT} bare.csv")
    assert "gone.csv" in refused(FIT.replace("rig", "gone"))
    assert "--output" in refused("fit rig.csv --out run")
    assert "does not exist" in refused("report gone")
    assert "holds no result" in refused("sensitivity .")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[priors", "not valid"),
        ("[model]\nkernal = 'matern32'", "'model.kernal' is not a setting"),
        ("[priors]\nk = { mean = 1 }", "priors.k"),
        ("[priors]\nk = [1, 2]", "wrong length"),
        ("format_version = 9", "upgrade"),
        ("[data]\ninput = 'force'\noutput = 'acc'\nscale = { ac = 2 }", "no column 'ac'"),
    ],
)
def test_a_bad_study_gets_one_line(rig, refused, text, message):
    Path("bad.toml").write_text(text)
    line = "fit rig.csv --out run" if "[data]" in text else FIT
    assert message in refused(f"{line} --study bad.toml")


@pytest.mark.parametrize("line", ["fit rig.csv", f"{FIT} --fs fast", f"{FIT} --wrong", "fot"])
def test_bad_usage_gets_one_line(refused, line):
    assert "--help" in refused(line, 2)


def test_a_path_cannot_drive_the_terminal(refused):
    assert "[red]a\\x1b]0;b" in refused("report '[red]a\x1b]0;b'")


@pytest.mark.parametrize(
    ("line", "status", "heavy"),
    [
        ("--help", 0, {"numpy", "pandas", "pydantic"}),
        (f"{FIT} --chain 1,2", 1, {"pymc", "pytensor", "numba", "arviz"}),
    ],
)
def test_nothing_heavy_loads_before_the_work(rig, line, status, heavy):
    command = [sys.executable, "-X", "importtime", "-m", "lrf_pymc", *line.split()]
    env = os.environ | {"PYTHONPATH": str(Path(lrf_pymc.__file__).parents[1])}
    done = subprocess.run(command, capture_output=True, text=True, env=env)
    loaded = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert done.returncode == status and "Traceback" not in done.stderr
    assert "typer" in loaded and not loaded & heavy
