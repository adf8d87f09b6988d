"""Where the title, the names, the units and the data are in the first rows of a sheet of cells."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import cells, titles
from lrf_pymc.records.messages import quote
from lrf_pymc.records.names import is_unit, split_unit
from lrf_pymc.records.table import Channel, Column, Table

Row = Sequence[str | float]
VALUES = ("number", "stamp")


@dataclasses.dataclass
class Layout:
    """`first` is the first data row, and `kinds` what each column usually holds.

    `title` has the cells above and beside the data, where settings may be.
    """

    first: int
    kinds: list[str]
    headings: list[str]
    units: list[str]
    title: list[list[str]]
    hint: str = ""

    @property
    def width(self) -> int:
        return len(self.kinds)

    def is_remark(self, row: Row) -> bool:
        """Whether a row at the foot of the data is prose."""
        kinds = [cells.kind(cell) for cell in row]
        return kinds[:1] == ["text"] and not any(kind in VALUES for kind in kinds)

    def table(
        self, label: str, columns: Sequence[Sequence[np.ndarray]], decimal: cells.Decimal
    ) -> Table:
        """The table whose columns consist of these pieces."""
        table = Table(label, hint=self.hint)
        for index, parts in enumerate(columns):
            heading = self.headings[index]
            name, unit = split_unit(heading)
            stamps = self.kinds[index] == "stamp"
            load: Callable[[], Column] = (
                partial(_stamps, parts) if stamps else partial(cells.numbers, parts, decimal)
            )
            rows, unit = sum(map(len, parts)), self.units[index] or unit
            table.channels.append(
                Channel(name or str(index), rows, load, unit, heading, stamps=stamps)
            )
        titles.add_settings(table, self.title)
        return table


def _stamps(parts: Sequence[np.ndarray]) -> Column:
    return cells.stamps(np.concatenate(parts))


def trim(row: Row) -> Row:
    """`row` without its trailing empty cells."""
    end = len(row)
    while end and isinstance(last := row[end - 1], str) and not last.strip():
        end -= 1
    return row[:end]


def is_comment(row: Row) -> bool:
    """Whether a row starts with a comment sign, as against a spreadsheet's ``#N/A``."""
    first = row[0].strip() if row and isinstance(row[0], str) else ""
    return first.startswith(("#", "%", "//")) and not re.fullmatch(r"#[A-Z/0]+[!?]?|###+", first)


