"""Numbers and times from the text of single cells."""

import dataclasses
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from lrf_pymc.errors import LrfError
from lrf_pymc.records.messages import quote
from lrf_pymc.records.table import Column, Formula

MISSING = frozenset(
    ["", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none", "-", "--"]
)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|\d+)"
    return re.compile(
        rf"[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[ed][-+]?\d+)?|inf|infinity)",
        re.ASCII,
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d{1,4}|[a-z]{3,9} \d\d?,? \d{4}"
    r"|\d{1,5} days?)[ t_,]+)?"
    r"(?P<a>\d{1,4}):(?P<b>[0-5]\d)(?::(?P<c>[0-5]\d))?(?P<fraction>[.,]\d+|:\d{3})?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d)?)?",
    re.ASCII,
)
_SYMBOLS = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None, "\ufeff": None})


@dataclasses.dataclass(frozen=True)
class Decimal:
    """A file's decimal mark. Only when the user `stated` it does the other mark group digits."""

    mark: str = "."
    stated: bool = False


def tidy(cell: str) -> str:
    """A cell without padding, typographic signs or a spreadsheet's text marker."""
    if not cell.isascii():
        # NFKC would turn 10² into 102.
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        ).translate(_SYMBOLS)
    return cell.strip().strip("'\"").strip().lower()


def kind(cell: object) -> str:
    """One of ``number``, ``stamp``, ``missing`` and ``text``, under either decimal mark."""
    if isinstance(cell, Formula) or not isinstance(cell, str):
        return "number"
    text = tidy(cell)
    if text in MISSING:
        return "missing"
    if _NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text):
        return "number"
    return "stamp" if _STAMP.fullmatch(text) else "text"


def find_decimal(cells: Iterable[object], stated: str | None, *, doubt_points: bool) -> Decimal:
    """The decimal mark that a sample of cells shows."""
    if stated:
        return Decimal(stated, stated=True)
    votes = {".": 0, ",": 0}
    doubtful, whole = "", False
    for text in (tidy(cell) for cell in cells if isinstance(cell, str)):
        marks = [mark for mark in votes if _NUMBER[mark].fullmatch(text)]
        if len(marks) == 1:
            votes[marks[0]] += 1
        elif _EITHER.fullmatch(text):
            doubtful = doubtful or text
        elif marks:
            whole = True
    if any(votes.values()):
        return Decimal(max(votes, key=votes.__getitem__))
    if "," in doubtful or (doubtful and whole and doubt_points):
        raise LrfError(
            f"The value {quote(doubtful)} may hold a decimal mark or a thousands separator; "
            "give the decimal mark with --decimal , or --decimal ."
        )
    return Decimal()


def numbers(parts: Sequence[np.ndarray], decimal: Decimal) -> Column:
    """Consecutive pieces of a column, each of floats or of cells, as numbers."""
    if all(part.dtype != object for part in parts):
        return Column(parts[0] if len(parts) == 1 else np.concatenate(parts))
    values = np.empty(sum(map(len, parts)))
    bad = np.zeros(len(values), bool)
    first = 0
    for part in parts:
        rows = slice(first, first := first + len(part))
        if part.dtype != object:
            values[rows] = part
            continue
        found = [_number(cell, decimal) for cell in part]
        bad[rows] = [value is None for value in found]
        values[rows] = [np.nan if value is None else value for value in found]

    def cell(row: int) -> object:
        for part in parts:
            if row < len(part):
                break
            row -= len(part)
        return part[row]

    return Column(values, bad, cell)


def _number(cell: str | float | None, decimal: Decimal) -> float | None:
    if not isinstance(cell, str):
        if cell is None or cell is pd.NA:
            return np.nan
        try:
            return None if isinstance(cell, complex) else float(cell)
        except (TypeError, ValueError, OverflowError):
            return None
    text = tidy(cell)
    if text in MISSING:
        return np.nan
    if not _NUMBER[decimal.mark].fullmatch(text):
        return None
    group = "," if decimal.mark == "." else "."
    if group in text and not decimal.stated and _EITHER.fullmatch(text):
        return None
    text = text.replace(group, "").replace("'", "").replace(" ", "")
    return float(text.replace(",", ".").replace("d", "e"))


def elapsed(times: np.ndarray) -> np.ndarray:
    """NumPy dates as seconds since the first, and durations as seconds."""
    known = ~np.isnat(times)
    if times.dtype.kind == "M":
        times = times - times[known.argmax()]
    return np.asarray(times / np.timedelta64(1, "s"), dtype=np.float64)


def dates(times: np.ndarray) -> Column:
    """NumPy dates or durations as a column."""
    first = times[np.isnat(times).argmin()]
    dated = times.dtype.kind == "M" and not np.isnat(first)
    origin = float((first - np.datetime64(0, "s")) / np.timedelta64(1, "s")) if dated else None
    return Column(elapsed(times), origin=origin)


def stamps(cells: np.ndarray) -> Column:
    """Dates and clock times as seconds since the first."""
    first = next((cell for cell in cells if isinstance(cell, str) and cell.strip()), "")
    if re.match(r"\d{4}-\d\d-\d\d[ T]", first):
        try:
            times = pd.to_datetime(cells, format="ISO8601", utc=True)
            return dates(times.tz_localize(None).to_numpy())
        except (ValueError, TypeError):
            pass  # The loop below is slower, and finds the cell at fault.
    clock = np.full(len(cells), np.nan)
    bad = np.zeros(len(cells), bool)
    day = np.zeros(len(cells), np.intp)
    days: dict[str, int] = {}
    for row, cell in enumerate(cells):
        text = tidy(str(cell))
        if match := _STAMP.fullmatch(text):
            clock[row] = _clock(match)
            day[row] = days.setdefault(match["date"] or "", len(days))
        else:
            bad[row] = text not in MISSING
    known = np.flatnonzero(~np.isnan(clock))
    # Which of day and month comes first is in doubt, so only the time of day is kept.
    origin = float(clock[known[0]]) if len(known) else 0.0
    if len(days) > 1:
        clock += 86400 * _days(list(days))[day]
    elif "" in days:
        clock[known[1:]] += 86400 * np.cumsum(np.diff(clock[known]) < -86000)  # midnight
    clock -= clock[known[0]] if len(known) else 0.0
    return Column(clock, bad, cells.__getitem__, origin % 86400)


def _clock(match: re.Match[str]) -> float:
    a, b = int(match["a"]), int(match["b"])
    fraction = float("0." + match["fraction"][1:]) if match["fraction"] else 0.0
    if match["c"] is None and not (match["date"] or match["half"]):
        return 60 * a + b + fraction
    if match["half"]:
        a = a % 12 + 12 * (match["half"] == "pm")
    zone = match["zone"] or "+0"
    shift = 3600 * int(zone) + 60 * int(zone[0] + (match["minutes"] or "0"))
    return 3600 * a + 60 * b + int(match["c"] or 0) + fraction - shift


def _days(dates: list[str]) -> np.ndarray:
    """Days since the first date. Of day-first and month-first, a record fits the shorter span."""
    if all("day" in date for date in dates):
        return np.array([float(date.split()[0]) for date in dates])
    readings = []
    for dayfirst in (False, True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = pd.to_datetime(dates, dayfirst=dayfirst, format="mixed", errors="coerce")
        readings.append(elapsed(parsed.to_numpy()) / 86400)
    return min(readings, key=lambda days: np.abs(np.nan_to_num(days, nan=1e9)).max())
