"""What the headers of LVM, TDMS and UFF say of time, units and scales."""

from pathlib import Path

import numpy as np
import pytest

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits, read

U, Y = np.random.default_rng(0).uniform(-1, 1, (2, 48)).round(4)
BOTH = {"input": "u", "output": "y"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def segment(x=None, u=U, y=Y, **tags):
    tags = {"Samples": (len(u), len(y)), "X0": (0, 0), "Delta_X": (0.001, 0.001)} | tags
    lines = ["\t", "Channels\t2", *(f"{tag}\t{a}\t{b}\t" for tag, (a, b) in tags.items())]
    lines += ["***End_of_Header***", "X_Value\tu\ty\tComment"]
    for k in range(max(len(u), len(y))):
        lines.append(
            "\t".join(str(c[k]) if c is not None and k < len(c) else "" for c in (x, u, y))
        )
    return "\n".join(lines) + "\n"


def lvm(path, *segments, separator="\t"):
    text = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\n" + "".join(segments)
    path.write_text(text.replace("\t", separator), encoding="utf-8")
    return path


def tdms(path, *segments, **both):
    """Each segment is the properties of u and of y."""
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(path) as file:
        for pair in segments or [({}, {})]:
            made = zip("uy", (U, Y), pair, strict=True)
            file.write_segment([nptdms.ChannelObject("g", n, x, both | p) for n, x, p in made])
    return path


def uff(path, *edits, source="uff_step_in_msec.uff"):
    pytest.importorskip("pyuff")
    content = (Path(__file__).parent / "files" / source).read_bytes()
    for old, new in [(b"drive", b"u"), (b"resp", b"y"), *edits]:
        assert old in content
        content = content.replace(old, new)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(("unit", "step"), [("ms", 0.5), ("µs", 500), ("usec", 500), ("s", 5e-4)])
def test_the_unit_of_the_axis(path, unit, step):
    tags = {"X_Unit_Label": (unit, unit), "Delta_X": (step, step)}
    assert read(lvm(path, segment(**tags)), **BOTH).fs == 2000
    assert read(lvm(path, segment(np.arange(48) * step, **tags)), **BOTH).fs == 2000
    assert read(tdms(path, wf_increment=float(step), wf_xunit_string=unit), **BOTH).fs == 2000
    edits = (b"msec", unit.ljust(4).encode("latin-1")), (b"5.00000E-01", b"%.5E" % step)
    assert read(uff(path, *edits), **BOTH).fs == 2000


@pytest.mark.parametrize(
    "write",
    [
        lambda path: lvm(path, segment(X_Dimension=("Time", "Frequency"))),
        lambda path: lvm(path, segment(X_Unit_Label=("s", "Hz"))),
        lambda path: tdms(path, wf_increment=0.5, wf_xname="Frequency"),
        lambda path: tdms(path, wf_increment=0.5, wf_xname="Time", wf_xunit_string="deg"),
        lambda path: uff(path, (b"msec", b"NONE"), (b"   17 ", b"   20 ")),
    ],
)
def test_an_axis_that_is_not_time(path, write):
    with pytest.raises(LrfError, match="not against time"):
        read(write(path), output="y", fs=2)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: lvm(path, segment(Delta_X=(1, 1))),
        lambda path: lvm(path, segment(np.arange(48), Delta_X=(1, 1))),
        lambda path: tdms(path, wf_increment=1.0),
        lambda path: uff(path, (b"msec", b"NONE"), (b"5.00000E-01", b"1.00000E+00")),
    ],
)
def test_a_default_step_is_no_rate(path, write):
    with pytest.raises(LrfError, match="--fs.*default"):
        read(write(path), **BOTH)
    assert read(path, fs=640, **BOTH).fs == 640


@pytest.mark.parametrize("fs", [256, 1024, 2048, 2560, 3000, 5120, 10240, 12800])
def test_a_rounded_step(path, fs):
    step = f"{1 / fs:.6f}"
    record = read(lvm(path, segment(Delta_X=(step, step))), **BOTH)
    assert record.fs == fs and "few digits" in record.notes[0]
    assert read(path, fs=fs, **BOTH).notes == ()
    with pytest.raises(LrfError, match="contradicts"):
        read(path, fs=1.05 * fs, **BOTH)


@pytest.mark.parametrize("step", [0.003, 0.00125, 1 / 610.35, 1.953125e-5])
def test_an_exact_step(path, step):
    record = read(tdms(path, wf_increment=step), **BOTH)
    assert record.fs == pytest.approx(1 / step, rel=1e-11) and record.notes == ()


@pytest.mark.parametrize(
    "write",
    [
        lambda path: lvm(path, segment(), segment(Delta_X=(0.004, 0.004))),
        lambda path: lvm(
            path,
            segment(np.arange(48) / 1000),
            segment(0.048 + np.arange(48) / 250, Delta_X=(0.004, 0.004)),
        ),
        lambda path: tdms(path, [{"wf_increment": 0.001}] * 2, [{"wf_increment": 0.004}] * 2),
    ],
)
def test_segments_at_two_rates(path, write):
    with pytest.raises(LrfError, match="1000 Hz.*250 Hz.*--rows 0:48"):
        read(write(path), **BOTH)
    assert [read(path, rows=rows, **BOTH).fs for rows in (":48", "48:")] == [1000, 250]


def test_segments_that_do_not_follow_on(path):
    assert read(lvm(path, segment(), segment(X0=(0.048, 0.048))), **BOTH).notes == ()
    assert "row 48" in read(lvm(path, segment(), segment(X0=(9, 9))), **BOTH).notes[0]
    start = np.datetime64("2024-01-31T10:00:00")
    for late, notes in ((48, 0), (900, 1)):
        stamps = ([{"wf_start_time": start + np.timedelta64(x, "ms")}] * 2 for x in (0, late))
        assert len(read(tdms(path, *stamps, wf_increment=0.001), **BOTH).notes) == notes


