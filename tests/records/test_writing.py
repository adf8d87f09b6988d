import csv
import errno
import os

import numpy as np
import pytest

from lrf_pymc.errors import LrfError
from lrf_pymc.records import read, write_csv


def test_every_digit_comes_back(tmp_path):
    y = np.random.default_rng(0).normal(size=500) * np.logspace(-20, 20, 500)
    y[7] = np.nan
    write_csv(tmp_path / "new" / "a.csv", {"time": np.arange(500) / 610.35, "y": y})
    record = read(tmp_path / "new" / "a.csv", output="y")
    assert record.fs == 610.35
    np.testing.assert_array_equal(record.y[:, 0], y)


def test_text_is_never_a_formula(tmp_path):
    write_csv(tmp_path / "a.csv", {"=a": ["+1", " @b", 'c,"d"', "e;=f"], "x": [-1, 2, 3, 4]})
    with open(tmp_path / "a.csv", newline="") as file:
        text, numbers = zip(*csv.reader(file), strict=True)
    assert text == ("'=a", "'+1", "' @b", 'c,"d"', "e;'=f")
    assert numbers == ("x", "-1", "2", "3", "4")


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), LrfError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, fault, raised):
    def fail(descriptor):
        raise fault

    (path := tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_csv(path, {"x": [1.0]})
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_refusals(tmp_path):
    with pytest.raises(LrfError, match="one length"):
        write_csv(tmp_path / "a.csv", {"x": [1], "y": [1, 2]})
    with pytest.raises(LrfError, match="Cannot write"):
        write_csv(tmp_path, {"x": [1]})