def find_layout(
    label: str,
    rows: Sequence[Row],
    resplit: Callable[[int, int], Row | None] = lambda index, width: None,
) -> Layout:
    """Lay out the first `rows` of a source.

    `resplit(index, width)` may offer another way to cut a heading row into `width` cells.
    """
    rows = [trim(row) for row in rows]
    limits.check_shape(label, columns=max(map(len, rows), default=0))
    kinds = [[] if is_comment(row) else [cells.kind(cell) for cell in row] for row in rows]
    valued = [row for row in kinds if any(kind in VALUES for kind in row)]
    # A title may hold numbers too, so the last rows show first what data looks like.
    tail = _usual_kinds(label, valued[len(valued) // 2 :][-40:])
    if tagged := _tagged(rows, kinds, tail):
        return tagged
    first = _first_data_row(rows, kinds, tail)
    usual = _usual_kinds(label, kinds[first:])
    above = [index for index in range(first) if rows[index]]
    needed = max(i for i, kind in enumerate(usual) if kind in VALUES) + 1

    def heading(index: int) -> list[str]:
        row = resplit(index, len(usual))
        row = [_text(cell) for cell in (rows[index] if row is None else row)]
        if row and len(row[0]) > 1:
            row[0] = re.sub(r"^[#%]+\s*(?=\S)", "", row[0])
        if len(row) == needed - 1 > 0 and _counts(rows[first : first + 5]):
            row.insert(0, "")  # R gives its column of row numbers no heading.
        return row

    # Rules of dashes, and remarks under the names, are no headings.
    block = [heading(index) for index in above[-4:]]
    block = [row for row in block if not re.fullmatch(r"[-=_ ]*", "".join(row[: len(usual)]))]
    names: list[str] = []
    units: list[str] = []
    for upper, lower in zip(block, block[1:], strict=False):
        # Beyond the data, the two rows may hold settings and their values.
        filled = [cell for cell in lower[: len(usual)] if cell]
        setting = any(
            re.fullmatch(r"(?:\w+:)? ?[-+]?\d*[.,eE][-+]?\d\S*", x) for x in upper[:needed]
        )
        setting |= lower is not block[-1] and " " in lower[0] and not is_unit(lower[0])
        if setting or len(upper) < needed or not filled:
            continue
        if 2 * sum(map(is_unit, filled)) >= len(filled) + _bare(lower):
            lower = lower[: len(usual)]
            names, units = upper, [re.sub(r"^[\[(] ?(.*?) ?[\])]$", r"\1", cell) for cell in lower]
    names = names or next((row for row in reversed(block) if len(row) >= needed), [])
    hint = ""
    if block and not names:
        hint = f" (the line above the data, {quote(' '.join(block[-1]))}, does not name them all)"
    beside, spare = _beside(rows[first : first + 50], kinds[first:], len(usual))
    width = max(len(usual), len(names), *map(len, spare))
    return Layout(
        first,
        usual + ["missing"] * (width - len(usual)),
        names + [""] * (width - len(names)),
        ["" if unit == "-" else unit for unit in units] + [""] * width,
        [[*map(_text, row)] for row in [*(rows[index] for index in above), [], *beside]],
        hint,
    )


def _tagged(rows: Sequence[Row], kinds: list[list[str]], usual: list[str]) -> Layout | None:
    """The layout where each line of the title has a tag, in a column that the data leaves empty."""
    tags = [index for index, row in enumerate(kinds) if row[:1] == ["text"]]
    if usual[0] != "missing" or usual[1] not in VALUES or len(tags) < 4:
        return None
    # A column of remarks has names above it, and no other text beside it.
    worded = sum("text" in kinds[index][1 : len(usual)] for index in tags[1:])
    if worded < 2 or 2 * len(tags) < sum(map(bool, kinds[: tags[-1]])):
        return None
    last = rows[tags[-1]]
    begun = len(last) == len(usual) and re.search(r"(?i)data|values", _text(last[0]))
    first = tags[-1] + (not begun)
    title = [[*map(_text, row)] for row in rows[:first] if row]

    def entries(tag: str) -> list[str]:
        found = next((row for row in title if re.fullmatch(tag, row[0], re.IGNORECASE)), [""])
        return ["", *found[1:], *[""] * len(usual)][: len(usual)]

    if first >= len(rows):
        return None
    return Layout(first, usual, entries(r"(\w+[ _])?names?:?"), entries(r"units?:?"), title)


def _beside(rows: Sequence[Row], kinds: list[list[str]], width: int) -> tuple[list[Row], list[Row]]:
    """The data rows that also hold a setting, and those of them that it makes wider."""
    pairs = zip(rows, kinds, strict=False)
    beside = [row for row, held in pairs if ("text", "number") in itertools.pairwise(held)]
    # A setting to the right of the data begins with its name; any other spare cell is a flaw.
    spare = [row for row in beside if _first_kind(row[width:]) == "text"]
    # The same text in several rows is a remark, and no setting.
    remarks = len({tuple(map(_label, row)) for row in beside}) < len(beside)
    return spare if remarks else beside, spare


def _first_kind(row: Row) -> str:
    return next((kind for kind in map(cells.kind, row) if kind != "missing"), "missing")


def _label(cell: str | float) -> str | float:
    return cell if cells.kind(cell) == "text" else ""


def _bare(row: list[str]) -> int:
    """Weight against units: in ``t, a, v`` two names only look like units."""
    symbols = ("t", "time", "Time", "u", "x", "y", "z", "a", "v", "f", "F")
    return 2 * len(row) * any(cell in symbols for cell in row)


def _text(cell: object) -> str:
    return " ".join((f"{cell:.12g}" if isinstance(cell, float) else str(cell)).split())


def _counts(rows: Sequence[Row]) -> bool:
    firsts = [_text(row[0]) for row in rows if row]
    return firsts in ([str(i + start) for i in range(len(firsts))] for start in (0, 1))


def _usual_kinds(label: str, kinds: list[list[str]]) -> list[str]:
    sample = [row for row in kinds if any(kind in VALUES for kind in row)]
    if not sample:
        raise LrfError(
            f"{label} has no rows of numbers in its first {limits.MAX_TITLE_LINES:,} lines; "
            "give a table with one row per sample."
        )
    widths = sorted(map(len, sample))
    usual = []
    for index in range(widths[len(widths) * 4 // 5]):
        seen = Counter(row[index] for row in sample if index < len(row) and row[index] != "missing")
        usual.append(seen.most_common(1)[0][0] if seen else "missing")
    if not any(kind in VALUES for kind in usual):
        raise LrfError(f"{label} has no column of numbers; give a table with one row per sample.")
    return usual


def _first_data_row(rows: Sequence[Row], kinds: list[list[str]], usual: list[str]) -> int:
    columns = [index for index, kind in enumerate(usual) if kind in VALUES]
    filled = [index for index, row in enumerate(kinds) if row]

    def found(index: int) -> list[str]:
        return [kinds[index][i] if i < len(kinds[index]) else "missing" for i in columns]

    def clean(index: int) -> bool:
        return "text" not in found(index)

    def numbered(index: int) -> bool:
        # Channels headed 0, 1, 2 or time, 1, 2, over data that is not whole numbers.
        row = [_text(cell) for cell in rows[index]]
        row = row if row[0].isdecimal() else row[1:]
        below = [_text(cell) for later in rows[index + 1 : index + 2] for cell in later]
        return (
            len(row) > 1
            and row in ([str(i + start) for i in range(len(row))] for start in (0, 1))
            and any(re.search(r"\d[.,]\d", cell) for cell in below[-len(row) :])
        )

    at = len(filled) - 1
    for place, index in enumerate(filled):
        complete = all(kind in VALUES for kind in found(index))
        if complete or all(map(clean, filled[place : place + 3])):
            at = place
            break
    # Flawed rows between the names and the first good row are data, to be refused by name.
    top = at
    while top and (clean(filled[top - 1]) or any(k in VALUES for k in found(filled[top - 1]))):
        top -= 1
    named = top > 0 and len(rows[filled[top - 1]]) > columns[-1]
    if not named:
        while top < at and (kinds[filled[top]][0] == "text" or len(rows[filled[top]]) == 1):
            top += 1
        # A title does not reach the numbers, where those begin further to the right.
        while top + 1 < len(filled) and len(rows[filled[top]]) <= columns[0]:
            top += 1
        if top + 1 < len(filled) and numbered(filled[top]):
            top += 1
    # Dashes under the names say "no unit", not "no value".
    dashes = all(_text(cell) in ("", "-", "--") for cell in rows[filled[top]])
    # Nor is a row data if its numbers are all beyond the columns, under the names of settings.
    beyond = len(rows[filled[top]]) > len(usual) and set(found(filled[top])) == {"missing"}
    if (dashes or beyond) and top + 1 < len(filled):
        top += 1
    return filled[top]
