"""Files past the limits are refused by a process with little memory and time."""

import gzip
import os
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits, read

CAPPED = """
import resource, sys
import h5py, scipy.io
from lrf_pymc.errors import LrfError
from lrf_pymc.records import read
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[1:]:
    try:
        print(read(path, output=0, fs=1))
    except LrfError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_refusals_under_a_cap(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    (tmp_path / "wide.csv").write_text((",".join(["1.5"] * 5000) + "\n") * 3)
    (tmp_path / "line.csv.gz").write_bytes(gzip.compress(b"1" * 2**20) * 2000)
    with h5py.File(tmp_path / "long.h5", "w") as file:
        file.create_dataset("y", (10**11,), "f8", chunks=(1024,))
    with h5py.File(tmp_path / "wide.h5", "w") as file:
        file.create_dataset("y", (10**6, 10**6), "f8", chunks=(32, 32))
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    header = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
    variable = struct.pack("<II", 15, len(packed)) + packed
    (tmp_path / "packed.mat").write_bytes(header + 2 * variable)
    for name, member in (("packed.npz", "y.npy"), ("packed.xlsx", "xl/workbook.xml")):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr(member, b"")
            archive.filelist[0].file_size = limits.MAX_BYTES + 1
    paths = sorted(tmp_path.iterdir())
    result = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
    )
    assert result.stderr == ""
    for path, line in zip(paths, result.stdout.splitlines(), strict=True):
        assert path.name in line and "over the limit of" in line


def test_text_is_counted_as_it_unpacks(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1.5,2.5\n" * 500))
    with monkeypatch.context() as patch, pytest.raises(LrfError, match="limit of 100 rows"):
        patch.setattr(limits, "MAX_ROWS", 100)
        read(path, output=0, fs=1)
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(LrfError, match="uncompressed"):
        read(path, output=0, fs=1)


def test_a_jump_in_time_cannot_fill_the_memory():
    t = np.r_[np.arange(50), 10**9 + np.arange(40)] / 100
    with pytest.raises(LrfError, match="--rows 0:50"):
        read({"t": t, "y": np.sin(t)}, output="y")
