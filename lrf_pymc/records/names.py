"""What the names and units in a file mean."""

import re
import unicodedata

_SPELLINGS = {
    1.0: "s sec secs second seconds sek sekunden",
    1e-3: "ms msec msecs millisec millis millisecond milliseconds",
    1e-6: "us μs usec μsec usecs microsec micros microsecond microseconds",
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hour hours",
    86400.0: "d day days",
}
_SECONDS = {word: size for size, words in _SPELLINGS.items() for word in words.split()}
# Best first: where a file has several, elapsed time is finer than the wall clock.
_TIME = re.compile(
    r"(t|times?|(?:elapsed|rel|relative|sample|test)time|timeelapsed|elapsed|zeit|temps|tiempo"
    r"|tempo|tijd|tid|czas|xvalue|seconds|millis|micros)|(timestamps?|datetime|zeitstempel)"
)
_UNIT = re.compile(
    r"[kmμunc]?(?:s|m|n|v|a|g|hz|pa|nm|rad)(?:/[a-z]+(?:\^?2|/s)?|[ .*·]?s\^?[-−][12])?"
    r"|(?:kilo|milli|micro)?(?:volt|newton|met(?:er|re))s?"
    r"|lbf?|kgf|in|in/s\^?2?|deg|°c?|degc|counts?|%|-|ts|rn|sequence"
)
_BRACKETS = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")
#: For each quantity, a pattern for its names and one for its units.
QUANTITIES = {
    "force": (
        r"force|kraft|load|input|excit|drive|hammer|torque|^[uf]_?\d?$",
        r"[kmc]?n(?:[ .*·]?m)?|newtons?|lbf|kgf",
    ),
    "displacement": (r"disp|pos|weg|angle|^[xz]\d?$", r"[mcμun]?m|met(?:er|re)s?|in|ft|rad|deg|°"),
    "velocity": (r"vel|speed|geschw|gyr|^v$", r"(?:[mcμu]?m|in|ft|rad|deg|°)/s(?:ec)?"),
    "acceleration": (
        r"acc|beschl|^a[xyz\d]?$",
        r"g|gal|(?:[mc]?m|in|ft|rad) ?(?:/s(?:ec)?(?:\^|\*\*)?2|/s(?:ec)?/s(?:ec)?|s\^?-2)",
    ),
}


def fold(name: str) -> str:
    """`name` without the differences that a person would not see or mind."""
    text = unicodedata.normalize("NFKC", name).casefold()
    return " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split())


def squeeze(name: str) -> str:
    """Only the letters and digits of `name`, folded."""
    return re.sub(r"[\W_]+", "", fold(name))


def words(name: str) -> list[str]:
    """The words and numbers in `name`, folded: ``TimeRun2`` has three."""
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])))


def split_unit(heading: str) -> tuple[str, str]:
    """``"force [N]"`` as ``("force", "N")``. An index, as in ``x(1)``, is no unit."""
    match = _BRACKETS.fullmatch(heading) if len(heading) < 200 else None
    if match and match[1]:
        unit = (match[2] or match[3] or "").strip()
        if unit and not unit.isdigit():
            return match[1], unit
    # As in "Force (N) Run #1", where what follows the unit tells the channels apart.
    if (inner := re.search(r"[\[(]([^\[\]()]{1,12})[\])].", heading)) and is_unit(inner[1]):
        return heading, inner[1].strip()
    name, slash, unit = heading.partition(" / ")
    return (name.strip(), unit.strip()) if slash and is_unit(unit) else (heading, "")


def is_unit(text: str) -> bool:
    """Whether a cell under a heading looks like a unit."""
    word = fold(text)
    bracketed = word[:1] + word[-1:] in ("[]", "()")
    return bracketed or word in _SECONDS or bool(_UNIT.fullmatch(word))


def seconds_per(unit: str) -> float | None:
    """The length of a unit of time, such as ``ms`` or ``seconds since 1970``."""
    return _SECONDS.get(fold(unit).split(" since ")[0].strip("[](). "))


def split_time(name: str) -> tuple[int | None, str]:
    """How clearly `name` means time (0 is best, None not at all), and the unit that it spells."""
    word = squeeze(name)
    if match := _TIME.fullmatch(word):
        return int(match[2] is not None), word if word in _SECONDS else ""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    *stem, last = re.split(r"[\W_]+", fold(spaced))
    unit = last if stem and last in _SECONDS else ""
    match = _TIME.fullmatch("".join(stem).removesuffix("in")) if unit else None
    return (int(match[2] is not None) if match else None), unit


def mentions_time(name: str) -> bool:
    """Whether a word of `name` means time, which alone proves nothing: ``Time Signal``."""
    return any(_TIME.fullmatch(word) or word in ("tout", "second") for word in words(name))


def spelled_unit(name: str) -> str:
    """The unit of time in a name such as ``time_ms`` or ``time_ms_run2``."""
    inner = (word for word in words(name) if word in _SECONDS and word not in ("d", "h"))
    return split_time(name)[1] or next(inner, "")


def axis_seconds(name: str, unit: str) -> float | None:
    """The seconds in one unit of an axis: 0 if it only counts, and None if it is not time."""
    if squeeze(unit or name) in ("sample", "samples", "index", "points", "ticks", "count"):
        return 0.0
    if unit.strip():
        return seconds_per(unit)
    if not name.strip() or squeeze(name) in ("x", "xaxis", "unknown") or mentions_time(name):
        return seconds_per(spelled_unit(name)) or 1.0
    return None
