"""What can be said before a fit, from the data and the sensors alone."""

from collections.abc import Sequence

from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics.layout import Layout, confounded
from lrf_pymc.records import Record, problems


def findings(records: Sequence[Record], layout: Layout, mass_given: bool) -> list[Finding]:
    found = []
    for number, record in enumerate(records, 1):
        which = f"Record {number}: " * (len(records) > 1)
        found += [Finding("record", which + note) for note in record.notes]
        found += [
            Finding(p.kind.replace(" ", "_"), which + p.message, "warning" if p.serious else "note")
            for p in problems(record)
        ]
    if not layout.has_force and not mass_given:
        message = (
            "With no measured force the mass cannot be identified, so every result is per unit "
            "mass. Give --mass for physical units."
        )
        found.append(Finding("per_unit_mass", message, "note"))
    if pairs := confounded(layout):
        listed = "; ".join(f"{layout.labels[a]} and {layout.labels[b]}" for a, b in pairs)
        message = (
            f"The sensors cannot tell an unknown force in these elements apart: {listed}. Only "
            "the form of the law can separate them, so add a sensor between them to be sure."
        )
        found.append(Finding("confounded", message))
    return found
