"""Flaws in the other situations that a fit covers, and what a user may say about them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, signal

import lrf_pymc as lrf
from benchmarks import common, systems
from benchmarks.systems import FINE

pytestmark = pytest.mark.slow
FS, ROWS = 50.0, 2000
LAW = systems.ZOO["hardening"][0]
TRUTH = {"m": 1.0, **LAW}


def fit(record, **settings):
    return common.fit(record, **common.SHORT, **settings)


def noisy(y, rng, share=0.02):
    return y + share * y.std(axis=0) * rng.standard_normal(y.shape)


def assert_right(result, truth=TRUTH):
    found = result.law.parameters
    assert set(found) == set(truth)
    for key, value in truth.items():
        assert abs(found[key]["mean"] - value) <= min(0.05 * value, 4 * found[key]["sd"]), key


def told(result, channel, key):
    reading = result.summary["instrument"][channel][key]
    return reading["mean"] if isinstance(reading, dict) else reading


def finely(rng, rows=ROWS):
    """The force and the acceleration on the fine grid, where an analogue filter can act."""
    force = systems.multisine(rng, rows, FS, 3.0, (0.2, 4.0))
    motion = systems.respond([1.0], [LAW], signal.resample(force, len(force) * FINE), FS * FINE)
    return force, motion.acceleration[:, 0]


def analogue(x, order, corner, kind):
    return signal.sosfilt(signal.butter(order, corner, kind, fs=FS * FINE, output="sos"), x)


@pytest.fixture(scope="module")
def mixed():
    """A reversed, AC-coupled and late sensor: a fit, a new record, and that record's truth."""
    rng, records = np.random.default_rng(0), []
    for _ in range(2):
        force, true = finely(rng)
        reading = -np.append(np.zeros(53), analogue(true, 2, 0.45, "high"))[: len(true)]
        y = noisy(reading[::FINE], rng)
        records.append(lrf.Record(force[::FINE], y, FS, "acceleration", output_units="m/s²"))
    return fit(records[0]), records[1], reading[::FINE], true[::FINE]


def test_three_flaws_at_once(mixed):
    result = mixed[0]
    assert_right(result)
    found = [
        told(result, "y", key) for key in ("polarity", "high_pass", "high_pass_order", "delay")
    ]
    assert found == pytest.approx([-1, 0.45, 2, 53 / FINE / FS], rel=0.03)
    assert not {"delay", "high_pass"} & set(result.law.parameters)


def test_a_simulation_gives_the_reading_and_the_true_motion_beside_it(mixed):
    result, record, reading, true = mixed
    run = common.simulate(result, record)
    assert run.nmse(reading) < 0.01
    assert np.std(run.true.mean - true) < 0.01 * true.std()
    assert 0.9 < np.mean((run.lower < record.y[:, 0]) & (record.y[:, 0] < run.upper)) < 0.99
    late = common.simulate(result, record[500:], settle=record.y[500:700])
    assert late.nmse(reading[500:], skip=200) < 0.01


def test_the_flaws_are_stored_and_shown(mixed, tmp_path):
    result, record = mixed[:2]
    again = lrf.load(result.save(tmp_path))
    assert again.summary == result.summary
    np.testing.assert_array_equal(again.model.record.y, result.model.record.y)
    np.testing.assert_allclose(*(common.simulate(x, record).mean for x in (again, result)))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Quality: good" in page and "could not be drawn" not in page
    for text in (page, repr(again), again._repr_html_()):
        assert "has a high-pass at 0.4" in text and "has its sign reversed" in text


def test_the_report_replays_the_law_on_the_mended_record(mixed):
    from lrf_pymc.workflow import figure_data

    result = mixed[0]
    error = figure_data.replay(result) - result.model.record.y
    assert np.nanstd(error) < 0.03 * np.nanstd(result.model.record.y)


def test_a_refit_under_other_priors_keeps_the_flaws(mixed):
    found = lrf.sensitivity(mixed[0], sets=1, workers=1, progressbar=False).to_dict()
    assert abs(found["parameters"]["law"]["z**3"]["largest_shift"]) < 1


def test_stated_flaws_are_taken_as_given_and_forbidden_ones_are_not_found(mixed):
    record = mixed[0].records[0]
    stated = {"polarity": -1, "delay": 53 / FINE / FS, "high_pass": 0.45, "high_pass_order": 2}
    result = fit(record, instrument={"auto": False, "y": stated})
    assert_right(result)
    assert result.summary["instrument"]["y"]["high_pass"]["sd"] == 0
    result = fit(record, law="z + v + z**3", instrument={"high_pass": False})
    assert "high_pass" not in result.summary["instrument"]["y"] and result.quality != "good"


def test_with_every_flaw_forbidden_a_reversed_sensor_makes_a_poor_fit(mixed):
    result = fit(mixed[0].records[0][:800], law="z + v + z**3", instrument=False)
    assert (result.summary["instrument"], result.quality) == ({}, "poor")


