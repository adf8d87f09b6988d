import numpy as np
import pytest
from scipy import signal

from lrf_pymc.records import Record, problems
from lrf_pymc.records.health import limits

N = 4096
K = np.arange(N)


def multisine(rng, top=0.05, n=N):
    spectrum = np.exp(2j * np.pi * rng.random(n // 2 + 1)) * (np.fft.rfftfreq(n) < top)
    u = np.fft.irfft(np.r_[0, spectrum[1:]])
    return u / u.std()


def respond(u, period=60, damping=0.05):
    pole = np.exp(2 * np.pi / period * (-damping + 1j))
    y = signal.lfilter([0, 1], np.poly([pole, pole.conjugate()]).real, u)
    return y / y.std()


def nonlinear(u, spring, friction=0.0):
    z, v, path = 0.0, 0.0, []
    for force in u.tolist():
        v += 0.1 * (force - spring(z) - 0.2 * v)
        v = np.sign(v) * max(abs(v) - 0.1 * friction, 0)
        path.append(z := z + 0.1 * v)
    return np.array(path)


INPUTS = {
    "multisine": multisine,
    "periodic": lambda rng: np.tile(multisine(rng, n=256), 16),
    "white": lambda rng: rng.normal(size=N),
    "red": lambda rng: signal.lfilter([1], [1, -0.97], rng.normal(size=N)),
    "sweep": lambda rng: signal.chirp(K, 0.002, N, 0.05),
    "held": lambda rng: np.repeat(rng.normal(size=N // 8), 8),
    "binary": lambda rng: np.repeat(rng.choice([-1.0, 1.0], N // 8), 8),
    "hammer": lambda rng: np.r_[np.zeros(20), np.hanning(30), np.zeros(N - 50)],
}


def kinds(u, y, serious=True, **options):
    return {p.kind for p in problems(Record(u, y, 100, **options)) if p.serious or not serious}


@pytest.mark.parametrize("name", INPUTS)
def test_healthy_records_have_no_problem(name):
    rng = np.random.default_rng(0)
    for noise in (0, 0.01, 0.1):
        u = INPUTS[name](rng)
        y = respond(u) + noise * rng.normal(size=N)
        assert kinds(u, y, serious=False) == set()
        assert kinds(u, (y * 20).round()) == set()
        assert kinds(u[1:-1], np.diff(respond(u), 2), sensor="acceleration") == set()


@pytest.mark.parametrize("seed", range(3))
def test_decay_double_wells_and_friction_are_healthy(seed):
    rng = np.random.default_rng(seed)
    u = multisine(rng)
    wells = nonlinear(0.35 * u, lambda z: z**3 - z)
    assert wells.min() < -1 < 1 < wells.max()
    for drive, y in [
        (None, respond(1.0 * (K == 0))),
        (u, wells),
        (u, nonlinear(u, lambda z: 0, friction=0.8)),
        (np.sin(K / 30), nonlinear(np.sin(K / 30), lambda z: z, friction=0.5).round(4)),
    ]:
        for noise in (0, 0.05):
            assert kinds(drive, y + noise * y.std() * rng.normal(size=N)) == set()


def test_each_fault_is_found_alone():
    rng = np.random.default_rng(0)
    u, noise = multisine(rng), rng.normal(size=N)
    y = respond(u) + 0.02 * noise
    assert kinds(u, np.clip(y, -1.8, 1.8)) == {"clipping"}
    assert kinds(u, np.minimum(y, 0.7)) == {"clipping"}
    assert "clipping" in kinds(np.clip(u, -2, 2), y)
    assert kinds(u, y + 4 * K / N) == {"drift"}
    assert kinds(u, noise) == kinds(0 * u, y) == {"excitation"}
    assert kinds(u + 0.1 * noise[::-1], y) == {"input noise"}
    assert kinds(u + 0.002 * noise[::-1], y, serious=False) == set()
    assert kinds(u, np.where(K % 500 < 20, np.nan, y), serious=False) == {"gaps"}
    assert kinds(u, np.where(K > 1000, np.nan, y)) == {"gaps"}
    sine = np.sin(K / 10)
    assert kinds(sine, respond(sine), serious=False) == {"excitation"}
    slow = multisine(rng, top=0.005)
    assert kinds(slow, respond(slow, period=400) + 0.05 * noise, serious=False) == {"oversampling"}


def test_a_limit_holds_more_samples_than_lie_beyond_it():
    x = np.random.default_rng(0).standard_normal(40_000)
    tied = np.append(x, [-2.0] * 5)
    assert limits(tied) == {}
    assert limits(np.append(np.maximum(x, -2.0), [-7.0, -9.0])) == {-1: -2.0}
