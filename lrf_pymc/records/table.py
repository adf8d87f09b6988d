"""What every format is read into: named channels, loaded only when asked for."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple, TypeVar

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records.messages import listing, quote, shorten
from lrf_pymc.records.names import fold

Key = str | int
Keys = Key | Sequence[Key] | None
Entry = TypeVar("Entry")
#: An option with an entry for some channels, by name or number.
Entries = Mapping[str, Entry] | Mapping[int, Entry] | None


class Choice(NamedTuple):
    """The arguments of `read` that apply once a source is open."""

    input: Keys = None
    output: Keys = None
    fs: float | None = None
    time: Key | None = None
    sensor: str | Sequence[str] = "displacement"
    rows: slice | str | None = None
    scale: Entries[float | str] = None
    time_unit: str | None = None
    units: Entries[str] = None
    default_fs: float | None = None


@dataclasses.dataclass(frozen=True)
class Column:
    """A channel's values. Cells that are no numbers are NaN, and marked in `bad`.

    Dates and clock times count from their `origin`, which is in seconds since 1970 or midnight.
    """

    values: np.ndarray
    bad: np.ndarray | None = None
    cell: Callable[[int], object] = str
    origin: float | None = None


class Formula(str):
    """A workbook's cell that was never computed."""


class NoChannelError(LrfError):
    """No channel has that name or number."""


class Stretch(NamedTuple):
    """From row `first` on, a header puts the samples `step` seconds apart, from `start`."""

    first: int
    step: float
    start: float = 0.0


@dataclasses.dataclass(eq=False)
class Channel:
    """One signal. With `stamps`, it holds dates or clock times and loads as seconds."""

    name: str
    rows: int
    load: Callable[[], Column]
    unit: str = ""
    heading: str = ""
    group: str = ""
    stamps: bool = False
    # What a header says: another name, the quantity, the time axis, and what to warn of.
    alias: str = ""
    quantity: str = ""
    stretches: tuple[Stretch, ...] = ()
    clock: "Channel | None" = None
    origin: float | None = None
    notes: tuple[str, ...] = ()
    # Why this channel cannot be read, though the others can.
    fault: str = ""

    @property
    def leaf(self) -> str:
        return self.name.removeprefix(self.group + "/") if self.group else self.name

    @property
    def holder(self) -> str:
        """The struct that stands for this channel, as ``rec/X`` does for ``rec/X/Data``."""
        return self.group if re.fullmatch(r"(?i)(data|values?)(:\d+)?", self.leaf) else ""


