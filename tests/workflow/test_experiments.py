"""Whole fits of seeded experiments, on data from SciPy's integrator.

Stage 3 only starts from stage 1, so stage 1's sampler is cut short.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, signal

import lrf_pymc as lrf
from benchmarks import common, systems
from lrf_pymc.workflow import pipeline

pytestmark = pytest.mark.slow
HARDENING = {"m": 1.0, **systems.ZOO["hardening"][0]}
FINE = systems.FINE


def fit(record, **settings):
    return common.fit(record, **{**common.SHORT, "law_draws": 400, **settings})


def recovered(result, truth, within=0.05):
    """Exactly the true terms, each close to the truth and within 3.5 posterior sd of it."""
    found = result.law.parameters
    assert (result.law.stage, set(found)) == ("refined", set(truth))
    for name, value in truth.items():
        assert abs(found[name]["mean"] - value) <= min(
            3.5 * found[name]["sd"], within * abs(value)
        ), name


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def forced(rng, n=2000, rms=3.0, fs=50.0):
    return systems.multisine(rng, n, fs, rms, (0.2, 4.0))


def respond(force, fs=50.0, **settings):
    return systems.respond([1.0], [systems.ZOO["hardening"][0]], force, fs, **settings)


@pytest.mark.parametrize("name", systems.ZOO)
def test_the_terms_of_each_system_are_selected(name, rng):
    result = fit(systems.oscillator(name, rng, n=2000).record("acceleration", 0.05, rng))
    recovered(result, {"m": 1.0, **systems.ZOO[name][0]}, within=0.1)
    assert result.law.is_linear == (name == "linear")


def test_stage_one_passes_over_a_resonance_beyond_the_sampling_rate():
    rng = np.random.default_rng(201)
    result = fit(systems.oscillator("double-well", rng, n=2000).record("acceleration", 0.05, rng))
    assert float(result.posterior["m"].mean()) == pytest.approx(1, rel=0.3)
    recovered(result, {"m": 1.0, **systems.ZOO["double-well"][0]})


def test_the_answer_does_not_depend_on_the_units(rng):
    record = respond(forced(rng)).record("acceleration", 0.05, rng)
    force, length, time = 1e4, 1e-5, 1e-3
    other = replace(record, u=record.u * force, y=record.y * length / time**2, fs=record.fs / time)
    units = {"m": time**2 / length, "z": 1 / length, "v": time / length, "z**3": length**-3}
    first, second = fit(record).law.parameters, fit(other).law.parameters
    assert set(first) == set(second) == set(units)
    for name, unit in units.items():
        assert second[name]["mean"] / (force * unit) == pytest.approx(
            first[name]["mean"], abs=0.3 * first[name]["sd"]
        )
        assert second[name]["sd"] / (force * unit) == pytest.approx(first[name]["sd"], rel=0.25)


def test_several_sensors_each_have_a_noise_and_an_offset(rng):
    truth = respond(forced(rng))
    noise, offsets = np.array([0.002, 0.6]), np.array([0.5, -2.0])
    y = (
        np.hstack([truth.displacement, truth.acceleration])
        + offsets
        + noise * rng.standard_normal((2000, 2))
    )
    y[300:340, 0] = y[rng.random(2000) < 0.05, 1] = np.nan
    result = fit(lrf.Record(truth.u, y, truth.fs, sensor=("displacement", "acceleration")))
    recovered(result, HARDENING)
    for k in (1, 2):
        for name, value in (
            (f"R[{k}]", noise[k - 1] ** 2),
            (f"sensor_offset[{k}]", offsets[k - 1]),
        ):
            found = result.law.nuisance[name]
            assert abs(found["mean"] - value) < 3.5 * found["sd"] < 0.2 * abs(value)


@pytest.mark.parametrize("response", ["absolute", "relative"])
def test_base_excitation(response, rng):
    truth = respond(forced(rng))
    ground = -truth.u
    clean = truth.acceleration[:, 0] + ground * (response == "absolute")
    record = lrf.Record(
        ground, clean + 0.3 * rng.standard_normal(2000), truth.fs, sensor="acceleration"
    )
    result = fit(record, base="acceleration", response=response)
    recovered(result, HARDENING)
    assert "per_unit_mass" in codes(result)
    assert result.simulate(record).nmse(clean) < 0.05


def test_a_shaker_whose_displacement_is_measured(rng):
    force = forced(rng)
    omega = 2 * np.pi * np.fft.rfftfreq(len(force), 1 / (50.0 * FINE))
    table = np.fft.irfft(np.fft.rfft(force) / np.maximum(omega, 1.0) ** 2)[::FINE]
    clean = respond(force).displacement[:, 0] + table
    record = lrf.Record(table, clean + 0.003 * rng.standard_normal(2000), 50.0)
    result = fit(record, base="displacement", response="absolute")
    recovered(result, HARDENING)
    assert result.simulate(record).nmse(clean) < 0.05


def test_free_decay_is_per_unit_mass(rng):
    truth = systems.respond(
        [2.0], [{"z": 200, "v": 0.8, "z**3": 2000}], np.zeros(600 * FINE), 50.0, start=[0.3, 0]
    )
    result = fit(
        replace(truth.record("displacement", 0.03, rng), u=None, input_names=(), input_units=())
    )
    recovered(result, {"m": 1.0, "z": 100, "v": 0.4, "z**3": 1000})
    assert "per_unit_mass" in codes(result)
    assert result.simulate(600, initial_state=[0.3, 0]).nmse(truth.displacement) < 0.5


def test_records_at_several_levels_share_a_law(rng, tmp_path):
    records = [
        respond(forced(rng, n, rms)).record("acceleration", 0.05, rng)
        for n, rms in ((900, 0.5), (1200, 4.0))
    ]
    result = fit(records)
    recovered(result, HARDENING)
    assert result.law.nuisance["R[2:1]"]["lower"] > 10 * result.law.nuisance["R[1:1]"]["upper"]
    assert result.simulate(records[0]).nmse(records[0].y) < 0.3


def test_a_record_sampled_a_hundred_times_faster_than_its_resonance(rng):
    recovered(
        fit(respond(forced(rng, 4000, fs=170.0), fs=170.0).record("acceleration", 0.05, rng)),
        HARDENING,
    )


def test_a_sine_sweep(rng):
    force = 1.5 * signal.chirp(np.arange(2500 * FINE) / (50.0 * FINE), 0.5, 50.0, 3.5, phi=-90)
    recovered(fit(respond(force).record("acceleration", 0.05, rng)), HARDENING)


def test_a_noisy_input_is_flagged_and_the_intervals_widen(rng):
    record = respond(forced(rng)).record("acceleration", 0.05, rng)
    result = fit(replace(record, u=record.u + 0.3 * rng.standard_normal(record.u.shape)))
    assert result.summary["instrument"]["u"]["noise"]["mean"] == pytest.approx(0.3, rel=0.1)
    assert result.law.parameters["z**3"]["sd"] > 1.5 * fit(record).law.parameters["z**3"]["sd"]


@pytest.mark.parametrize("samples", [0.3, 1.4])
def test_a_delayed_input(samples, rng):
    force = forced(rng)
    shift = round(samples * FINE)
    record = replace(
        respond(np.roll(force, shift)).record("acceleration", 0.03, rng), u=force[::FINE]
    )
    result = fit(record)
    recovered(result, HARDENING)
    assert result.law.nuisance["delay"]["mean"] == pytest.approx(shift / FINE / 50, rel=0.05)


def test_a_held_input_is_recognised(rng):
    u = 6 * rng.standard_normal(1500)
    x, y = np.zeros(2), []
    for value in u:

        def rate(x, t, value=value):
            return x[1], value - x[1] - 100 * x[0] - 1000 * x[0] ** 3

        y.append(x[0])
        x = integrate.odeint(rate, x, [0, 0.02], rtol=1e-9, atol=1e-11)[1]
    result = fit(lrf.Record(u, y + 0.002 * rng.standard_normal(1500), 50.0))
    recovered(result, HARDENING)
    assert result.law.form.hold == "zero"


def test_friction_with_no_spring(rng):
    law = {"v": 4.0, "sign(v)": 0.6}
    recovered(
        fit(systems.respond([2.0], [law], forced(rng), 50.0).record("displacement", 0.01, rng)),
        {"m": 2.0, **law},
    )


def test_hysteresis_beats_every_memoryless_law(rng):
    force = forced(rng)
    grid = np.arange(len(force)) / (50.0 * FINE)

    def rate(x, t):
        z, v, h = x
        return (
            v,
            np.interp(t, grid, force) - 0.5 * v - 50 * z - 60 * h,
            v - 12 * abs(v) * h - 4 * v * abs(h),
        )

    z = integrate.odeint(rate, np.zeros(3), grid[::FINE], rtol=1e-7, atol=1e-9)[:, 0]
    result = fit(lrf.Record(force[::FINE], z + 0.02 * z.std() * rng.standard_normal(2000), 50.0))
    recovered(result, {"m": 1.0, "z": 50, "v": 0.5, "bouc_wen": 60}, within=0.1)
    assert result.law.shapes["bouc_wen.gamma"]["mean"] == pytest.approx(12, rel=0.05)


def test_a_surface_has_bands_and_warns_when_it_extrapolates(rng):
    truth = respond(forced(rng))
    result = fit(truth.record("acceleration", 0.05, rng), law="surface(3)")
    z = np.linspace(-0.12, 0.12, 7)
    force = result.law.force(z, 0.5)
    assert np.all(
        np.abs(force.mean(axis=0) - (100 * z + 0.5 + 1000 * z**3)) < 4 * force.std(axis=0)
    )
    assert force.std(axis=0).max() < 0.1
    assert not result.simulate(0.7 * truth.u).warnings
    with pytest.warns(lrf.LrfWarning, match="extrapolates"):
        result.simulate(3 * truth.u)


@pytest.mark.parametrize("law", [None, "z + v + stops"])
def test_a_term_of_ones_own_is_selected_or_stated(law, rng):
    record = systems.oscillator("clearance", rng, n=2000).record("acceleration", 0.05, rng)
    result = fit(record, law=law, terms=[lrf.Term("stops", "max(z-0.08,0)+min(z+0.08,0)")])
    recovered(result, {"m": 1.0, "z": 100, "v": 1.0, "stops": 120})


def test_a_wrong_law_leaves_a_residual_force_and_wider_intervals(rng):
    truth = respond(forced(rng))
    record = truth.record("acceleration", 0.05, rng)
    wrong, right = fit(record, law="z + v").law, fit(record, law="z + v + z**3").law
    assert wrong.checks["unexplained"][0] > 0.03 > 0.003 > right.checks["unexplained"][0]
    assert wrong.parameters["v"]["sd"] > 5 * right.parameters["v"]["sd"]


def test_a_long_record_is_searched_on_a_window_and_refined_whole(rng, monkeypatch):
    monkeypatch.setattr(pipeline, "WINDOW", 1000)
    result = fit(respond(forced(rng, 3000)).record("acceleration", 0.05, rng))
    recovered(result, HARDENING)
    assert result.law.extras["filtered"].sizes["time"] == 3000


def test_a_chain_is_localised(fitted_chain, chain_truth):
    _, laws, truth = chain_truth
    for element, law in zip(fitted_chain.summary["elements"], laws, strict=True):
        assert element["nonlinear"] == (element["support"] > 0.5) == ("z**3" in law)
        assert {n: p["mean"] for n, p in element["parameters"].items()} == pytest.approx(
            law, rel=0.05
        )
    run = fitted_chain.simulate(truth.u, draws=16)
    assert np.all(
        np.mean((run.z.mean - truth.displacement) ** 2, axis=0)
        < 1e-3 * truth.displacement.var(axis=0)
    )


def test_the_papers_silverbox(public_data):
    def rows(which):
        return lrf.read(
            public_data / "silverbox/SNLS80mV.mat", input="V1", output="V2", fs=610.35, rows=which
        )

    result, test = fit(rows("49278:52350"), study="silverbox", draws=50, tune=100), rows("0:40500")
    assert (
        common.simulate(replace(result, law=result.regression), test, draws=32).rmse(test.y)
        < 1.6e-3
    )
    assert common.simulate(result, test, draws=16).rmse(test.y) < 0.5e-3


def test_a_given_law_on_a_clean_record_with_no_spring(public_data, tmp_path):
    settings = {"input": "vir", "output": "qm", "fs": 1000.0, "scale": {"vir": "gtau"}}
    record = lrf.read(public_data / "emps/DATA_EMPS.mat", rows="0:12500", **settings)
    result = lrf.load(fit(record, study="emps", law="1 + v + sign(v)").save(tmp_path / "run"))
    found = {name: value["mean"] for name, value in result.law.parameters.items()}
    authors = {"m": 95.1089, "v": 203.5034, "sign(v)": 20.3935, "1": -3.1648}
    assert found == pytest.approx(authors, rel=0.15)
    # Each draw drifts its own way, so the mean of a few errs by anything from 3 to 7 mm.
    assert result.simulate(record).rmse(record.y) < 6.5e-3
    assert (tmp_path / "run" / "report.html").exists()
