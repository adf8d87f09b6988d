"""Whether the model explains the record: its one-step prediction errors, and its noise."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from lrf_pymc import kalman
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics import NOISE
from lrf_pymc.latent.model import LatentFit
from lrf_pymc.laws.law import Law
from lrf_pymc.plain import Json

#: The level of the paper's Kolmogorov-Smirnov test. A long record rejects any model at any
#: level, so a departure must also be large enough to matter.
SIGNIFICANCE = 1e-3
PREDICTABLE, KS_DISTANCE, KURTOSIS = 0.02, 0.03, 1.0
#: A force that really depends on the motion always leaves stage 1's errors a little coloured.
LATENT_PREDICTABLE = 0.15
_LAGS = 50


def standardised(latent: LatentFit, law: Law | None) -> dict[str, np.ndarray]:
    """(N, outputs) for "latent", at its best draw, and for a refined "law", at its mode."""
    model, heights = latent.model, latent.stats["lp"].to_numpy()
    chain, draw = np.unravel_index(heights.argmax(), heights.shape)
    best = model.thin(latent.posterior.isel(chain=[chain], draw=[draw]), 1)[0]
    errors = {"latent": kalman.innovations(model.system(best), model.inputs, model.record.y)[0]}
    if law is not None and "filtered" in law.extras:
        errors["law"] = law.extras["filtered"]["innovation"].to_numpy()
    return errors


def statistics(errors: np.ndarray) -> Json:
    """Tests that a series, with NaN for gaps, is independent unit normals.

    Those of Ljung and Box (1978), of Kolmogorov and Smirnov, and of Jarque and Bera (1980).
    """
    there = np.isfinite(errors)
    seen = errors[there]
    centred, weight = np.where(there, errors - seen.mean(), 0.0), there.astype(float)
    lags = np.arange(1, max(min(_LAGS, len(seen) // 10), 1) + 1)
    # Each lag counts its own pairs, so that gaps neither close up nor dilute a correlation.
    pairs = np.array([weight[lag:] @ weight[:-lag] for lag in lags])
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    correlation = products / np.maximum(pairs, 1) / max(seen.var(), 1e-300)
    q, freedom = float(pairs @ correlation**2), max(int(np.count_nonzero(pairs)), 1)
    ks = stats.ks_1samp(seen, stats.norm.cdf, method="asymp")
    found = {
        "mean": seen.mean(),
        "sd": seen.std(),
        "ljung_box": q,
        "ljung_box_p": stats.chi2.sf(q, freedom),
        "predictable": max(q - freedom, 0.0) / len(seen),
        "ks": ks.statistic,
        "ks_p": ks.pvalue,
        "skewness": stats.skew(seen),
        "excess_kurtosis": stats.kurtosis(seen),
        "jarque_bera_p": stats.jarque_bera(seen).pvalue,
    }
    coloured = found["ljung_box_p"] < SIGNIFICANCE and found["predictable"] > PREDICTABLE
    misshapen = found["ks_p"] < SIGNIFICANCE and found["ks"] > KS_DISTANCE
    heavy = found["jarque_bera_p"] < SIGNIFICANCE and found["excess_kurtosis"] > KURTOSIS
    return {
        "n": len(seen),
        **{key: float(value) for key, value in found.items()},
        "autocorrelation": correlation.tolist(),
        "white": not coloured,
        "normal": not (misshapen or heavy),
    }


def tests(latent: LatentFit, law: Law | None) -> dict[str, dict[str, Json]]:
    names = latent.model.record.output_names
    return {
        stage: {
            name: statistics(column)
            for name, column in zip(names, errors.T, strict=True)
            if np.isfinite(column).sum() > 1
        }
        for stage, errors in standardised(latent, law).items()
    }


def findings(latent: LatentFit, law: Law | None) -> Iterator[Finding]:
    """Stage 1 only approximates a nonlinear system, so beside a refined law it earns notes."""
    by_stage = tests(latent, law)
    for stage, outputs in by_stage.items():
        who = "the law" if stage == "law" else "stage 1"
        for code, fault, cure in (
            *_errors(outputs, who),
            *_noise(latent, law if stage == "law" else None, who),
        ):
            slight = code == "whiteness" and all(
                t["white"] or t["predictable"] < LATENT_PREDICTABLE for t in outputs.values()
            )
            if stage == "latent" and (slight or "law" in by_stage):
                message = f"{fault} That is usual, since stage 1 only approximates a nonlinearity."
                yield Finding(f"latent_{code}", message, "note")
            else:
                yield Finding(code, f"{fault} {cure}")


def _errors(outputs: dict[str, Json], who: str) -> Iterator[tuple[str, str, str]]:
    if coloured := [
        f"{name} (autocorrelation up to {np.abs(t['autocorrelation']).max():.2f}, "
        f"Ljung-Box {_p(t['ljung_box_p'])})"
        for name, t in outputs.items()
        if not t["white"]
    ]:
        other = "more terms (--law)" if who == "the law" else "another kernel"
        yield (
            "whiteness",
            f"The prediction errors of {who} are not white in {', '.join(coloured)}.",
            "Dynamics are missing or the noise is filtered, so the intervals may be too narrow. "
            f"Try {other}, another mass, or a lower sampling rate.",
        )
    if misshapen := [
        f"{name} (Kolmogorov-Smirnov distance {t['ks']:.3f}, {_p(t['ks_p'])}; "
        f"excess kurtosis {t['excess_kurtosis']:.1f})"
        for name, t in outputs.items()
        if not t["normal"]
    ]:
        yield (
            "normality",
            f"The prediction errors of {who} are not normal in {', '.join(misshapen)}.",
            "Look for spikes and clipping, and blank them; if the errors grow with the motion, "
            "the law lacks a term.",
        )


def _p(value: float) -> str:
    return "p < 1e-10" if value < 1e-10 else f"p = {value:.1g}"


def _noise(latent: LatentFit, law: Law | None, who: str) -> Iterator[tuple[str, str, str]]:
    draws = latent.draws() if law is None else law.free
    # No instrument resolves a millionth of its signal.
    floor = 1e-12 * np.nanvar(latent.model.record.y, axis=0).min()
    collapsed = []
    for name in (key for key in draws if key.kind == NOISE):
        lower, middle, upper = np.quantile(draws[name], [0.05, 0.5, 0.95])
        if lower < 0.1 * upper or middle < floor:
            collapsed.append(f"{name} (under {upper:.2g})")
    if collapsed:
        yield (
            "noise_collapse",
            f"The noise variance of {who} collapses towards zero: {', '.join(collapsed)}.",
            "The unknown force is taking the noise for motion, as it does with upsampled or "
            "filtered data. Fit the raw samples, or fix R at the sensor's noise variance.",
        )
