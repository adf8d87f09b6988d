"""Which files make a result, and whether a folder holds a sound one or may receive one.

Nothing heavy is imported, so that a command can check its folders before it starts work.
"""

import hashlib
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.storage import atomic

#: The newest format that this release reads, and the one that it writes.
FORMAT_VERSION = 2
REQUIRED = ("summary.json", "posterior.nc", "states.nc", "records.npz")
LAWS = ("law", "regression")
SENSITIVITY = ("sensitivity.json", "refits")
OWN = ("fit.json", *REQUIRED, "law.nc", "regression.nc", "report.html", *SENSITIVITY)
_NOT_FINITE = "$float"


def encode(content: object, exact: bool = False) -> bytes:
    """Strict JSON. NaN and infinities become null or, if `exact`, tags that `decode` reads."""

    def plain(value: object) -> object:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return {_NOT_FINITE: str(value)} if exact else None
        return value

    return (json.dumps(plain(content), indent=1, allow_nan=False) + "\n").encode()


def decode(raw: bytes) -> object:
    return json.loads(
        raw, object_hook=lambda item: float(item[_NOT_FINITE]) if _NOT_FINITE in item else item
    )


def checksum(name: str, raw: bytes | memoryview) -> str:
    """SHA-256. That of JSON is over its content, so that other line ends do no harm."""
    if name.endswith(".json"):
        content = json.loads(bytes(raw))
        content.pop("checksums", None)
        raw = json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(raw).hexdigest()


def peek(folder: Path, name: str) -> Json:
    """The content of a JSON file, unchecked, or nothing if it cannot be read."""
    with suppress(OSError, ValueError, TypeError, RecursionError):
        if (folder / name).is_file():
            content = decode((folder / name).read_bytes())
            return content if isinstance(content, dict) else {}
    return {}


def is_result(folder: Path) -> bool:
    """Either description is enough, so that a damaged result can be replaced."""
    marks = {"fit.json": {"format_version", "study"}, "summary.json": {"format_version", "latent"}}
    return any(keys <= peek(folder, name).keys() for name, keys in marks.items())


def is_complete(folder: Path) -> bool:
    """Whether a folder holds a result that ran all of its stages."""
    findings = peek(folder, "summary.json").get("findings", [])
    codes = {finding.get("code") for finding in findings if isinstance(finding, dict)}
    return is_result(folder) and not codes & {"failed", "unfinished"}


def damaged(folder: Path, fault: str) -> LrfError:
    return LrfError(f"The result in {folder} is damaged: {fault}. Restore it, or fit again.")


@contextmanager
def opened(folder: Path) -> Iterator[Json]:
    """Hold a result still, check every file of it, and yield the content of `fit.json`."""
    try:
        if not folder.is_dir():
            what = "is a file" if folder.exists() else "does not exist"
            raise LrfError(f"{folder} {what}: give the folder that a fit wrote.")
        with atomic.settled(folder):
            yield _verified(folder)
    except OSError as error:
        raise LrfError(
            f"Cannot open {error.filename or folder} ({error.strerror or error}): "
            "check its permissions."
        ) from error


def _verified(folder: Path) -> Json:
    if not any((folder / name).exists() for name in ("fit.json", *REQUIRED)):
        raise LrfError(f"{folder} holds no result: give the folder that a fit wrote.")
    described = {name: peek(folder, name) for name in ("summary.json", "fit.json")}
    for name, content in described.items():
        version = content.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise LrfError(
                f"{folder / name} has format {version}, and this release reads up to "
                f"{FORMAT_VERSION}: upgrade lrf-pymc."
            )
    fit = described["fit.json"]
    laws = [f"{name}.nc" for name in LAWS if name in fit]
    sums = fit.get("checksums")
    for name in ("fit.json", *REQUIRED, *laws):
        if not (folder / name).is_file():
            raise damaged(folder, f"{name} is missing")
        raw = (folder / name).read_bytes()
        if name in described and not isinstance(described[name].get("format_version"), int):
            raise damaged(folder, f"{name} is cut short, or is not a result's")
        if isinstance(sums, dict) and checksum(name, raw) != sums.get(name):
            raise damaged(folder, f"{name} was cut short or altered")
    return fit


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Make a folder if need be and hold it still. A failure leaves no new, empty folder."""
    target = Path(os.path.realpath(folder))
    new = not os.path.exists(target)
    try:
        target.mkdir(parents=True, exist_ok=True)
        with atomic.settled(target):
            yield
    except OSError as error:
        raise _unwritable(folder, error) from error
    finally:
        if new:
            with suppress(OSError):
                target.rmdir()


def _unwritable(folder: Path, error: OSError) -> LrfError:
    return LrfError(
        f"Cannot write in {folder} ({error.strerror or error}): free some space or choose "
        "another folder."
    )


def check_writable(folder: Path) -> None:
    """Raise unless files can be made in a folder, or it can be made. Nothing is left behind."""
    target = Path(os.path.realpath(folder))
    try:
        nearest = next(path for path in (target, *target.parents) if path.exists())
        if not nearest.is_dir():
            raise LrfError(f"{folder if nearest == target else nearest} is a file: give a folder.")
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise _unwritable(folder, error) from error


def check_destination(folder: Path, also: Iterable[str] = ()) -> None:
    """Raise if a result, and the files named `also`, cannot be saved or would destroy others."""
    check_writable(folder)
    if not folder.exists():
        return
    with writing(folder):
        taken = [name for name in (*OWN, *also) if os.path.lexists(folder / name)]
        if is_result(folder):
            taken = [name for name in taken if name != "refits" and (folder / name).is_dir()]
    if taken:
        raise LrfError(
            f"{folder / taken[0]} is not part of a result, and saving would overwrite it: "
            "move it, or choose another folder."
        )


def discard(folder: Path) -> None:
    """Remove a result, and its folder unless other files are in it."""
    if is_result(folder):
        with suppress(OSError), atomic.settled(folder):
            atomic.replace(folder, (), OWN)
            folder.rmdir()