@pytest.mark.parametrize("rows", [1.0, 2.4])
def test_a_held_input_that_acts_late(rows):
    rng = np.random.default_rng(1)
    u = signal.lfilter([1.0], [1, -0.7], 3 * rng.standard_normal(1000))
    x, whole = np.zeros((len(u), 2)), int(rows)
    held = np.append(np.zeros(whole + 1), u)

    def rate(state, t, force):
        return state[1], force - 100 * state[0] - state[1] - 1000 * state[0] ** 3

    for row in range(len(u) - 1):
        state = x[row]
        for force, share in ((held[row], rows - whole), (held[row + 1], 1 + whole - rows)):
            state = integrate.odeint(rate, state, (0, share / FS), (force,), rtol=1e-9)[1]
        x[row + 1] = state
    result = fit(lrf.Record(u, noisy(x[:, 0], rng, 0.01), FS), hold="zero")
    assert_right(result)
    assert told(result, "y", "delay") * FS == pytest.approx(rows, abs=0.02)


@pytest.mark.parametrize("flaw", ["high_pass", "hum", "outliers", "drift"])
def test_a_flaw_of_the_force_cell(flaw):
    rng = np.random.default_rng(2)
    force, true = finely(rng)
    u, time = force[::FINE].copy(), np.arange(ROWS) / FS
    if flaw == "high_pass":
        u = analogue(force, 1, 0.1, "high")[::FINE]
    elif flaw == "hum":
        u += np.sin(2 * np.pi * 2.31 * time)
    elif flaw == "outliers":
        u[rng.choice(np.arange(50, ROWS - 50), 5)] += 20
    else:
        u += 3 * (time / time[-1] - 0.5)
    result = fit(lrf.Record(u, noisy(true[::FINE], rng), FS, "acceleration"))
    assert_right(result)
    assert flaw in result.summary["instrument"]["u"]


def test_a_noisy_force_that_depends_on_the_response_leaves_no_bias(monkeypatch):
    """A shaker's armature and its drag take up part of the commanded force."""
    # This fit turns to NUTS, which would take minutes. Shorter chains show a bias as well.
    monkeypatch.setattr("lrf_pymc.refinement.nuts.affordable", lambda posterior: 4000)
    rng = np.random.default_rng(3)
    command = systems.multisine(rng, 4000, FS, 6.0, (0.2, 4.0))
    motion = systems.respond([1.3], [LAW | {"v": 5.0}], command, FS)
    acceleration = motion.acceleration[:, 0]
    force = motion.u - 0.3 * acceleration - 4.0 * motion.velocity[:, 0]
    result = fit(lrf.Record(noisy(force, rng, 0.1), noisy(acceleration, rng), FS, "acceleration"))
    assert_right(result)
    assert told(result, "u", "noise") == pytest.approx(0.1 * force.std(), rel=0.1)


def test_each_sensor_of_a_chain_has_its_own_flaws():
    rng = np.random.default_rng(4)
    masses, laws, motion = systems.chain(2, ["cubic"], rng, n=ROWS)
    record = motion.record("acceleration", 0.02, rng)
    y = record.y * [1, -1]
    y[:, 0] += np.sin(2 * np.pi * 60.03 * record.time)
    y[:, 1] = np.append(np.zeros(3), y[:-3, 1])
    result = fit(replace(record, y=y), mass=masses, forced=[1])
    assert [set(each["parameters"]) for each in result.law.elements] == list(map(set, laws))
    first, second = record.output_names
    assert told(result, first, "hum") == pytest.approx(60.03, abs=0.01)
    assert told(result, second, "polarity") == -1
    assert told(result, second, "skew") * FS == pytest.approx(3, abs=0.02)


def test_records_share_a_reversal_and_each_has_its_own_outliers():
    rng = np.random.default_rng(5)
    records = [
        systems.oscillator("hardening", rng, 1000).record("velocity", 0.02, rng) for _ in "ab"
    ]
    spiked = records[1].y.copy()
    spiked[[200, 500, 700]] += 5.0
    result = fit([replace(records[0], y=-records[0].y), replace(records[1], y=-spiked)])
    assert_right(result)
    assert result.summary["instrument"] == {"y": {"polarity": -1, "outliers": 3}}


def test_a_reversed_sensor_on_a_shaken_base():
    rng = np.random.default_rng(6)
    motion = systems.oscillator("hardening", rng, ROWS)
    y = noisy(motion.acceleration[:, 0] - motion.u, rng)
    result = fit(
        lrf.Record(-motion.u, -y, FS, "acceleration"), base="acceleration", response="absolute"
    )
    assert_right(result)
    assert result.summary["instrument"] == {"y": {"polarity": -1}}


def test_an_input_that_did_not_drive_the_response_makes_a_poor_fit():
    rng = np.random.default_rng(7)
    one, other = (systems.oscillator("linear", rng, 1000) for _ in "ab")
    result = fit(replace(one.record("velocity", 0.02, rng), u=other.u[:, None]), law="z + v")
    (message,) = (finding.message for finding in result.findings if finding.code == "poor")
    assert result.quality == "poor" and "check the channels" in message
