"""What a fit has to say about itself."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A `message` in plain words, with the cure, under a stable `code`.

    A "failure" means that the fit has not converged, a "warning" that it should be doubted,
    and a "note" is only for information.
    """

    code: str
    message: str
    level: Literal["failure", "warning", "note"] = "warning"


UNFINISHED = Finding(
    "unfinished", "The fit stopped after stage 1: run it again to get a law.", "failure"
)


def ranked(findings: Iterable[Finding]) -> list[Finding]:
    """The gravest first."""
    return sorted(findings, key=lambda finding: ("failure", "warning", "note").index(finding.level))