@dataclasses.dataclass
class Table:
    """The channels of one source, and the single numbers and texts stored beside them."""

    label: str
    channels: list[Channel] = dataclasses.field(default_factory=list)
    scalars: dict[str, float] = dataclasses.field(default_factory=dict)
    scalar_units: dict[str, str] = dataclasses.field(default_factory=dict)
    texts: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)
    # The source of the inputs, if they have one of their own.
    partner: "Table | None" = None
    # Added to the message about a channel that is not found.
    hint: str = ""
    # For text: each row's line in the file, the rows whose cells cannot be told apart,
    # and the rows that follow a skipped empty one.
    lines: np.ndarray | None = None
    ragged: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.intp))
    skipped: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.intp))
    _last: tuple[Channel, Column] | None = None

    def home(self, channel: Channel) -> "Table":
        """The table that holds a channel: this one, or its partner."""
        return self.partner if self.partner and channel in self.partner.channels else self

    def where(self, row: int) -> str:
        """A data row as a message names it."""
        return f"row {row}" + ("" if self.lines is None else f" (line {self.lines[row]})")

    def contents(self) -> str:
        """The channels as a message lists them."""
        return listing([channel.name for channel in self.channels]) + self.hint

    def find(self, key: Key, flag: str) -> Channel:
        """The channel with this name or, failing that, this number.

        Where `flag` does not say which of two files is meant, ``input:`` or ``output:`` may.
        """
        key, side = str(key), flag.removeprefix("--")
        marked = re.fullmatch(r"(input|output):(.+)", key)
        if marked and not any(key in (c.name, c.heading) for c in self.channels):
            side, key = marked.groups()
        if not self.partner or side in ("output", "time"):
            return self._find(key, flag)
        found = []
        for table in [self.partner] if side == "input" else [self.partner, self]:
            with suppress(NoChannelError):
                found.append(table._find(key, flag))
        if len(found) > 1:
            raise LrfError(
                f"Both files have a column {quote(key)}; give {flag or 'it as'} "
                f"{quote('input:' + key)} or {quote('output:' + key)}."
            )
        return found[0] if found else (self.partner if side == "input" else self)._find(key, flag)

    def _find(self, key: str, flag: str) -> Channel:
        wanted = fold(key)
        tests: tuple[Callable[[Channel], bool], ...] = (
            lambda c: key == (c.heading or c.name),
            lambda c: key == c.name,
            lambda c: wanted in (fold(c.name), fold(c.heading or c.name)),
            lambda c: ("/" + fold(c.name)).endswith("/" + wanted.replace(".", "/").lstrip("/")),
            lambda c: bool(wanted.strip("0123456789")) and wanted in map(fold, (c.alias, c.holder)),
        )
        for test in tests:
            found = [i for i, channel in enumerate(self.channels) if test(channel)]
            if len(found) == 1:
                return self.channels[found[0]]
            if found:
                raise LrfError(
                    f"{quote(key)} matches {listing([self.channels[i].name for i in found])} "
                    f"in {self.label}; give {flag} the full name or a column number, "
                    f"such as {found[0]} or {found[1]}."
                )
        if re.fullmatch(r"[0-9]{1,9}", wanted) and int(wanted) < len(self.channels):
            return self.channels[int(wanted)]
        raise NoChannelError(
            f"{self.label} has no column {quote(key)}; give {flag} a number from 0 to "
            f"{len(self.channels) - 1} or one of {self.contents()}."
        )

    def key(self, channel: Channel) -> str:
        """What to type for a channel: its name, unless that is unprintable or names another."""
        home = self.home(channel)
        side = "output:" if home is self else "input:"
        number = str(home.channels.index(channel))
        for key in (channel.name, side + channel.name, number):
            with suppress(LrfError):
                if key.isprintable() and self.find(key, "") is channel:
                    return key
        return side + number if self.partner else number

    def column(self, channel: Channel) -> Column:
        """All of a channel, unchecked."""
        if channel.fault:
            raise LrfError(channel.fault)
        if self._last and self._last[0] is channel:
            return self._last[1]
        self._last = None
        with refusing(self.label):
            column = channel.load()
        if len(column.values) != channel.rows:
            raise LrfError(f"{quote(channel.name)} in {self.label} is cut short; save it again.")
        self._last = channel, column
        return column

    def values(self, channel: Channel, rows: range) -> np.ndarray:
        """The numbers in these rows of a channel."""
        ragged = self.ragged[(self.ragged >= rows.start) & (self.ragged < rows.stop)]
        if len(ragged):
            raise LrfError(
                f"{self.label} has a different number of cells in {self.where(ragged[0])}; "
                "repair that row or leave it out with --rows."
            )
        column = self.column(channel)
        part = slice(rows.start, rows.stop)
        if column.bad is not None and column.bad[part].any():
            row = rows.start + int(column.bad[part].argmax())
            if isinstance(column.cell(row), Formula):
                raise LrfError(
                    f"Column {quote(channel.name)} has a formula without a saved value in "
                    f"{self.where(row)}; open the workbook in a spreadsheet program and save it."
                )
            cell = str(column.cell(row))
            marks = re.fullmatch(r"[-+\d\s]*[.,][\d\s.,]*(?:[eE][-+]?\d+)?", cell)
            raise LrfError(
                f"Column {quote(channel.name)} has the text {quote(cell)} in {self.where(row)}, "
                f"which is not a {'time' if channel.stamps else 'number'}; "
                + ("set the decimal mark with --decimal, " if marks else "")
                + "repair that cell or leave it out with --rows."
            )
        return column.values[part]

    def scalar(self, name: str, near: Channel) -> float | None:
        """The stored number of this name that is nearest to a channel."""
        for prefix in scopes(near):
            if prefix + name in self.scalars:
                return self.scalars[prefix + name]
        return None


def scopes(channel: Channel) -> list[str]:
    """The paths under which something may be said of a channel, the nearest first."""
    parts = channel.group.split("/") if channel.group else []
    groups = ["".join(f"{part}/" for part in parts[:n]) for n in range(len(parts), -1, -1)]
    return [re.sub(r":\d+$", "", channel.name) + "/", *groups]


@contextmanager
def refusing(label: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into one line."""
    try:
        yield
    except LrfError:
        raise
    except MemoryError:
        raise LrfError(f"{label} does not fit in memory; save the part that you need.") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.filename:
            raise LrfError(f"Cannot open {label}: {error.strerror}; check the path.") from error
        reason = shorten(" ".join(str(error).split()) or type(error).__name__, 120)
        raise LrfError(
            f"Cannot read {label} ({reason}); if it is damaged, save it again, for example as CSV."
        ) from error
