"""A new flaw of a sensor is one class and one line. This one goes through the whole package."""

from dataclasses import replace

import numpy as np
import pytest

import lrf_pymc as lrf
from benchmarks import common, systems
from lrf_pymc.dynamics import Instrument, Kind, Prior, instruments
from lrf_pymc.dynamics.parameters import Dimension
from lrf_pymc.dynamics.parts import Step

CURVATURE = Kind("curvature", "output", Dimension(channel=-2))


class Compression(Instrument):
    step, setting = Step.OUTPUT, "compression"

    @property
    def parameters(self):
        return [CURVATURE.at(self.layout, self.channel)]

    def priors(self, sizes):
        return [Prior("normal", 0.0, 0.1 / sizes.sd[self.channel] ** 2)]

    def apply(self, assembly):
        output = assembly.outputs[self.channel]
        output.value -= self.parameters[0].node * output.value**3


@pytest.fixture
def registered():
    instruments.INSTRUMENTS.append(Compression)
    yield
    instruments.INSTRUMENTS.remove(Compression)


@pytest.mark.slow
def test_it_is_found_stored_simulated_and_reported(registered, tmp_path):
    rng = np.random.default_rng(0)
    truth = systems.oscillator("hardening", rng, n=1500)
    reading = truth.acceleration - 1e-4 * truth.acceleration**3
    clean = truth.record("acceleration", 0.0, rng)
    record = replace(clean, y=reading + 0.1 * rng.standard_normal((1500, 1)), output_units="m/s²")
    result = lrf.load(common.fit(record, **common.SHORT).save(tmp_path))

    assert result.law.ranking[0]["formula"] == "z + v + z**3 (compression)"
    assert result.law.nuisance["curvature"]["mean"] == pytest.approx(1e-4, rel=0.05)
    assert result.law.parameters["z**3"]["mean"] == pytest.approx(1000, rel=0.01)
    assert result.simulate(record).rmse(reading) < 0.1 * np.std(reading - truth.acceleration)
    assert "curvature" in result.law.idata["posterior"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "curvature" in page and "s⁴/m²" in page