NOON = np.datetime64("2024-01-31T12:00:00.000")
LATER = NOON + np.timedelta64(10, "ms")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: lvm(path, segment(X0=(0, 0.01))),
        lambda path: lvm(path, segment(np.arange(48) / 1000, X0=(0, 0.01))),
        lambda path: lvm(
            path, segment(Date=["2024/01/31"] * 2, Time=("11:59:59,9950000000001", "12:00:00,005"))
        ),
        lambda path: tdms(path, ({}, {"wf_start_offset": 0.01}), wf_increment=0.001),
        lambda path: tdms(
            path, ({"wf_start_time": NOON}, {"wf_start_time": LATER}), wf_increment=0.001
        ),
    ],
)
def test_channels_that_start_apart_are_aligned(path, write):
    record = read(write(path), **BOTH)
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[U[10:], Y[:-10]])
    assert "start at different times" in record.notes[0]
    np.testing.assert_array_equal(read(path, time="none", fs=1000, **BOTH).u[:, 0], U)


def test_an_lvm_x_that_begins_anew_counts_from_its_date(path):
    x, date = np.arange(48) / 1000, ["2024/01/31"] * 2
    both = (segment(x, Date=date, Time=[time] * 2) for time in ("12:00:00", "12:00:00.048"))
    record = read(lvm(path, *both), **BOTH)
    assert (record.fs, len(record), record.notes) == (1000, 96, ())


def test_lvm_packets_pad_the_slower_channel(path):
    head = segment(y=Y[:24], Delta_X=(0.001, 0.002))
    more = segment(y=Y[24:]).partition("Comment\n")[2]
    record = read(lvm(path, head + more), output="y")
    assert record.fs == 500 and "2 blocks" in record.notes[0]
    np.testing.assert_array_equal(record.y[:, 0], Y)


def test_lvm_with_commas_special_blocks_and_an_x_for_each_channel(path):
    special = "***Start_Special***\nPacket_Notes\n1\t2\t3\n***End_Special***\n"
    head = "\t\nChannels\t2\nSamples\t48\t\t48\nY_Unit_Label\tN\t\tm\nDelta_X\t0.005\t\t0.005\n"
    body = "".join(f"{k / 200}\t{U[k]}\t{k / 200}\t{Y[k]}\tok\n" for k in range(48))
    names = "***End_of_Header***\nX_Value\tu\tX_Value\ty\tComment\n"
    record = read(lvm(path, head, special, names, body, special, separator=","), **BOTH)
    assert (record.fs, record.notes, record.output_units) == (200, (), ("m",))
    np.testing.assert_array_equal(np.c_[record.u, record.y], np.c_[U, Y])


def test_the_size_of_an_lvm_file_is_checked_before_it_is_read(path, monkeypatch):
    lvm(path, segment())
    monkeypatch.setattr(limits, "MAX_SLOW_BYTES", 100)
    monkeypatch.delattr("lrf_pymc.records.formats.decoding.open_text")
    with pytest.raises(LrfError, match="over the limit"):
        read(path, **BOTH)


def test_tdms_scales(path):
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    line = {"NI_Scale[0]_Linear_Slope": 2.0, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    record = read(tdms(path, ({}, scale | line)), fs=1, **BOTH)
    np.testing.assert_allclose(record.y[:, 0], 2 * Y + 1)
    steeper = {"NI_Scale[0]_Linear_Slope": 4.0}
    for segments, message in (
        ([({}, scale)], "cannot be applied"),
        ([({}, scale | line), ({}, steeper)], "changes at row 48"),
    ):
        with pytest.raises(LrfError, match=message):
            read(tdms(path, *segments), fs=1, **BOTH)
        assert read(path, output="u", fs=1).y[0, 0] == U[0]


def test_a_tdms_step_that_is_set_after_the_samples(path):
    nptdms = pytest.importorskip("nptdms")
    tdms(path, wf_increment=1.0)
    with nptdms.TdmsWriter(path, "a") as file:
        file.write_segment([nptdms.ChannelObject("g", "y", Y[:0], {"wf_increment": 0.002})])
    assert read(path, output="y").fs == 500


def test_uff_lines_may_end_in_a_carriage_return_alone(path):
    plain = read(file := uff(path), **BOTH)
    file.write_bytes(b"\r".join(file.read_bytes().splitlines()))
    np.testing.assert_array_equal(read(file, **BOTH).y, plain.y)


def test_uff_units_from_the_system_and_the_codes(path):
    source = "uff_164_millimetres.uff"
    record = read(uff(path, source=source), **BOTH)
    assert record.input_units + record.output_units == ("mN", "mm/s^2")
    record = read(uff(path, (b"D+03", b"D+00"), source=source), **BOTH)
    assert (record.input_units + record.output_units, record.notes) == (("N", "m/s^2"), ())


@pytest.mark.parametrize("end", [b" \n", b"   \r\n"])
def test_uff_lines_may_end_in_blanks(path, end):
    plain = read(uff(path), **BOTH)
    padded = read(uff(path, (b"\n", end)), **BOTH)
    np.testing.assert_array_equal(np.hstack([padded.u, padded.y]), np.hstack([plain.u, plain.y]))
    assert (padded.fs, padded.notes) == (plain.fs, ())


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_uff_names_beyond_ascii(path, encoding):
    uff(path, (b"\ny\n", "\nTräger\n".encode(encoding)))
    assert read(path, output="Träger").output_names == ("Träger",)
