"""--input-file in each command, and the figure of `lrf inspect`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lrf_pymc.records import write_csv


@pytest.fixture
def split(rig):
    """The rig in two files, with one name for both signals. The response starts later."""
    write_csv("force.csv", {"time": rig["time"], "signal [N]": rig["force"]})
    write_csv("acc.csv", {"time": rig["time"][20:], "signal [m/s^2]": rig["acc"][20:]})
    return rig


def test_the_proposed_line_fits_and_its_result_simulates(cli, split, pipeline):
    line = cli("inspect acc.csv").stdout.splitlines()[-1]
    assert "acc.csv --input-file force.csv" in line
    cli(line.strip().removeprefix("lrf") + " --scale input:signal=2")
    (record,) = pipeline.records
    np.testing.assert_array_equal(record.u[:, 0], 2 * split["force"][20:])
    np.testing.assert_array_equal(record.y[:, 0], split["acc"][20:])
    assert "force.csv" not in str(pipeline.study.to_dict())

    done = cli("simulate run acc.csv --input-file force.csv --output signal --out both.csv")
    assert "scaled by 2" in done.stderr
    assert len(pd.read_csv("both.csv")) == 380
    assert "scaled by 2" in cli("simulate run force.csv --out one.csv").stderr
    assert len(pd.read_csv("one.csv")) == 400


def test_each_data_file_has_its_input_file(cli, refused, split, pipeline):
    write_csv("other.csv", {"time": split["time"], "signal [N]": -split["force"]})
    fit = "fit acc.csv acc.csv --output signal --sensor acceleration --out run"
    cli(f"{fit} --input-file force.csv --input-file other.csv")
    np.testing.assert_array_equal(pipeline.records[0].u, -pipeline.records[1].u)
    assert "3 input files for 2" in refused(fit + " --input-file force.csv" * 3)
    assert "absent.csv" in refused(f"{fit} --input-file absent.csv")


def test_a_batch_does_not_fit_its_input_file(cli, split, pipeline):
    Path("rig.csv").unlink()
    cli("batch . --input-file force.csv --output signal --workers 1 --out runs")
    (((record,), _),) = pipeline.calls
    np.testing.assert_array_equal(record.u[:, 0], split["force"][20:])


def test_the_figure_shows_names_as_text(cli, refused, rig):
    write_csv("odd.csv", {"time": rig["time"], "$\\bad{$ <b>": rig["force"], "y": rig["acc"]})
    assert "Wrote a.svg" in cli("inspect odd.csv --plot a.svg").stdout
    drawn = Path("a.svg").read_text(encoding="utf-8")
    assert "input: $\\bad{$ &lt;b&gt;" in drawn and drawn.count("frequency (Hz)") == 2
    cli("inspect --plot rig.csv")
    assert Path("rig-channels.png").read_bytes().startswith(b"\x89PNG")
    assert ".png, .svg or .pdf" in refused("inspect rig.csv --plot a.doc")
