"""One sheet of an xlsx workbook."""

import datetime
import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.formats import cells
from lrf_pymc.records.formats.containers import extra
from lrf_pymc.records.formats.layout import VALUES, Row, find_layout, is_comment, trim
from lrf_pymc.records.messages import listing, quote
from lrf_pymc.records.names import fold
from lrf_pymc.records.table import Formula, Table

_SHEET_ROWS = 2**20
Sheet: TypeAlias = Any  # Of openpyxl, which is an extra.


def read_excel(path: Path, label: str, decimal: str | None, sheet: str | int | None) -> Table:
    """The named sheet, or the only one that holds a table of numbers."""
    openpyxl = extra("openpyxl", label)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            chosen = _choose(book.worksheets, sheet, label)
            rows, width, blanks = [], 0, set[tuple[int, int]]()
            for row in _rows(chosen, blanks):
                rows.append(row)
                width = max(width, len(row))
                limits.check_shape(label, len(rows), width)
        if blanks:
            with closing(openpyxl.load_workbook(file, read_only=True)) as book:
                _mark_formulas(book[chosen.title], rows, blanks)
    layout = find_layout(label, rows[: limits.MAX_TITLE_LINES + 200])
    end = len(rows)
    while not rows[end - 1] or (layout.width > 1 and layout.is_remark(rows[end - 1])):
        end -= 1
    body = [index for index in range(layout.first, end) if not is_comment(rows[index])]
    kept = [index for index in body if rows[index] or layout.width == 1]
    grid = np.full((len(kept), layout.width), "", dtype=object)
    for place, index in enumerate(kept):
        grid[place, : len(rows[index])] = rows[index][: layout.width]
    mark = cells.find_decimal(grid[:1000].flat, decimal, doubt_points=False)
    table = layout.table(label, [[column] for column in grid.T], mark)
    table.lines = np.array(kept, dtype=np.int32) + 1
    table.skipped = np.flatnonzero(np.diff(table.lines) > 1) + 1
    return table


def _rows(sheet: Sheet, blanks: set[tuple[int, int]]) -> Iterator[Row]:
    """A sheet's rows. Cells that were written without any value are added to `blanks`."""
    # Some writers state a wrong size, which would cut the data short.
    sheet.reset_dimensions()
    for row in itertools.islice(sheet.iter_rows(), _SHEET_ROWS):
        # A formula that gave an empty text has another type, and is missing by intent.
        empty = (cell for cell in row if cell.value is None and cell.data_type == "n")
        blanks.update((cell.row - 1, cell.column - 1) for cell in empty if hasattr(cell, "row"))
        yield trim([_cell(cell.value) for cell in row])


def _mark_formulas(sheet: Sheet, rows: list[Row], blanks: set[tuple[int, int]]) -> None:
    """Tell the formulas among blank cells, so that they do not pass for missing values."""
    sheet.reset_dimensions()
    for index, row in enumerate(itertools.islice(sheet.iter_rows(), max(blanks)[0] + 1)):
        for place, cell in enumerate(row):
            if cell.data_type == "f" and (index, place) in blanks:
                before = [*rows[index], *[""] * place][:place]
                rows[index] = [*before, Formula("=formula"), *rows[index][place + 1 :]]


def _cell(value: object) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days {datetime.timedelta(0, value.seconds, value.microseconds)}"
    return "" if value is None else str(value)


def _choose(sheets: list[Sheet], wanted: str | int | None, label: str) -> Sheet:
    if wanted is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(str(wanted)):
                return sheet
        if str(wanted) in map(str, range(len(sheets))):
            return sheets[int(wanted)]
        titles = listing([sheet.title for sheet in sheets])
        raise LrfError(f"{label} has no sheet {quote(wanted)}; give --sheet one of {titles}.")
    if len(sheets) == 1:
        return sheets[0]
    counts = [
        sum(
            any(cells.kind(cell) in VALUES for cell in row)
            for row in itertools.islice(_rows(sheet, set()), limits.MAX_TITLE_LINES)
        )
        for sheet in sheets
    ]
    # A sheet of settings has a few numbers too.
    enough = min(32, max(counts))
    full = [sheet for sheet, count in zip(sheets, counts, strict=True) if count >= enough]
    if len(full) > 1:
        titles = listing([sheet.title for sheet in full])
        raise LrfError(f"{label} has several sheets; choose one of {titles} with --sheet.")
    return full[0]
