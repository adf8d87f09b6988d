"""Delimited text. pandas parses each regular block, and the csv module any other."""

import csv
import dataclasses
import io
import itertools
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import cells, decoding, logs
from lrf_pymc.records.formats.layout import VALUES, Layout, Row, find_layout, is_comment, trim
from lrf_pymc.records.messages import quote
from lrf_pymc.records.table import Table

SPACE = " "
# A separator that no file holds, for a single column.
NONE = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", SPACE, NONE)
# Before 3.1, pandas' default parser drops the last digits of a number.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


@dataclasses.dataclass
class _Block:
    columns: list[np.ndarray]
    # For each row: its line within the block, and whether it is empty or has the wrong width.
    lines: np.ndarray
    empty: np.ndarray
    ragged: np.ndarray


def read_delimited(path: Path, label: str, decimal: str | None, encoding: str | None) -> Table:
    """A text file with one row per sample."""
    with decoding.open_text(path, label, encoding) as text:
        blocks = decoding.blocks(text, label)
        start = next(blocks, "")
        if not start.strip():
            raise LrfError(f"{label} is empty; give a table with one row per sample.")
        head = _head(start, label)
        if reader := logs.reader_of(head):
            whole = start + "".join(decoding.blocks(text, label, slow=True))
            if table := reader(whole.split("\n"), label, decimal):
                return table
            blocks = iter([whole[len(start) :]] * (len(whole) > len(start)))
        separator = _separator(head, decimal)
        rows = _rows(head, separator)
        if cut := logs.starts_mid_line(rows):
            rows[0] = []
        layout = find_layout(label, rows, lambda i, width: _resplit(head[i], separator, width))
        sample = [cell for row in rows[layout.first :] for cell in row]
        if separator == ",":
            _check_commas(label, layout, rows, decimal)
        if separator == "," and not any("," in cell for cell in sample):
            mark = cells.Decimal()
        else:
            mark = cells.find_decimal(sample, decimal, doubt_points=separator == ";")
        if text.encoding == decoding.GUESSED and not encoding:
            layout.hint += " (if these look garbled, give the file's --encoding)"

        parsed, line, count = [], layout.first + 1, 0
        body = start.split("\n", layout.first)[-1]
        for block, following in itertools.pairwise(itertools.chain([body], blocks, [""])):
            block = block if following else _without_foot(block, separator, layout)
            # Lines that are nearly all too short would be padded to far more than the file holds.
            if block.count("\n") * layout.width > 4 * decoding.BLOCK + len(block):
                raise LrfError(
                    f"{label} has far fewer than {layout.width} cells in most lines from line "
                    f"{line}; give a table with one row per sample."
                )
            part = _regular(block, separator, layout, mark) or _irregular(block, separator, layout)
            part.lines += line
            line, count = line + block.count("\n"), count + len(part.lines)
            limits.check_shape(label, count, layout.width)
            parsed.append(part)
    table = _join(label, parsed, layout, mark)
    table.notes += [logs.CUT_LINE.format(label, quote(head[0]))] * cut
    return table


def _head(block: str, label: str) -> list[str]:
    """Enough lines to see past any title, and few enough cells to look at each."""
    lines, size = [], 0
    for line in block.split("\n", limits.MAX_TITLE_LINES + 200)[:-1]:
        if len(line) > limits.MAX_LINE_LENGTH:
            raise decoding.long_line(label)
        lines.append(line)
        size += len(line)
        if size > 2**18 and len(lines) > 20:
            break
    return lines


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACE:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass  # A cell too long for the csv module is no number anyway.
    return line.split(separator)


def _rows(head: list[str], separator: str) -> list[list[str]]:
    """One row per line. A quoted heading that wraps takes the place of its first line."""
    rows: list[list[str]] = []
    while len(rows) < len(head):
        at, span = len(rows), 1
        if head[at].count('"') % 2 and re.search(rf'(^|{re.escape(separator)})"[^"]*$', head[at]):
            for end in range(at + 2, min(at + 20, len(head)) + 1):
                if sum(line.count('"') for line in head[at:end]) % 2 == 0:
                    span = end - at
                    break
        rows += [_split(" ".join(head[at : at + span]), separator)] + [[]] * (span - 1)
    return rows


