"""How much data is read before refusing: well above real use, well below a hung machine."""

from lrf_pymc.errors import LrfError

MAX_ROWS = 50_000_000
MAX_COLUMNS = 4096
MAX_VALUES = 500_000_000
MAX_BYTES = 4 * 2**30
# For xlsx, LVM, UFF and text that is no table, whose readers make a Python object of every value.
MAX_SLOW_BYTES = 512 * 2**20
MAX_LINE_LENGTH = 2**20
MAX_TITLE_LINES = 1000


def check_shape(label: str, rows: int = 0, columns: int = 1) -> None:
    """Refuse a table that is too long or too wide."""
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_VALUES, "values"),
    ):
        if count > limit:
            raise LrfError(
                f"{label} is over the limit of {limit:,} {what}; save the part that you need."
            )


def check_bytes(label: str, size: int, *, slow: bool = False) -> None:
    """Refuse a file that is too large, on disk or once decompressed."""
    limit = MAX_SLOW_BYTES if slow else MAX_BYTES
    if size > limit:
        raise LrfError(
            f"{label} is over the limit of {limit // 2**20:,} MiB of uncompressed data; "
            "save the part that you need."
        )
