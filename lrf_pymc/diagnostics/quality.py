"""The verdict on a law: good, rough or poor, from how it predicts stretches that it did not fit."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from lrf_pymc.diagnostics import causes
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics import Instrument
from lrf_pymc.dynamics.instruments.base import Slot
from lrf_pymc.dynamics.instruments.filters import HighPass, LowPass
from lrf_pymc.dynamics.instruments.hum import Hum, is_mains
from lrf_pymc.latent.mixing import mixing
from lrf_pymc.laws.law import Law, Refined, Validation
from lrf_pymc.records import Record

Quality = Literal["good", "rough", "poor"]

#: The error beyond the noise, in percent of the response's variance: under the first a law may
#: be good, and over the second it is poor.
SLIGHT, GROSS = 0.1, 10.0
#: A good law's error beyond the noise is under this share of what its nonlinear terms gain.
_OF_THE_GAIN = 0.1
#: A good law's 95% bands hold at least this share of the held-out samples.
_COVERAGE = 0.8
#: A law is poor if the residual force is over this share of the whole.
_UNEXPLAINED = 0.5
#: A corner or a hum is doubtful within this factor of the motion's frequency; or within the second
#: if the input and an output both have one, since two filters then make a pole and a zero.
_IN_BAND, _IN_BAND_TOGETHER = 1.8, 6.0
#: Signs of a misfit. Validation measures what they only hint at, so beside it they are notes.
_SYMPTOMS = ("whiteness", "normality", "noise_collapse", "unexplained")
#: Problems of a record, and the flaws that answer them.
_ANSWERS = {"clipping": "clipping", "drift": "drift", "input_noise": "noise"}
#: What says nothing against the law. Stage 3 takes only its start from stage 1's sampler.
_ASIDE = ("r_hat", "ess", "divergences", "modes", "bfmi", "record", "gaps", "unused_prior")


def grade(law: Law | None, found: Iterable[Finding]) -> Quality:
    codes = {finding.code for finding in found if finding.level != "note"} - set(_ASIDE)
    if law is None or codes & {"poor", "failed"}:
        return "poor"
    return "rough" if codes or law.validation is None else "good"


def headline(law: Law | None, found: Sequence[Finding]) -> str:
    """The grounds of the `grade`, in a sentence or two."""
    if law is None or any(finding.code == "failed" for finding in found):
        return "The fit did not finish, so do not use its equation."
    if (checked := law.validation) is None:
        return "The law has not been validated: fit again, with refinement."
    text = (
        f"On stretches that it did not fit, the law's error is {checked.nmse:.3g}% of the "
        f"response's variance, where noise accounts for {min(checked.noise, checked.nmse):.3g}%"
    )
    if not law.is_linear:
        text += f" and a linear model errs by {checked.linear_nmse:.3g}%"
    text += f". Its 95% bands hold {checked.coverage:.0%} of those samples."
    if isinstance(fitting := law.fitting, Refined) and law.traces:
        count = fitting.divergences
        worst = np.max([mixing(x)["r_hat"] for x in law.traces.values()])
        text += (
            f" NUTS sampled it in {law.chains} chains: worst R-hat {worst:.3f}, lowest bulk ESS "
            f"{fitting.ess:.0f}, {count} divergence{'s' * (count != 1)}."
        )
    return text


def excess(checked: Validation) -> float:
    """The noise's part is itself an estimate, so it gets a fifth more."""
    return max(checked.nmse - 1.2 * checked.noise, 0.0) * checked.strained


def explains(law: Law) -> bool:
    """Whether what the law leaves, beyond the noise, is too little to matter."""
    assert law.validation
    gain = np.inf if law.is_linear else law.validation.linear_nmse - law.validation.nmse
    return excess(law.validation) <= max(min(SLIGHT, _OF_THE_GAIN * gain), 0.0)


def judged(
    law: Law | None,
    record: Record,
    found: Iterable[Finding],
    stated: Container[Slot],
    formula: bool,
) -> list[Finding]:
    """The verdict's own findings, then the others, of which those that it settles become notes.
    The user `stated` some flaws, and perhaps the `formula`."""
    if law is None or law.validation is None:
        return list(found)
    named = {part.setting for part in law.form.having(Instrument)}
    settled = [
        *_SYMPTOMS,
        *(code for code, flaw in _ANSWERS.items() if flaw in named or explains(law)),
    ]
    rest = (replace(each, level="note") if each.code in settled else each for each in found)
    return [*_misfit(law, record, formula), *_mimics(law, stated), *rest]


def _misfit(law: Law, record: Record, formula: bool) -> Iterator[Finding]:
    checked, fitting = law.validation, law.fitting
    assert checked and isinstance(fitting, Refined)
    beyond, left = excess(checked), max(fitting.unexplained)
    first = "Its terms were stated, so first fit again without --law. " * formula
    if checked.noise > 100 - GROSS and not checked.ambient:
        yield Finding(
            "poor",
            "Do not use this equation: it predicts next to nothing, since the output is noise "
            "alone. Check the channel (--output), or excite the structure harder.",
        )
    elif checked.ambient:
        yield Finding(
            "ambient",
            "A force that was not measured drives this record, so prediction cannot confirm the "
            "law. Measure the force (--input), or record a free decay.",
        )
    elif beyond > GROSS or (left > _UNEXPLAINED and not explains(law)):
        fault = f"misses {min(beyond, 100):.0f}% of the response's variance"
        fault = fault if beyond > GROSS else f"leaves {left:.0%} of the restoring force unexplained"
        cause = first + causes.likeliest(law, record)
        yield Finding("poor", f"Do not use this equation: it {fault}. {cause}")
    elif not explains(law):
        yield Finding(
            "misfit",
            f"The law is an approximation: it misses {beyond:.2g}% of the response's variance, "
            f"beyond the noise, and its terms may stand in for what is missing. {first}"
            + causes.likeliest(law, record),
        )
    elif checked.strained and checked.coverage < _COVERAGE:
        yield Finding(
            "coverage",
            f"The law predicts closely, but its 95% bands hold only {checked.coverage:.0%} of the "
            "held-out samples. It is an approximation, so allow for more doubt than it shows.",
        )


def _mimics(law: Law, stated: Container[Slot]) -> Iterator[Finding]:
    """Near the resonance, a flaw can stand in for the structure, or for another kind of sensor."""
    own, mean = law.clock.omega / (2 * np.pi), law.mean
    kinds = HighPass, LowPass, Hum
    found = [part for kind in kinds for part in law.form.having(kind) if part.slot not in stated]
    for part in found:
        frequency = mean[part.parameters[0].in_record(0, law.records)]
        if isinstance(part, Hum) and is_mains(frequency):
            continue
        sides = {each.on_input for each in found if each.setting == part.setting}
        if max(own / frequency, frequency / own) < (
            _IN_BAND_TOGETHER if len(sides) > 1 else _IN_BAND
        ):
            yield Finding(
                "doubtful_flaw",
                f"The {part} at {frequency:.3g} Hz is so near the resonance that it may stand in "
                "for another mode, a relaxing mount or a missing term. Check --sensor, and state "
                "it or forbid it under [instrument].",
            )
            return
