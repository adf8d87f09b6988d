"""What every format is read into: named channels, loaded only when asked for."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records.messages import listing, quote, shorten
from lrf_pymc.records.names import fold, stated_rate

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
    """A channel's values. Cells that are no numbers are NaN, and marked in `bad`."""

    values: np.ndarray
    bad: np.ndarray | None = None
    cell: Callable[[int], object] = str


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
    fs: float | None = None
    start: float = 0.0

    @property
    def leaf(self) -> str:
        return self.name.removeprefix(self.group + "/") if self.group else self.name


@dataclasses.dataclass
class Table:
    """The channels of one source, and the single numbers stored beside them."""

    label: str
    channels: list[Channel] = dataclasses.field(default_factory=list)
    scalars: dict[str, float] = dataclasses.field(default_factory=dict)
    scalar_units: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)
    # Added to the message about a channel that is not found.
    hint: str = ""
    # For text: each row's line in the file, the rows whose cells cannot be told apart,
    # and the rows that follow a skipped empty one.
    lines: np.ndarray | None = None
    ragged: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.intp))
    skipped: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.intp))

    def where(self, row: int) -> str:
        """A data row as a message names it."""
        return f"row {row}" + ("" if self.lines is None else f" (line {self.lines[row]})")

    def contents(self) -> str:
        """The channels as a message lists them."""
        return listing([channel.name for channel in self.channels]) + self.hint

    def find(self, key: Key, flag: str) -> Channel:
        """The channel with this name or, failing that, this number."""
        key = str(key)
        wanted = fold(key)
        tests: tuple[Callable[[Channel], bool], ...] = (
            lambda c: key == (c.heading or c.name),
            lambda c: key == c.name,
            lambda c: wanted in (fold(c.name), fold(c.heading or c.name)),
            lambda c: ("/" + fold(c.name)).endswith("/" + wanted.replace(".", "/").lstrip("/")),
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
        raise LrfError(
            f"{self.label} has no column {quote(key)}; give {flag} a number from 0 to "
            f"{len(self.channels) - 1} or one of {self.contents()}."
        )

    def key(self, channel: Channel) -> str:
        """What to type for a channel: its name, unless that is unprintable or names another."""
        try:
            if channel.name.isprintable() and self.find(channel.name, "") is channel:
                return channel.name
        except LrfError:
            pass
        return str(self.channels.index(channel))

    def column(self, channel: Channel) -> Column:
        """All of a channel, unchecked."""
        with refusing(self.label):
            column = channel.load()
        if len(column.values) != channel.rows:
            raise LrfError(f"{quote(channel.name)} in {self.label} is cut short; save it again.")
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
        for prefix in _scopes(near):
            if prefix + name in self.scalars:
                return self.scalars[prefix + name]
        return None

    def rates(self, channel: Channel) -> list[float]:
        """The sampling rates that the source states for a channel."""
        if channel.fs is not None:
            return [channel.fs]
        for prefix in _scopes(channel):
            rates = [
                stated_rate(path[len(prefix) :], value, self.scalar_units.get(path, ""))
                for path, value in self.scalars.items()
                if path.startswith(prefix) and "/" not in path[len(prefix) :]
            ]
            if any(rates):
                return [rate for rate in rates if rate]
        return []


def _scopes(channel: Channel) -> list[str]:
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
