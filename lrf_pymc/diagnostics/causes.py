"""Why a law predicts badly: the likeliest cause and its cure, from its held-out errors."""

import numpy as np
from scipy import signal

from lrf_pymc.laws.law import Law
from lrf_pymc.records import Record

_MOST = 2**18
#: An error this many times faster or slower than the motion is not of the same resonance.
_APART = 1.4
#: The shares of an output's power, and of an error's, that count as following the input.
_DRIVEN, _LINEAR = 0.3, 0.3


def _spectra(x: np.ndarray, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies, the power of `x`, and the part of it that is linear in one of the inputs."""
    x = np.nan_to_num(x - np.nanmean(x))[:_MOST]
    length = min(max(len(x) // 8, 8), 4096, len(x))
    frequency, power = signal.welch(x, record.fs, nperseg=length)
    with np.errstate(all="ignore"):
        each = [signal.coherence(u[:_MOST], x, nperseg=length)[1] for u in record.u.T]
    # Averages of so few segments are coherent by chance.
    chance = min(0.6 * length / len(x), 0.5)
    coherent = (np.nan_to_num(np.max([0 * power, *each], axis=0)) - chance) / (1 - chance)
    return frequency, power, power * coherent


def likeliest(law: Law, record: Record) -> str:
    """`record` is the one that the law's `filtered` errors are of."""
    errors = law.extras["filtered"]["held_out_error"].to_numpy()
    spectra = [_spectra(y, record) for y in record.y.T]
    incoherent = all(led.sum() < _DRIVEN * power.sum() for _, power, led in spectra)
    # A strongly nonlinear response is incoherent too, but then the law predicts most of it.
    missed = np.all(np.nanmean(errors**2, axis=0) > _DRIVEN * np.nanvar(record.y, axis=0))
    if record.u.size and incoherent and missed:
        return (
            "The input explains little of the response: check the channels (--input, --output), "
            "and look for a force that was not measured."
        )
    own = law.clock.omega / (2 * np.pi)
    for column in errors.T:
        frequency, power, led = _spectra(column, record)
        peak = frequency[1 + np.argmax((led if record.u.size else power)[1:])]
        near = np.abs(frequency - peak) <= 0.1 * peak + frequency[1]
        apart = max(peak / own, own / peak) > _APART
        if led.sum() > _LINEAR * power.sum() or (apart and power[near].sum() > 0.4 * power.sum()):
            return (
                f"Most likely the structure has another mode: the errors peak at {peak:.3g} Hz. "
                f"Ask for it (--modes {max(len(law.form.modes), 1) + 1}), or fit a band without it "
                "(--band)."
            )
    return (
        "Most likely the force has a form that the library lacks, or part of it was not "
        "measured: try --law surface or terms of your own, and check --sensor."
    )