def _separator(head: list[str], decimal: str | None) -> str:
    """The separator under which most digits fall in cells that are numbers or times."""
    sample = [line[:2000] for line in head if re.search(r"\d", line) and not is_comment([line])]
    sample = sample[len(sample) // 2 :][-40:]

    def score(separator: str) -> int:
        rows = [_split(line, separator) for line in sample]
        if separator != NONE and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return -1
        values = (cell for row in rows for cell in row if cells.kind(cell) in VALUES)
        return sum(c.isdigit() for cell in values for c in cell)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if best == "," and scores[NONE] == scores[","] and decimal != ".":
        # 1,5 is two whole numbers or one decimal: only a heading or the user can tell.
        names = [line for line in head if line.strip() and cells.kind(line) == "text"]
        if decimal == "," or (names and "," not in names[-1]):
            return NONE
        if not names and not any("." in line for line in sample):
            raise LrfError(
                f"The line {quote(sample[0])} may be one number or two; give the decimal mark "
                "with --decimal , or --decimal ."
            )
    return best


def _resplit(line: str, separator: str, width: int) -> Row | None:
    """A heading line cut to the data's width, where the data's separator does not do that."""
    line = re.sub(r"^\s*(?:[#%]+|//)\s*(?=[^\s,;])", "", line)
    own = trim(_split(line, separator))
    if len(own) == width:
        return own if line.count('"') % 2 == 0 else None
    if separator == SPACE:
        options = [
            re.split(r"\s*\t\s*|\s{2,}", line.strip()),
            re.findall(r"\S+(?: \[[^\]]*\]| \([^)]*\))?", line),
            *(trim(_split(line, other)) for other in ",;"),
        ]
        # Words that do not match the columns one to one are a title, not names.
        wrong = own if len(own) < width else [line]
        return next((row for row in options if len(row) == width), wrong)
    options = [trim(_split(line, other)) for other in "\t;,"] if len(own) == 1 else []
    return next((row for row in options if len(row) == width), None)


def _check_commas(label: str, layout: Layout, rows: list[list[str]], decimal: str | None) -> None:
    """Refuse numbers that were cut in two by a comma that also separates the columns."""
    above = [row for row in map(trim, rows[: layout.first]) if row]
    sample = [cell for row in rows[layout.first :] for cell in row]
    whole = not any(mark in cell for cell in sample for mark in ".,")
    if whole and (decimal == "," or (layout.hint and len(above[-1]) > 1)):
        raise LrfError(
            f"{label} seems to use commas both between columns and as the decimal mark; "
            "save it with semicolons or decimal points."
        )


def _without_foot(block: str, separator: str, layout: Layout) -> str:
    """The last block without closing remarks."""
    lines = block.rsplit("\n", 50)
    while len(lines) > 1:
        row = trim(_split(lines[-1], separator))
        # With one column, a closing word cannot be told from a failed reading.
        if row and not is_comment(row) and not (layout.width > 1 and layout.is_remark(row)):
            break
        lines.pop()
    return "\n".join(lines) + "\n"


def _regular(block: str, separator: str, layout: Layout, mark: cells.Decimal) -> _Block | None:
    """The block by pandas, or None unless each of its lines is plainly one row."""
    if any(sign in block and re.search(rf"(?m)^\s?{sign}", block) for sign in "#%/"):
        return None
    # pandas takes the width from the first line; the spare cell catches rows that are longer.
    ruler = separator.join(["0"] * (layout.width + 1))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                io.BytesIO(f"{ruler}\n{block}".encode()),
                sep=r"\s+" if separator == SPACE else separator,
                decimal="." if separator == mark.mark else mark.mark,
                header=None,
                keep_default_na=False,
                na_values=["", "nan", "NaN", "NAN", "NA", "N/A"],
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                dtype={i: object for i, kind in enumerate(layout.kinds) if kind == "stamp"}
                | (dict.fromkeys(range(layout.width), object) if separator == mark.mark else {}),
                **_EXACT,
            ).iloc[1:]
    except (ValueError, OverflowError, pd.errors.ParserWarning):
        return None
    blank = frame.isna().to_numpy()
    if len(frame) != block.count("\n") or not blank[:, -1].all():
        return None
    empty = blank.all(axis=1)
    ragged = _short(blank[:, :-1], layout) if separator == SPACE else np.zeros_like(empty)
    if len(doubtful := np.flatnonzero(empty | ragged)):
        # pandas does not say whether a cell was absent or spelled NaN.
        lines = block.split("\n")
        widths = np.array([len(trim(_split(lines[row], separator))) for row in doubtful])
        empty[doubtful] = widths == 0
        ragged[doubtful] &= (widths > 0) & (widths < layout.width)
    columns = [
        column.to_numpy(np.float64, copy=True)
        if column.dtype.kind in "fiu"
        else column.to_numpy(object, na_value="")
        for _, column in frame.iloc[:, :-1].items()
    ]
    if separator != "\t" and "\t" in block and columns[0].dtype == object:
        return None  # A line of tabs alone is empty, which pandas does not see.
    return _Block(columns, np.arange(len(frame), dtype=np.int32), empty, ragged)


