"""Text that is no table: one signal wrapped over columns, and a serial port's log."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import cells, titles
from lrf_pymc.records.grid import is_ramp
from lrf_pymc.records.messages import quote
from lrf_pymc.records.names import split_unit
from lrf_pymc.records.table import Channel, Column, Table

CUT_LINE = "The first line of {}, {}, is cut, as when a log starts mid-line; it was left out."
# In Fortran's fixed widths, a minus sign may be all that parts two numbers.
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?(?![.\d])", re.I | re.A)
_COUNT = re.compile(
    r"(?:npts|points|samples|number of data)\W{0,3}\s*(\d{1,9})\b(?!\.)"
    r"|(?<![\d.])(\d{1,9})\s+(?:([\d.]+(?:e[-+]?\d+)?)\s+npts\W+dt"
    r"|(?:\w+ )?(?:points|pts|samples))",
    re.I | re.A,
)
_SPACING = re.compile(r"spaced at\s+(\d*\.\d+)\s*sec", re.I)
_UNIT = re.compile(r"(?:units of|,\s+in|units\s*[:=])\s*([a-z][\w/^*]*)", re.I)
_QUANTITIES = {"acc": "acceleration", "vel": "velocity", "dis": "displacement"}
_PAIR = re.compile(
    r"([^\W\d][\w .()\[\]/^°-]{0,30}?) ?[:=]\s*(nan|ovf|[-+]?inf|[-+.\d][-+.\de]*)"
    r"(?: ?[a-zµ°%/^²]{1,6}2?(?=\s*(?:[,;|\t]|$)))?(?![^\s,;|])",
    re.I,
)
_MOST_COUNTED = 1_000_000
Reader = Callable[[list[str], str, str | None], Table | None]


def reader_of(head: list[str]) -> Reader | None:
    """The reader for a text that begins with these lines, unless that is plainly a table."""
    tail = [line for line in head[len(head) // 2 :] if line.strip()][-40:]
    if len(tail) > 1 and sum(bool(_pairs(line)) for line in tail) > 0.7 * len(tail):
        return _read_labelled
    for title, _, rows in _runs(head):
        width = len(rows[0])
        grid = np.array([row for row in rows if len(row) == width])
        above = re.split(r"[\s,;]+", title[-1].strip(" #%,;")) if title else []
        named = len(above) == width and not any(map(_NUMBER.fullmatch, above))
        if named or (width > 1 and any(map(is_ramp, grid.T))):
            continue
        count, peer = _count(title)[0], "npts" in " ".join(title[-3:]).lower()
        # Only the whole text can bear out a count, and a long table should not wait for that.
        if (0 < count < _MOST_COUNTED and (peer or width > 2)) or (width > 1 and _runs_on(grid)):
            return _read_wrapped
    return None


def _runs(lines: Sequence[str]) -> Iterator[tuple[list[str], int, list[list[float]]]]:
    """Each run of lines that hold numbers alone: the text above it, its first line, its rows."""
    title: list[str] = []
    rows: list[list[float]] = []
    first = 0
    for number, line in enumerate([*lines, "end"], 1):
        if not line.strip():
            continue
        # Only after a decimal point, or dates would be numbers.
        parts = re.split(r"\s*,\s*|\s+|(?<=\d)(?=-\d*\.\d)", line.strip(" \t,"))
        if all(map(_NUMBER.fullmatch, parts)) and ("," not in line or "." in line):
            first = first if rows else number
            rows.append([float(part.lower().replace("d", "e")) for part in parts])
            continue
        if rows:
            yield title, first, rows
            title, rows = [], []
        title.append(line[:500])


def _count(title: list[str]) -> tuple[int, str | None]:
    """The number of values that a title promises, and the step if that stands with it."""
    found = [match for line in title for match in _COUNT.finditer(line)]
    return (int(found[-1][1] or found[-1][2]), found[-1][3]) if found else (0, None)


def _runs_on(grid: np.ndarray) -> bool:
    """Whether each value is much nearer to the next in reading order than to the one below."""
    if len(grid) < 12 or not np.all(np.abs(grid) < 1e100):
        return False
    across = np.abs(np.diff(grid.ravel())[: grid[1:].size]).reshape(len(grid) - 1, -1).mean(axis=0)
    return bool(np.all(across < 0.6 * np.abs(np.diff(grid, axis=0)).mean(axis=0)))


def _read_wrapped(lines: list[str], label: str, decimal: str | None) -> Table | None:
    table = Table(label)
    for title, first, rows in _runs(lines):
        (count, step), width = _count(title), len(rows[0])
        values = np.array([value for row in rows for value in row])
        about = " ".join(title[-3:])
        peer = "npts" in about.lower() and min(count, 2 * width + 1) <= len(values) < count + width
        # Two columns of 500 are not one signal for the sake of a title that says 1000 samples.
        counted = len(rows) < count <= len(values) < count + width and width > 2
        smooth = width > 1 and _runs_on(np.array([row for row in rows if len(row) == width]))
        if decimal == "," or not (peer or counted or (smooth and count != len(rows))):
            continue
        if odd := [place for place, row in enumerate(rows[:-1]) if len(row) != width]:
            raise LrfError(
                f"{label} has one signal wrapped {width} to a line, but not near line "
                f"{first + odd[0]}; repair that line."
            )
        values = values[:count] if peer or counted else values
        limits.check_shape(label, len(values), len(table.channels) + 1)
        named = re.search(r"\b(acc|vel|dis)(?:el|oc|pl)", about, re.I)
        quantity, unit = _QUANTITIES[named[1].lower()] if named else "", _UNIT.search(about)
        name = quantity or str(len(table.channels))
        channel = Channel(name, len(values), partial(Column, values), quantity=quantity)
        channel.unit = unit[1].lower() if unit and quantity else ""
        if peer and len(values) < count:
            channel.notes = (f"{label} is cut short: it has {len(values)} of {count} values.",)
        elif not (peer or counted):
            channel.notes = (
                f"The values in {label} run on from one column to the next, so they were read as "
                f"one signal, wrapped {width} to a line; if they are not, name the columns.",
            )
        table.channels.append(channel)
        titles.add_settings(table, [[line] for line in title])
        if step := step or next(iter(_SPACING.findall(about)), None):
            titles.add_settings(table, [["dt", f"{float(step):e} s"]])
    return table if table.channels else None


def _pairs(line: str) -> list[tuple[str, str]]:
    """The names and values of a line that has no other numbers, but perhaps a time before them."""
    line = line[:2000].replace('"', "")
    lead = re.match(r"\s*([\d:.]+)(?: ->|[,;\t ])\s*", line)
    rest = line[lead.end() if lead else 0 :]
    pairs = _PAIR.findall(rest) if ":" in rest or "=" in rest else []
    if not pairs or re.search(r"\d", _PAIR.sub("", rest)):
        return []
    return [("0", lead[1]), *pairs] if lead else pairs


def _read_labelled(lines: list[str], label: str, decimal: str | None) -> Table:
    """Lines such as ``force:1.5,pos:0.2``. A row may also be spread over several."""
    found = [(number, pairs) for number, line in enumerate(lines, 1) if (pairs := _pairs(line))]
    counts = Counter(name for _, pairs in found for name, _ in pairs)
    most = max(counts.values())
    # A name that is rare is of a setting, or has lost its first letters.
    names = [name for name, count in counts.items() if count > max(most / 50, min(most - 1, 1))]
    limits.check_shape(label, most, len(names))
    spread = 2 * sum(len(pairs) >= len(names) for _, pairs in found) < len(found)
    table, rows, numbers = Table(label), list[dict[str, str]](), []
    for number, pairs in found:
        if row := {name: value for name, value in pairs if name in names}:
            if spread and rows and not (row.keys() - {"0"}) & rows[-1].keys():
                rows[-1] = row | rows[-1]
            else:
                rows.append(row)
                numbers.append(number)
    cut = len(rows) > 2 and len(rows[0]) < min(len(rows[1]), len(rows[2]))
    if cut or (numbers[0] == 2 and re.fullmatch(r"\S*\d", lines[0]) and "=" not in lines[0]):
        table.notes.append(CUT_LINE.format(label, quote(lines[numbers[0] - 1 if cut else 0])))
    titles.add_settings(table, [[line] for line in lines[: numbers[0] - 1]][-1000:])
    rows, table.lines = rows[cut:], np.array(numbers[cut:])
    if len(rows) > 2 and len(rows[-1]) < len(rows[-2]):
        rows.pop()  # The log also stopped mid-line.
    spacing = np.diff(table.lines[: len(rows)])
    table.skipped = np.flatnonzero(spacing > np.median(spacing)) + 1 if len(spacing) else spacing
    mark = cells.Decimal()
    for heading in dict.fromkeys([*rows[len(rows) // 2], *names]):
        column = np.array([row.get(heading, "") for row in rows], dtype=object)
        name, unit = split_unit(heading)
        stamps = cells.kind(column[0]) == "stamp"
        load = partial(cells.stamps, column) if stamps else partial(cells.numbers, [column], mark)
        table.channels.append(Channel(name, len(rows), load, unit, heading, stamps=stamps))
    return table


def starts_mid_line(rows: list[list[str]]) -> bool:
    """Whether the first row of a table without names is only the end of a row."""
    first, *rest = ([cell.strip() for cell in row if cell.strip()] for row in rows[:200])
    rest = [row for row in rest if row]
    if len(rest) < 4 or len({len(row) for row in rest[:20]}) > 1 or len(first) > len(rest[0]):
        return False
    # The cut may fall within a number: "e-3", or ".25".
    if not first or any(cells.kind(cell) == "text" for cell in [*first[1:], *rest[0]]):
        return False
    if len(first) < len(rest[0]):
        kept = len(rows[0]) == len(rows[1]) and rows[0][0].strip()  # An empty cell, then.
        return not kept and bool(re.fullmatch(r"[-+.\de]*\d", first[0]))
    cell, below = first[0], [row[0] for row in rest[:100]]
    if not re.fullmatch(r"\.?\d+", cell) or not all(map(_NUMBER.fullmatch, below)):
        return False
    if re.match(r"\.|0\d", cell):
        return not any(re.match(r"-?(?:\.|0\d)", other) for other in below)
    values = np.array([other.lower().replace("d", "e") for other in below], float)
    if all("." in other for other in below):
        return bool(float(cell) > 3 * np.abs(values).max())
    # A counter or a clock that has lost its first digits.
    step = np.median(np.diff(values))
    return bool(
        is_ramp(values) and len(cell) < len(below[0]) and values[0] - float(cell) > 10 * step
    )
