"""Each flaw's equations against SciPy, and its detection in samples that are known to have it."""

import numpy as np
import pytest
from scipy import signal

import lrf_pymc as lrf
from benchmarks import systems
from lrf_pymc.dynamics import NOISE, RESIDUAL
from lrf_pymc.dynamics.instruments import alignment, filters, survey
from lrf_pymc.dynamics.instruments.delay import DELAY, Delay
from lrf_pymc.dynamics.instruments.input_noise import noise_in
from lrf_pymc.dynamics.instruments.outliers import spikes
from lrf_pymc.dynamics.layout import place
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.workflow import wishes
from lrf_pymc.workflow.study import Study
from tests.refinement import rigs

FS = 50.0


@pytest.fixture(scope="module")
def linear():
    return rigs.problem(lambda z, v: 100 * z + v, noise=1e-3)


def response(problem, part, values):
    """Of the true linear law behind `part`. So much noise is claimed that no sample corrects it."""
    form, (start,) = rigs.candidate(problem, "0 + z + v")
    layout, form = form.layout, form.changed([part])
    start |= {rigs.force(problem, name).coefficient: x for name, x in (("z", 100), ("v", 1))}
    start |= {NOISE.at(layout, 0): 1e12, RESIDUAL.at(layout, 0): 1e-9, **values}
    posterior = Posterior(problem, form, 2, near=start)
    return posterior.predictions(posterior.coordinates(start), 0)[0][500:, 0]


def through(problem, transfer):
    """The steady response of SciPy's motion to a transfer function. The force is periodic, so
    the motion's second half and its continuation are given by the force's spectrum."""
    u = problem.data.records[0].u[:, 0]
    s = 2j * np.pi * np.fft.rfftfreq(len(u), 1 / FS)[1:]
    spectrum = np.fft.rfft(u)[1:] / (s**2 + s + 100) * transfer(s)
    return np.fft.irfft(np.append(0, spectrum))[500:]


def assert_close(ours, theirs):
    assert np.std(ours - theirs) < 0.01 * theirs.std()


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("kind", "band", "corner"),
    [
        (filters.HighPass, "high", 0.6),
        (filters.LowPass, "low", 5.0),
        (filters.InputLowPass, "low", 5.0),
    ],
)
def test_a_filter_is_scipys_butterworth(linear, kind, band, corner, order):
    part = kind(linear.estimate.layout, 0, order)
    b, a = signal.butter(order, 2 * np.pi * corner, band, analog=True)
    b, a = (a, b) if part.on_input else (b, a)
    expected = through(linear, lambda s: np.polyval(b, s) / np.polyval(a, s))
    assert_close(response(linear, part, {part.parameters[0]: corner})[:-20], expected[:-20])


@pytest.mark.parametrize("rows", [0.3, -0.4, 2.6])
def test_a_delay_is_a_turn_of_the_phase(linear, rows):
    found = response(linear, Delay(linear.estimate.layout), {DELAY: rows / FS})
    assert_close(found, through(linear, lambda s: np.exp(-s * rows / FS)))


@pytest.fixture(scope="module", params=systems.SENSORS)
def record(request):
    rng = np.random.default_rng(0)
    return systems.oscillator("hardening", rng).record(request.param, 0.02, rng)


def layout_of(record):
    return place(1, ((0, 1),), 1, record.sensors)


def sighted(record, y=None, u=None):
    y, u = record.y[:, 0] if y is None else y, record.u if u is None else u
    seen = survey.look([lrf.Record(u, y, FS, record.sensor)], layout_of(record), {})
    return {str(each.part): each for each in seen.sightings if each.sure}


def test_a_clean_record_shows_nothing(record):
    assert sighted(record) == {}
    assert alignment.matches(record, layout_of(record)) == [(1, 0.0)]


@pytest.mark.parametrize(("sign", "lag"), [(-1, 0), (1, 4), (-1, 17), (1, 290), (1, -9)])
def test_polarity_and_delay_are_told_apart(record, sign, lag):
    late = lrf.Record(record.u, sign * np.roll(record.y, lag, axis=0), FS, record.sensor)
    (match,) = alignment.matches(late, layout_of(record))
    assert match == (sign, pytest.approx(lag, abs=1))


def test_spikes_are_found_up_to_the_ends(record):
    y, rows = record.y[:, 0].copy(), [3, 700, 1500, 1503, 2994]
    y[rows] += 2 * y.std()
    assert np.flatnonzero(spikes(y)).tolist() == rows


def test_a_small_drift_is_taken_out_of_a_rate(record):
    y = record.y[:, 0]
    wave = 0.1 * y.std() * np.sin(8 * record.time / record.time[-1])
    seen = sighted(record, y + wave)
    if record.sensor == "displacement":
        assert seen == {}
    else:
        assert np.std(seen["wandering drift"].error - wave) < 0.25 * wave.std()


def test_aliased_mains_hum_is_given_its_own_frequency(record):
    y = record.y[:, 0]
    hum = 0.1 * y.std() * sum(np.sin(2 * np.pi * 59.93 * n * record.time + n) for n in (1, 2))
    seen = sighted(record, y + hum)["hum"]
    assert (seen.part.order, next(iter(seen.values.values()))) == (
        2,
        pytest.approx(59.93, abs=2e-3),
    )
    assert np.std(seen.error - hum) < 0.1 * hum.std()


