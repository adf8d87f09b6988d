"""Rows that a logger dropped or left empty, and how far an input may be bridged."""

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.messages import quote
from lrf_pymc.records.table import Channel, Table

# A longer gap in the input is bridged only where a straight line is this close, in RMS.
SHORT_GAP = 10
BRIDGE_ERROR = 0.1


def bridge_slower(channel: Channel, values: np.ndarray, notes: list[str]) -> np.ndarray:
    """An input with a value in every so many rows, as a slower sensor leaves it, filled in."""
    if not np.isnan(values[:2]).any():
        return values
    seen = np.flatnonzero(np.abs(values) <= 1e37)
    steps = np.unique(np.diff(seen))
    if len(seen) < 8 or len(steps) > 1 or steps[0] == 1:
        return values
    if max(seen[0], len(values) - 1 - seen[-1]) >= steps[0]:
        return values
    from scipy.interpolate import CubicSpline

    notes.append(
        f"Input {quote(channel.name)} has a value in one row of every {steps[0]}, so it was "
        "sampled more slowly; it was interpolated in the others."
    )
    rows = np.arange(len(values)).clip(seen[0], seen[-1])
    return np.asarray(CubicSpline(seen, values[seen])(rows))


def reopen(
    table: Table, data: np.ndarray, inputs: int, index: np.ndarray, span: range
) -> tuple[np.ndarray, str]:
    """Put dropped rows back: missing in the outputs, and interpolated in the inputs."""
    lost = np.diff(index) - 1
    after = np.flatnonzero(lost) + 1
    longest, total = int(lost.max()), int(index[-1]) + 1
    edges = np.concatenate([[0], np.flatnonzero(lost > SHORT_GAP) + 1, [len(span)]])
    best = int(np.diff(edges).argmax())
    first, stop = edges[best : best + 2]
    too_sparse = total > 10 * len(span)
    if too_sparse or (longest > SHORT_GAP and not _smooth(data[first:stop, :inputs], longest)):
        raise LrfError(
            f"{longest} rows were dropped before {table.where(span[int(lost.argmax()) + 1])}, "
            f"too many to {'bridge' if too_sparse else 'interpolate the input across'}; keep one "
            f"stretch, such as --rows {span.start + first}:{span.start + stop}."
        )
    limits.check_shape(table.label, total, data.shape[1])
    full = np.full((total, data.shape[1]), np.nan)
    full[index] = data
    for place in range(inputs):
        full[:, place] = np.interp(np.arange(total), index, data[:, place])
    return full, (
        f"{total - len(span)} dropped row(s) in {len(after)} gap(s), first before "
        f"{table.where(span[after[0]])}, count as missing outputs"
        + ("; the input is interpolated linearly across them." if inputs else ".")
    )


def _smooth(u: np.ndarray, gap: int) -> bool:
    """Whether straight lines across gaps of this length would follow the inputs."""
    if len(u) < 4 * gap:
        return not u.shape[1]
    for half in (gap // 2 + 1, gap // 3 + 1):  # Two, as one could match a period.
        error = u[half:-half] - (u[: -2 * half] + u[2 * half :]) / 2
        if np.any(error.std(axis=0) > BRIDGE_ERROR * u.std(axis=0)):
            return False
    return True
