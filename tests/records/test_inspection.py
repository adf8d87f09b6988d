import shlex

import numpy as np
import pandas as pd

from lrf_pymc.records import inspect

U, Y = np.random.default_rng(0).normal(size=(2, 100))
T = np.arange(100) / 50


def save(path, columns, **options):
    pd.DataFrame(columns).to_csv(path, index=False, **options)
    return path


def test_the_command_follows_names_and_units(tmp_path):
    columns = {"t": T, "remark": "ok", "tip 1 [g]": Y, "cell; $x [N]": U}
    found = inspect(path := save(tmp_path / "my rig.csv", columns))
    assert (found.fs, found.rows, found.problems) == (50, 100, ())
    assert [c.unit for c in found.channels] == ["", "", "g", "N"]
    assert shlex.split(found.command) == [
        *("lrf", "fit", str(path), "--input", "cell; $x", "--output", "tip 1"),
        *("--sensor", "acceleration", "--scale", "tip 1=g", "--out", "run"),
    ]
    assert "50 Hz" in str(found) and found.command in str(found)


def test_a_missing_rate_is_a_problem_and_a_placeholder():
    found = inspect({"ch2": Y, "ch1": U})
    assert found.fs is None
    assert [p.kind for p in found.problems] == ["rate", "channels", "channels"]
    assert "--input ch1 --output ch2 --sensor displacement --fs HZ" in found.command


def test_without_names_a_rising_first_column_is_time(tmp_path):
    found = inspect(save(tmp_path / "a.csv", np.c_[T, U, Y], header=False), rows="10:")
    assert found.fs == 50
    assert "--input 1 --output 2 --sensor displacement --time 0 --rows 10:" in found.command


def test_what_would_stop_a_fit_is_listed():
    found = inspect({"t": T, "force": np.where(T == 1, np.nan, U), "y": Y})
    assert "1 missing" in found.channels[1].detail
    assert found.problems[0].serious and "row 50" in found.problems[0].message


def test_names_cannot_drive_the_terminal():
    text = str(inspect({"t": T, "force\x1b[2J\n": U, "y\u202e": Y}))
    assert text.replace("\n", "").isprintable()
    assert "--input 1 --output 2" in text
