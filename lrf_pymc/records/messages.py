"""Text from a file, made safe and short enough for a one-line message."""

from collections.abc import Sequence

import numpy as np


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that they cannot drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shorten(text: str, width: int = 60) -> str:
    """At most about `width` printable characters of `text`."""
    return printable(text if len(text) <= width else text[: width - 3] + "...")


def quote(value: object) -> str:
    """A name or a cell as a message shows it."""
    if isinstance(value, float | np.floating):
        return "NaN" if np.isnan(value) else f"{value:.10g}"
    return f"'{shorten(value)}'" if isinstance(value, str) else shorten(str(value))


def listing(names: Sequence[str], most: int = 20) -> str:
    """The first few names, with a count of the rest."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(quote(name) for name in names[:most]) + rest
