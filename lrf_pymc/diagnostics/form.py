"""Whether a law has the right terms."""

from collections.abc import Iterator

from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics import CONSTANT
from lrf_pymc.laws.law import Law, Refined

#: The weight of the candidates that disagree about a term: for a warning, and for a note.
DOUBT, SOME_DOUBT = 0.25, 0.05
#: The residual force's rms, as a share of the whole force's. In a lightly damped system the
#: spring is nearly all of that, and a missing damper leaves little more than this.
UNEXPLAINED = 0.01
#: A record cannot tell two laws apart whose log-likelihoods lie this close.
_TIE = 3.0


def findings(law: Law | None) -> Iterator[Finding]:
    if law is None:
        return
    if not isinstance(law.fitting, Refined):
        message = (
            "The law is a regression on smoothed states, which understates a nonlinearity. "
            "Refine it for accurate coefficients."
        )
        yield Finding("unrefined", message, "note")
        return
    if not law.fitting.search_finished:
        yield Finding(
            "search",
            "The search for a law stopped while it was still improving, so a better one may "
            "exist. State the terms (--law), starting from these.",
        )
    yield from _rivals(law)
    yield from _alike(law, law.fitting.inflation)
    if (inflation := law.fitting.inflation) > 1:
        message = (
            "The law fits some stretches of the record better than others, so its intervals have "
            f"been widened {inflation**0.5:.2g} times."
        )
        yield Finding("widened", message, "note")
    if law.validation and law.validation.ambient:
        return  # The residual force is then what drives it.
    shares = zip(law.form.layout.labels, law.fitting.unexplained, strict=True)
    if large := [
        f"{share:.1%} of the restoring force" + f" in {label}" * (not law.form.layout.single)
        for label, share in shares
        if share > UNEXPLAINED
    ]:
        yield Finding(
            "unexplained",
            f"The law leaves {' and '.join(large)} unexplained, so simulations may be poor. Try "
            "--law surface or terms of your own, and check for a force that was not measured.",
        )


def _rivals(law: Law) -> Iterator[Finding]:
    """By term, since candidates that differ only in their hold or offsets are one law."""
    doubt = {
        term: 1 - support if term in law.terms else support
        for term, support in law.support.items()
        # A constant trades with the offsets, and changes no dynamics.
        if term.rpartition(":")[2] != CONSTANT.name
    }
    if not doubt or (most := max(doubt.values())) <= SOME_DOUBT:
        return
    listed = ", ".join(
        f"{term} ({'in' if term in law.terms else 'left out'}, support {law.support[term]:.0%})"
        for term in doubt
        if doubt[term] > SOME_DOUBT
    )
    if most > DOUBT:
        yield Finding(
            "rivals",
            f"Other laws fit almost as well: the data do not settle {listed}. The intervals "
            "assume the chosen terms. Record longer or harder, or state the law (--law).",
        )
    else:
        yield Finding("minor_rivals", f"There is a little doubt about {listed}.", "note")


def _alike(law: Law, inflation: float) -> Iterator[Finding]:
    """A law that fits as well with other terms in place of some of ours, and not just with more."""
    own = set(law.terms) - {CONSTANT.name}
    for row in law.ranking[1:]:
        terms = [term for term in row.get("terms", ()) if term != CONSTANT.name]
        ours = [term for term in law.terms if term in own and term not in terms]
        theirs = [term for term in terms if term not in own]
        tied = abs(row["loglik"] - law.ranking[0]["loglik"]) < _TIE * inflation
        if tied and ours and 0 < len(theirs) <= 2:
            message = (
                f"The record cannot tell {' + '.join(ours)} from {' + '.join(theirs)}, which fits "
                "as well. Where laws tie, the plainer is chosen. Drive it harder to tell them "
                "apart, or state the law (--law)."
            )
            yield Finding("alike", message, "note")
            return
