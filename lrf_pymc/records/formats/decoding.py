"""The bytes of a text file as lines, whatever its encoding and compression."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from lrf_pymc.errors import LrfError
from lrf_pymc.records import limits
from lrf_pymc.records.messages import quote

BLOCK = 2**22
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
GUESSED = "cp1252"


@contextmanager
def open_text(path: Path, label: str, encoding: str | None) -> Iterator[TextIO]:
    """The file as text with Unix line ends."""
    with ExitStack() as stack:
        raw: Any = stack.enter_context(path.open("rb"))
        magic = raw.peek(8)
        if magic.startswith(b"\x1f\x8b"):
            raw = stack.enter_context(gzip.open(raw))
        elif re.match(rb"BZh\d1AY", magic):
            raw = stack.enter_context(bz2.open(raw))
        elif magic.startswith(b"\xfd7zXZ"):
            raw = stack.enter_context(lzma.open(raw))
        elif magic.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(raw))
            members = [m for m in archive.namelist() if not re.search(r"/$|^__MACOSX", m)]
            if len(members) != 1:
                raise LrfError(f"{label} is an archive of {len(members)} files; unpack it first.")
            raw = stack.enter_context(archive.open(members[0]))
        chosen = _encoding(raw.read(2**18), encoding)
        raw.seek(0)
        try:
            # Digits are ASCII, so a byte replaced in a remark does no harm, and one
            # replaced in a number makes it text, which is refused.
            text = io.TextIOWrapper(raw, chosen, errors="replace")
        except LookupError:
            raise _unknown(chosen) from None
        yield stack.enter_context(text)


def decode(text: bytes, encoding: str | None) -> str:
    """Text from within a file that is not all text."""
    try:
        return text.decode(_encoding(text, encoding), errors="replace")
    except LookupError:
        raise _unknown(str(encoding)) from None


def _unknown(encoding: str) -> LrfError:
    return LrfError(f"Unknown encoding {quote(encoding)}; --encoding takes a name such as cp1251.")


def _encoding(head: bytes, stated: str | None) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if stated:
        return stated
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > len(head[:4096]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return GUESSED
    return "utf-8"


def blocks(text: TextIO, label: str, *, slow: bool = False) -> Iterator[str]:
    """Whole lines, a few megabytes at a time, within the limits."""
    size = lines = 0
    while block := text.read(BLOCK):
        rest = text.readline(limits.MAX_LINE_LENGTH)
        if len(rest) == limits.MAX_LINE_LENGTH:
            raise long_line(label)
        block += rest
        # A quoted remark may run over several lines.
        unclosed = '"' in block and block.count('"') % 2
        for _ in range(100 if unclosed else 0):
            block += (rest := text.readline(limits.MAX_LINE_LENGTH))
            if rest.count('"') % 2:
                break
        if "\0" in block and re.search(r"[\x01-\x08]", block):
            line = lines + block.count("\n", 0, block.index("\0")) + 1
            raise LrfError(
                f"{label} has binary data in line {line}, so it is damaged or in a format that "
                "lrf does not read; save it as CSV, or give its --encoding."
            )
        # pandas would end a number at a NUL, and so read half of it.
        block = block.replace("\0", "\ufffd")
        block = block if block.endswith("\n") else block.rstrip("\x1a") + "\n"
        size, lines = size + len(block), lines + block.count("\n")
        limits.check_bytes(label, size, slow=slow)
        limits.check_shape(label, lines - limits.MAX_TITLE_LINES)
        yield block


def long_line(label: str) -> LrfError:
    """The refusal of a line that is too long."""
    return LrfError(
        f"{label} has a line over the limit of {limits.MAX_LINE_LENGTH:,} characters; "
        "save one row per sample."
    )
