"""Settings, such as the rate, in the text above and beside a table."""

import re
from collections.abc import Iterator, Sequence

from lrf_pymc.records.table import Table

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?"
_UNIT = r"[\[(]?(?:[kmg]?(?:hz|sa?/s)|[mµμun]?s(?:ec(?:onds)?)?)[\])]?"
# A value may be marked with its channel: "Sample Interval,CH1:0.001".
_SETTING = re.compile(
    r"([a-z](?:[\w #-]|\.(?!\d)){0,39}?)\s*(?:[\[(]([^\])]{1,12})[\])])?"
    r"[\s:=]+(?:(?:ch?\d|analog): ?)?"
    rf"({_NUMBER})\s*[\[(]?([a-zµμ/]{{1,12}})?[\])]?(?: ch?\d:.*)?",
    re.IGNORECASE,
)


def add_settings(table: Table, rows: Sequence[Sequence[str]], group: str = "") -> None:
    """Add the numbers that have a name before them or above them as scalars."""
    for phrase in _phrases(rows):
        match = _SETTING.fullmatch(phrase[:200].strip("#%;, \t"))
        # 1,000 Hz and 1.000 Hz could each be a thousand or one.
        if match and not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", match[3]):
            path = group + match[1]
            table.scalars[path] = float(match[3].replace(",", "."))
            table.scalar_units[path] = match[2] or match[4] or ""


def _phrases(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Each way in which the cells may pair a name with a value, the surest last."""
    numeric = re.compile(_NUMBER, re.IGNORECASE).fullmatch
    for upper, lower in zip(rows, rows[1:], strict=False):
        if not any(map(numeric, upper)):
            # Where the next row has a name of its own before the number, that name is meant.
            for place, (name, value) in enumerate(zip(upper, lower, strict=False)):
                if numeric(value) and (place != 1 or len(lower) > 2 or numeric(lower[0])):
                    yield f"{name} {value}"
    for row in rows:
        line, cells = " ".join(row[:200]), ["", *row[:200], "", ""]
        for before, name, value, unit in zip(cells, cells[1:], cells[2:], cells[3:], strict=False):
            yield name
            # Cut at its spaces, a name is in several cells, and only the whole line has it.
            if value and not re.fullmatch(r"[^\W\d]+", before):
                yield f"{name} {value}"
                yield f"{name} {value} {unit}" * bool(re.fullmatch(_UNIT, unit, re.IGNORECASE))
        yield from re.split(r"[,;] ?(?=[A-Za-z])", line[:500])
