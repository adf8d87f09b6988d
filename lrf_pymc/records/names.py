"""What the names and units in a file mean."""

import re
import unicodedata

_SPELLINGS = {
    1.0: "s sec secs second seconds sek sekunden",
    1e-3: "ms msec millis millisecond milliseconds",
    1e-6: "us μs usec micros microsecond microseconds",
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
    r"|lbf?|kgf|in|in/s\^?2?|deg|°c?|degc|counts?|%|-|ts|rn"
)
_BRACKETS = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_RATES = re.compile(r"fs|fsamp|sr|sfreq|(?:sample|sampling|scan)(?:rate|freq|frequency)")
_STEPS = re.compile(r"dt|ts|deltat|timestep|(?:sample|sampling)(?:time|period|interval)")


def fold(name: str) -> str:
    """`name` without the differences that a person would not see or mind."""
    text = unicodedata.normalize("NFKC", name).casefold()
    return " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split())


def squeeze(name: str) -> str:
    """Only the letters and digits of `name`, folded."""
    return re.sub(r"[\W_]+", "", fold(name))


def split_unit(heading: str) -> tuple[str, str]:
    """``"force [N]"`` as ``("force", "N")``. An index, as in ``x(1)``, is no unit."""
    match = _BRACKETS.fullmatch(heading) if len(heading) < 200 else None
    if match and match[1]:
        unit = (match[2] or match[3] or "").strip()
        if unit and not unit.isdigit():
            return match[1], unit
    name, slash, unit = heading.partition(" / ")
    return (name.strip(), unit.strip()) if slash and is_unit(unit) else (heading, "")


def is_unit(text: str) -> bool:
    """Whether a cell under a heading looks like a unit."""
    word = fold(text)
    bracketed = word[:1] + word[-1:] in ("[]", "()")
    return bracketed or word in _SECONDS or bool(_UNIT.fullmatch(word))


def seconds_per(unit: str) -> float | None:
    """The length of a unit of time, such as ``ms`` or ``seconds since 1970``."""
    return _SECONDS.get(fold(unit).split(" since ")[0])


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


def stated_rate(name: str, value: float, unit: str = "") -> float | None:
    """The rate in Hz that a stored number gives, if its name says that it gives one."""
    word, unit = squeeze(name), fold(unit)
    if not 1e-12 < value < 1e15:
        return None
    if _RATES.fullmatch(word.removesuffix("hz")):
        size = {"": 1.0, "hz": 1.0, "s/s": 1.0, "1/s": 1.0, "sps": 1.0, "khz": 1e3, "ks/s": 1e3}
        return value * size[unit] if unit in size else None
    # A step of 1 or more without a unit is as likely in milliseconds as in seconds.
    step = seconds_per(unit) if unit else 1.0 if value < 1 else None
    return 1 / (value * step) if step and _STEPS.fullmatch(word) else None
