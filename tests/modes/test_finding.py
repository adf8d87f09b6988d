"""Which modes a record is taken to have, before any law."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import lrf_pymc as lrf
from lrf_pymc.dynamics import band
from lrf_pymc.dynamics.instruments import survey
from lrf_pymc.dynamics.instruments.delay import DELAY
from lrf_pymc.dynamics.instruments.hum import Hum
from lrf_pymc.dynamics.modes import Resonance, reading, start
from lrf_pymc.dynamics.modes.given import Given
from lrf_pymc.workflow import experiment, modal
from lrf_pymc.workflow.study import Study

RIGS = Path(__file__).parents[1] / "instruments" / "rigs"
FS, FINE = 500.0, 16
PLACES = {"forced": [1], "measured": [1, 2]}
#: The frequency, damping ratio, input gain and second sensor's gain of each mode.
MODES = np.array([(11.0, 0.02, 0.5, -0.8), (29.0, 0.01, -0.7, 1.6), (60.0, 0.012, 0.9, 0.5)])


def linear(kind="forced", sensor="acceleration", seed=0, rows=6000, late=0):
    rng, order = (
        np.random.default_rng(seed),
        ("displacement", "velocity", "acceleration").index(sensor),
    )
    u = signal.resample(rng.standard_normal(rows // 2), rows * FINE)
    if kind in ("hammer", "decay"):
        u = np.exp(-0.5 * ((np.arange(len(u)) - 20 * FINE) / (1.5 * FINE)) ** 2)
    y = np.zeros((len(u), 2))
    for frequency, ratio, gain, shape in MODES:
        omega = 2 * np.pi * frequency
        system = [gain] + [0] * order, [1, 2 * ratio * omega, omega**2]
        numerator, denominator, _ = signal.cont2discrete(system, 1 / FS / FINE, "foh")
        y += np.outer(signal.lfilter(numerator[0], denominator, u), [1, shape])
    y = np.roll(y, late * FINE, axis=0)[::FINE]
    y += 0.01 * y.std(axis=0) * rng.standard_normal(y.shape)
    if kind in ("decay", "ambient"):
        return lrf.Record(None, y[40:], FS, sensor)
    return lrf.Record(u[::FINE], y, FS, sensor)


def read(record, **settings):
    study = Study().override(**settings)
    layout, record = experiment.layout_of(study, [record]), experiment.modelled(study, None, record)
    seen, found = modal.poles([record], survey.look([record], layout, {}), study, layout)
    return found and start.structure([seen.mended(record, 0)], layout, found)


def frequencies(modes):
    return sorted({part.mode.frequency for part in modes.parts})


@pytest.mark.parametrize("sensor", ["displacement", "velocity", "acceleration"])
@pytest.mark.parametrize("kind", ["forced", "hammer", "decay"])
def test_a_linear_structure_gives_its_modes_and_their_gains(kind, sensor):
    found = read(linear(kind, sensor))
    assert frequencies(found) == pytest.approx(MODES[:, 0], rel=2e-3)
    for part in found.parts:
        _, ratio, gain, shape = MODES[np.argmin(np.abs(MODES[:, 0] - part.mode.frequency))]
        (key,) = part.sensor_gains.values()
        gain, shape = (gain * shape, 1 / shape) if part.mode.output else (gain, shape)
        assert (part.mode.damping_ratio, found.point[key]) == pytest.approx((ratio, shape), rel=0.1)
        if kind != "decay" and isinstance(part, Resonance):
            assert found.point[part.input_gains[0]] == pytest.approx(gain, rel=0.1)
        elif kind != "decay":
            assert part.push / found.inertia == pytest.approx(gain, rel=0.1)


def test_an_ambient_record_gives_its_frequencies():
    found = read(linear("ambient", "velocity", rows=20_000), instrument=False)
    assert frequencies(found) == pytest.approx(MODES[:, 0], rel=0.01)


def test_a_late_sensor_is_told_from_the_signs_of_the_gains():
    assert read(linear(late=3)).point[DELAY] == pytest.approx(3 / FS, rel=0.1)


def test_stage_one_is_shown_one_mode_with_unit_gains():
    record = linear(sensor="velocity")
    found = read(record)
    own, u = found.own, found.alone.u[:, 0]
    system = [1 / found.inertia, 0], [1, 2 * own.damping_ratio * own.omega, own.omega**2]
    fine = signal.resample(u, FINE * len(u))
    expected = signal.lsim(system, fine[:24000], np.arange(24000) / FS / FINE)[1][::FINE]
    for column in found.alone.y[: len(expected)].T:
        assert np.std(column - expected) < 0.05 * expected.std()


@pytest.mark.parametrize("path", sorted(RIGS.glob("*.gz")), ids=lambda path: path.name)
def test_no_flaw_and_no_nonlinearity_passes_for_a_mode(path):
    name = path.name.removesuffix(".csv.gz")
    sensor = "displacement" if name in ("drifting", "stick-slip", "pendulum") else "acceleration"
    found = read(
        lrf.read(path, input=None if name == "pendulum" else "u", output="y", sensor=sensor)
    )
    assert (found and round(frequencies(found)[1])) == (41 if name == "second-mode" else None)


@pytest.mark.parametrize(("third", "count"), [(3.0, None), (3.1, 2)])
def test_a_harmonic_of_a_decay_is_no_mode(third, count):
    t, rng = np.arange(5000) / FS, np.random.default_rng(0)
    size, phase = np.exp(-0.5 * t), 2 * np.pi * 10 * t
    y = size * np.cos(phase) + 0.2 * size**3 * np.cos(third * phase) + 1e-3 * rng.normal(size=5000)
    found = read(lrf.Record(None, y, FS))
    assert (found and len(found.parts)) == count


def test_the_user_may_count_the_modes_or_give_a_band():
    record = linear()
    assert read(record, modes=1) is None
    assert len(read(record, modes=2).parts) == 2
    assert frequencies(read(record, band=(20, 40))) == pytest.approx([29.0], rel=2e-3)


def test_a_band_keeps_its_own_frequencies_as_they_were():
    t = np.arange(4000) / FS
    y = np.sin(2 * np.pi * np.outer(t, [3, 25, 90]) + 1)
    y[2000, 0] = np.nan
    limited = band.limited(lrf.Record(y[:, 1] + y[:, 2], y.sum(axis=1), FS), (15, 35))
    expected = np.sin(2 * np.pi * 25 * limited.time + 1)
    assert limited.fs == FS / 4 and np.isnan(limited.y).sum() == 1
    assert limited.u[:, 0] == pytest.approx(expected, abs=2e-3)
    assert limited.y[:350, 0] == pytest.approx(expected[:350], abs=2e-3)


def test_a_blow_at_the_first_row_keeps_its_impulse():
    record = linear("hammer")[17:]
    limited = band.limited(record, (0, 40))
    assert limited.start < record.start
    assert limited.u.sum() * limited.dt == pytest.approx(record.u.sum() * record.dt, rel=1e-3)


@pytest.mark.parametrize("edges", [(300, 400), (0.01, 40)])
def test_a_band_that_the_record_cannot_resolve_is_refused(edges):
    with pytest.raises(lrf.LrfError, match="does not resolve the band"):
        band.limited(linear(), edges)


def test_matrices_give_the_modes_of_a_chain_and_match_them_by_shape():
    joints = np.eye(3) - np.eye(3, k=-1)
    frequencies, shapes = Given.solved(2 * np.eye(3), 800 * joints.T @ joints)
    exact = 2 * 20 * np.sin((2 * np.arange(3) + 1) * np.pi / 14) / (2 * np.pi)
    assert frequencies == pytest.approx(exact) and 2 * shapes.T @ shapes == pytest.approx(np.eye(3))
    close = Given(np.array([10.0, 10.5, 30.0]), shapes, (1,), (1, 3), None)
    assert close.matched([10.1, 10.4, 60.0], shapes[[0, 2]].T[[1, 0, 2]]) == [1, 0, None]


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"band": (40, 20)}, "lowest frequency and then the highest"),
        ({"band": (20, 40), "initial_state": [0, 0]}, "no known first state"),
        ({"modes": 2, "masses": 2, "forced": [1]}, "no layout of masses"),
        ({"shapes": np.eye(2)}, "in one way"),
        ({"shapes": [[1, 2], [3]], "frequencies": [1, 2]}, "rows of one length"),
        ({"shapes": np.eye(2), "frequencies": [1, 2]}, "at which point"),
        ({"shapes": np.eye(2), "frequencies": [1], **PLACES}, "1 frequencies and 2 shapes"),
        ({"shapes": [[1.0]], "frequencies": [11], **PLACES}, "names no point"),
        ({"mass_matrix": np.eye(2), "stiffness_matrix": [[2, -1], [0, 1]], **PLACES}, "symmetric"),
        (
            {"mass_matrix": np.ones((2, 2)) - np.eye(2), "stiffness_matrix": np.eye(2), **PLACES},
            "positive",
        ),
        ({"shapes": np.eye(2), "frequencies": [1000, 2000], **PLACES}, "none of the structure's"),
    ],
)
def test_a_structure_that_cannot_be_is_refused_with_its_cure(settings, says):
    with pytest.raises(lrf.LrfError, match=says):
        lrf.identify(linear(rows=1000), progressbar=False, **settings)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("error")
def test_no_odd_record_trips_the_survey(seed):
    rng = np.random.default_rng(seed)
    for rows in (32, 33, 64, 257):
        t = np.arange(rows)
        kinds = [
            rng.normal(size=rows),
            np.sin(rng.uniform(0.05, 3) * t),
            t,
            t == 9,
            t > 20,
            (-1) ** t,
        ]
        u, *y = (1.0 * kinds[kind] for kind in rng.integers(len(kinds), size=3))
        record = lrf.Record(
            u if seed % 2 else None, np.transpose(y) * 10.0 ** rng.integers(-9, 9), FS
        )
        found = reading.plain_poles([record], None, None)
        assert found is None or np.all((found.poles.real < 0) & (found.poles.imag < np.pi * FS))


@pytest.mark.parametrize(("edges", "heard"), [((0, 35), False), ((0, 55), True)])
def test_hum_counts_only_inside_a_band(edges, heard):
    record = linear()
    hum = 10 * record.y.std(axis=0) * np.sin(2 * np.pi * 50 * record.time)[:, None]
    record = lrf.Record(record.u, record.y + hum, FS, "acceleration")
    layout = experiment.layout_of(Study(), [record])
    seen = survey.look([band.limited(record, edges)], layout, {})
    kept = modal.within(seen, edges, [record], {})
    before, after = (any(isinstance(x.part, Hum) for x in s.sightings) for s in (seen, kept))
    assert (before, after) == (True, heard)
