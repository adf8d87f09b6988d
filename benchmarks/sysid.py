"""jax-sysid on one rig. `benchmarks.measured` runs this file in the peer's own environment.

The model is linear in three states, plus one hidden layer of eight units. The linear part is fitted
first, from an oscillator at the peak of the response's spectrum. Of the networks' random starts,
the one with the least training error is kept.
"""

import json
import sys
import time
from importlib import metadata
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax_sysid.models import Model
from scipy import linalg

STATES, UNITS, STARTS = 3, 8, 2


def trained(advance, start, inputs, outputs, adam, first=None):
    model = Model(STATES, 1, 1, state_fcn=advance, output_fcn=lambda x, u, params: x[:1])
    model.init(params=start, x0=first)
    model.loss(rho_x0=1e-10, rho_th=1e-10)
    model.optimization(adam_eta=1e-3, adam_epochs=adam, lbfgs_epochs=1000, iprint=-1)
    model.fit(outputs, inputs)
    return model


def misfit(model, inputs, outputs):
    runs = zip(np.reshape(model.x0, (-1, STATES)), inputs, outputs, strict=True)
    total = sum(np.sum((model.predict(x, u)[0] - y) ** 2) for x, u, y in runs)
    return np.nan_to_num(total, nan=np.inf)


def main(asked, answer):
    job, begun = json.loads(Path(asked).read_text()), time.perf_counter()
    whole = [np.vstack(side) for side in zip(*job["train"], strict=True)]
    centre, spread = whole[1].mean(), whole[1].std()

    def scaled(u, rows):
        """A decay gets an input of zeros."""
        return (u - whole[0].mean()) / whole[0].std() if whole[0].size else np.zeros((rows, 1))

    inputs = [scaled(np.array(u), len(y)) for u, y in job["train"]]
    outputs = [(np.array(y) - centre) / spread for _, y in job["train"]]
    size = 16 * len(outputs[0])
    # Radians a sample. The parameters are in units of it, so that all rigs train alike.
    turn = 2 * np.pi / size * (16 + np.argmax(np.abs(np.fft.rfft(outputs[0][:, 0], size))[16:]))

    def linear(x, u, params):
        A, B, c = params[:3]
        return x + turn * (A @ x + B @ u + c)

    def full(x, u, params):
        on_state, on_input, bias, out = params[3:]
        return linear(x, u, params) + turn * out @ jnp.tanh(on_state @ x + on_input @ u + bias)

    damping = 0.2 if whole[0].size else 0.02
    rates = np.array([[0, 1, 0], [-1, -damping, 0.01], [0, 1, -1]])
    A = (linalg.expm(turn * rates) - np.eye(STATES)) / turn
    first = [np.array([y[0, 0], (y[1, 0] - y[0, 0]) / turn, 0.0]) for y in outputs]
    start = [A, np.array([[0.0], [0.1], [0.0]]), np.zeros(STATES)]
    models = [trained(linear, start, inputs, outputs, 0, first)]
    rng = np.random.default_rng(job["seed"])
    for _ in range(STARTS):
        shapes = (UNITS, STATES), (UNITS, 1), (UNITS,)
        layer = [*(0.5 * rng.standard_normal(shape) for shape in shapes), np.zeros((STATES, UNITS))]
        models.append(
            trained(full, [*models[0].params, *layer], inputs, outputs, 200, models[0].x0)
        )
    best = min(models, key=lambda model: misfit(model, inputs, outputs))
    seconds, predictions = time.perf_counter() - begun, []
    for u, opening, rows in job["tests"]:
        u, opening = scaled(np.array(u), rows), (np.array(opening) - centre) / spread
        x = best.learn_x0(u[: len(opening)], opening, verbosity=False, LBFGS_refinement=True)
        predictions.append((centre + spread * np.ravel(best.predict(x, u)[0])).tolist())
    done = {
        "predictions": predictions,
        "seconds": seconds,
        "version": metadata.version("jax-sysid"),
    }
    Path(answer).write_text(json.dumps(done))


if __name__ == "__main__":
    main(*sys.argv[1:])
