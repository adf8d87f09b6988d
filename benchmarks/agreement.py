"""How closely the fast paths follow the square-root filter, on seeded random chains."""

import numpy as np

from benchmarks.common import publish, table
from benchmarks.speed_models import SENSORS, chain, record
from lrf_pymc.kalman.likelihood import value_and_gradient

CASES, STEPS = 2500, 2000


def difference(found, expected, steps):
    """Relative differences in the value, and in the gradient by each matrix's largest entry."""
    # The value's terms have either sign, so their sum may be near zero by chance.
    value = abs(found[0] - expected[0]) / max(abs(expected[0]), steps)
    pairs = zip(found[1:9], expected[1:9], strict=True)
    return value, max(np.abs(a - b).max(initial=0.0) / np.abs(b).max(initial=1.0) for a, b in pairs)


def sensitivity(model, u, y, expected):
    """The `difference` that the last bit of its arguments makes to the square-root filter."""
    rng, found = np.random.default_rng(0), []
    for _ in range(3):
        nudged = [x * (1 + 2.0**-52 * rng.choice([-1, 1], x.shape)) for x in (*model, u, y)]
        found.append(difference(value_and_gradient(*nudged, False), expected, len(y)))
    return np.max(found, axis=0)


def case(seed):
    rng = np.random.default_rng(seed)
    masses, noise = int(rng.integers(1, 5)), 10 ** rng.uniform(-12, 0)
    outputs = int(rng.integers(1, masses + 1))
    model = chain(
        masses,
        int(rng.integers(1, 3)),
        rng.choice(SENSORS),
        outputs,
        noise,
        ell=10 ** rng.uniform(-3, 0),
        initial_sd=rng.choice([0.0, 1.0, 10.0]),
    )
    u, y = record(model, STEPS, rng.choice([0.0, 0.05]), seed)
    found, expected = (value_and_gradient(*model, u, y, fast) for fast in (True, False))
    decades = np.log10(np.nanmax(np.abs(y)) / np.sqrt(noise))
    slow = found[-1] == STEPS
    return decades, slow, *difference(found, expected, STEPS), *sensitivity(model, u, y, expected)


def main():
    results, rows = np.array([case(seed) for seed in range(CASES)]), []
    bands = {"under 60": (-np.inf, 3), "60 to 100": (3, 5), "over 100": (5, np.inf)}
    for label, (low, high) in bands.items():
        band = results[(low <= results[:, 0]) & (results[:, 0] < high)]
        _, slow, value, gradient, _, last_bit = band.T
        rows.append([label, len(band), int(slow.sum()), f"{value.max():.0e}"])
        for each in (gradient, last_bit):
            rows[-1].append(f"{np.sum(each > 1e-9)} ({each.max():.0e})")
    header = ["Peak over noise (dB)", "Models", "No fast path", "Value, worst"]
    header += ["Gradients over 1e-9 (worst)", "The same, from the last bit"]
    publish("performance.md", "agreement", table(header, rows))


if __name__ == "__main__":
    main()