def hums(u, y, fs):
    record = lrf.Record(u, y, fs)
    seen = survey.look([record], place(1, ((0, 1),), record.u.shape[1], record.sensors), {})
    return [each.part.on_input for each in seen.sightings if each.part.setting == "hum"]


@pytest.mark.parametrize("decay", [0.0, 0.06])
def test_a_decay_where_the_mains_would_alias_to_is_no_hum(decay):
    time, rng = np.arange(2400) / 30.5, np.random.default_rng(0)
    y = np.exp(-decay * time) * np.sin(2 * np.pi * 1.1 * time) + 0.01 * rng.standard_normal(2400)
    assert hums(np.empty((2400, 0)), y, 30.5) == [False] * (decay == 0)


def resonance(rng, frequency, damping, rows=4000, fs=500.0):
    """A white force, and one mode's response to it with a variance of 1."""
    u, pole = rng.standard_normal(2 * rows), np.exp(2 * np.pi * frequency * (1j - damping) / fs)
    y = signal.lfilter([0, 1], np.poly([pole, pole.conj()]).real, u)[rows:]
    return u[rows:], y / y.std()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("frequency", [50.2, 59.7])
def test_a_sharp_mode_at_the_frequency_of_the_mains_is_no_hum(frequency, seed):
    rng = np.random.default_rng(seed)
    u, y = resonance(rng, frequency, 1e-3)
    # In the second output, noise buries all of the mode but its peak.
    noise = [0.02, 3.0] * rng.standard_normal((len(y), 2))
    assert hums(u, y[:, None] + noise, 500.0) == []


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("frequency", [31.0, 46.0, 64.0])
def test_hum_is_seen_inside_the_band_of_the_force(frequency, seed):
    rng = np.random.default_rng(seed)
    u, y = resonance(rng, frequency, 0.05)
    y += 3 * np.sin(2 * np.pi * 49.93 * np.arange(len(y)) / 500 + seed)
    assert hums(u, y + 1e-3 * rng.standard_normal(len(y)), 500.0) == [False]


def test_the_force_of_a_sine_test_is_no_hum():
    phase, noise = np.arange(2000) / 20, 0.01 * np.random.default_rng(0).standard_normal((2, 2000))
    assert hums(np.sin(phase) + noise[0], np.cos(phase) + noise[1], 250.0) == []


def test_clipped_samples_are_hidden(record):
    limit = np.quantile(np.abs(record.y), 0.95)
    seen = sighted(record, record.y.clip(-limit, limit))["clipping"]
    np.testing.assert_array_equal(np.isnan(seen.error), np.abs(record.y[:, 0]) >= limit)


def test_the_step_of_quantisation_is_measured(record):
    step = 0.1 * record.y.std()
    seen = sighted(record, step * np.round(record.y / step))["quantisation"]
    assert list(seen.values.values()) == pytest.approx([step])


def test_noise_on_the_input_is_measured_and_mostly_removed(record):
    noise = 0.3 * np.random.default_rng(1).standard_normal(len(record))
    seen = sighted(record, u=record.u[:, 0] + noise)["input noise"]
    assert list(seen.values.values()) == pytest.approx([0.3], rel=0.05)
    assert np.std(seen.error - noise) < 0.5 * 0.3


def test_a_hammers_pulse_survives_the_removal_of_noise():
    rng, pulse = np.random.default_rng(0), np.zeros(2000)
    pulse[100:107] = 100 * np.hanning(7)
    u = pulse + rng.standard_normal(2000)
    left = u - noise_in(u, 1.0, np.zeros((2000, 1))) - pulse
    assert np.abs(left[100:107]).max() < 4 and left.std() < 0.3


def wished(table, record):
    return wishes.of(Study().override(instrument=table), record, layout_of(record))


def test_a_bare_key_states_of_the_outputs_and_forbids_everywhere(record):
    found = wished({"high_pass": 0.7, "hum": False, "u": {"low_pass_order": 2}}, record)
    assert found == {
        ("high_pass", False, 0): (0.7, None),
        ("hum", False, 0): (False, None),
        ("hum", True, 0): (False, None),
        ("low_pass", True, 0): (None, 2),
    }


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"highpass": 1.0}, "did you mean high_pass"),
        ({"accel": {"hum": True}}, "names the channel 'accel'.*use 'u', 'y'"),
        ({"polarity": 2}, "1 or -1"),
        ({"low_pass": -5.0}, "a positive number"),
        ({"low_pass_order": 5}, "one of 1, 2, 3, 4"),
        ({"outliers": 3}, "true or false"),
        ({"u": {"coloured_noise": True}}, "does not apply to 'u'"),
        ({"hum": "50 Hz"}, "hum as a plain number"),
        ({"y": {"delay": np.nan}}, "delay as a plain number"),
        ("none", "a table of flaws"),
        ({"delay": 1000}, "over half the record"),
        ({"clipping": 1e-6}, "nearly every sample"),
    ],
)
def test_a_wish_that_cannot_be_met_names_its_cure(record, table, message):
    with pytest.raises(lrf.LrfError, match=message):
        survey.look([record], layout_of(record), wished(table, record))


def test_a_flaw_that_only_samples_can_show_is_not_named_without_them(record):
    stated = wished(dict.fromkeys(["clipping", "quantisation", "outliers"], True), record)
    assert survey.look([record], layout_of(record), stated).sightings == ()
    table = dict.fromkeys(["clipping", "quantisation", "outliers"], True)
    of_input = wished({record.input_names[0]: table}, record)
    assert survey.look([record], layout_of(record), of_input).sightings == ()