def _short(blank: np.ndarray, layout: Layout) -> np.ndarray:
    """Rows that lack a value, which between spaces shifts the others to the wrong columns."""
    return np.asarray(blank[:, [kind in VALUES for kind in layout.kinds]].any(axis=1))


def _irregular(block: str, separator: str, layout: Layout) -> _Block:
    lines = block.split("\n")[:-1]
    rows, numbers = [], []
    for number, (line, row) in enumerate(zip(lines, _rows(lines, separator), strict=True)):
        continued = line.strip() and not row
        if not (continued or is_comment(row)):
            rows.append(list(trim(row)))
            numbers.append(number)
    grid = np.full((len(rows), layout.width), "", dtype=object)
    for index, kept in enumerate(rows):
        grid[index, : len(kept)] = kept[: layout.width]
    widths = np.array([len(row) for row in rows], dtype=int)
    ragged = widths > layout.width
    if separator == SPACE:
        ragged |= _short(grid == "", layout) & (widths > 0)
    return _Block(list(grid.T), np.array(numbers, dtype=np.int32), widths == 0, ragged)


def _join(label: str, blocks: list[_Block], layout: Layout, mark: cells.Decimal) -> Table:
    empty = np.concatenate([block.empty for block in blocks])
    filled = np.flatnonzero(~empty) if empty.any() else np.empty(0, np.intp)
    gaps = np.diff(filled) > 1
    # Double spacing is a style; any other empty row may be a lost sample.
    breaks = np.flatnonzero(gaps) + 1
    styled = len(gaps) > 0 and gaps.all()
    keep = ~empty
    if layout.width == 1 and len(filled) and not styled:
        keep[filled[0] : filled[-1]] = True  # In a single column, an empty line is an empty cell.
        breaks = breaks[:0]
    masks = np.split(keep, np.cumsum([len(block.empty) for block in blocks])[:-1])
    kept = [(b, slice(None) if m.all() else m) for b, m in zip(blocks, masks, strict=True)]
    columns = [[block.columns[i][mask] for block, mask in kept] for i in range(layout.width)]
    table = layout.table(label, columns, mark)
    table.lines = np.concatenate([block.lines[mask] for block, mask in kept])
    table.ragged = np.flatnonzero(np.concatenate([block.ragged[mask] for block, mask in kept]))
    table.skipped = breaks[:0] if styled else breaks
    return table
