"""Numbers and equations as HTML, which needs no script or font and wraps on a narrow screen."""

import math
import re
from collections.abc import Iterator, Mapping

from markupsafe import Markup, escape

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\s*[-+=]\s*|.", re.DOTALL)
_SYMBOLS = {
    r"\,": "\u202f",
    r"\times": "\u202f×\u202f",
    r"\cdot": "·",
    r"\int": "∫",
    r"\quad": "\u2003",
    r"\_": "_",
    r"\left": "",
    r"\right": "",
    "&": "",
    " ": "",
    ",": ", ",
}
_DOTS = {r"\dot": "˙", r"\ddot": "¨"}


def equation(latex: str) -> list[Markup]:
    """Each line of the LaTeX that `Law.latex` writes."""
    body = re.sub(r"\\(begin|end)\{aligned\}", "", latex)
    lines = [_terms(iter(_TOKEN.findall(line.strip()))) for line in body.split(r"\\")]
    return [Markup(" ".join(f'<span class="term">{x}</span>' for x in line)) for line in lines]


def _terms(tokens: Iterator[str], upright: bool = False) -> list[str]:
    """Up to the closing brace, cut before each binary operator: where a line may break."""
    terms = [""]
    for token in tokens:
        if token == "}":
            break
        if token.strip() in ("+", "-", "="):
            sign = token.strip().replace("-", "−")
            if terms[-1] and token.endswith(" ") and not terms[-1].endswith("\xa0"):
                terms.append(f"{sign}\xa0")
            else:
                terms[-1] += sign
        else:
            terms[-1] += _atom(token, tokens, upright)
    return terms


def _atom(token: str, tokens: Iterator[str], upright: bool) -> str:
    def argument(roman: bool = upright) -> str:
        return _atom(next(tokens, ""), tokens, roman)

    if token == "{":
        return " ".join(_terms(tokens, upright))
    if token in ("^", "_"):
        tag = "sup" if token == "^" else "sub"
        return f"<{tag}>{argument()}</{tag}>"
    if token in _DOTS:
        return f'<span class="dotted" data-dots="{_DOTS[token]}">{argument()}</span>'
    if token in (r"\mathrm", r"\operatorname"):
        return argument(True)
    if token == r"\frac":
        return f'<span class="fraction"><span>{argument()}</span><span>{argument()}</span></span>'
    if token in _SYMBOLS:
        return _SYMBOLS[token]
    return f"<i>{token}</i>" if token.isalpha() and not upright else str(escape(token))


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.{digits}g}").replace("-", "−")


def estimate(row: Mapping[str, float]) -> dict[str, str]:
    """A mean, sd and interval, to the second digit of the sd."""
    mean, sd = row["mean"], row["sd"]
    if not sd:
        return {"mean": number(mean, 6), "sd": "", "interval": "fixed"}

    def rounded(value: float) -> str:
        if not (value and math.isfinite(value) and math.isfinite(sd)):
            return number(value)
        size = math.floor(math.log10(abs(value)))
        digits = min(max(size - math.floor(math.log10(sd)) + 2, 1), 9)
        if -4 <= size < 6:
            return f"{value:.{max(digits - size - 1, 0)}f}".replace("-", "−")
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.{digits - 1}e}").replace("-", "−")

    interval = f"{rounded(row['lower'])} to {rounded(row['upper'])}"
    return {"mean": rounded(mean), "sd": number(sd, 2), "interval": interval}


def percent(share: float | None) -> str:
    """A share that is never rounded to a certainty."""
    if share is None:
        return "–"
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{100 * share:.1f}%"
