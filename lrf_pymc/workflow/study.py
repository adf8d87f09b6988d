"""A study: everything about a fit but the data. It is read from TOML and holds no code."""

import difflib
import tomllib
from numbers import Real
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationError, field_validator

from lrf_pymc.dynamics.families import is_distribution
from lrf_pymc.dynamics.library import LIBRARY
from lrf_pymc.dynamics.terms import Term
from lrf_pymc.errors import LrfError
from lrf_pymc.laws.formula import MAX_TERMS, Formula, parse
from lrf_pymc.plain import Json
from lrf_pymc.workflow.prior_specs import Positive, PriorSpec, PriorValue, Section, as_tables

STUDY_VERSION = 1
MAX_MASSES = 12
_MAX_BYTES = 1_000_000
_PACKAGE = Path(__file__).parents[1]
#: Inside the package once installed, and beside it in a checkout.
_BUNDLED = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"

Reads = Literal["displacement", "velocity", "acceleration"]
#: A row for each point. A simulation follows them all.
_Table = Annotated[list[list[float]], Field(min_length=1, max_length=200)]
Channels = str | int | list[str | int]
LatentName = Literal["m", "c", "k", "sigma_f2", "ell", "R", "sensor_offset", "input_offset"]


class Data(Section):
    """The arguments of `read`. Every entry of `each` makes a record, by standing in for `{}`."""

    input: Channels | None = None
    output: Channels | None = None
    sensor: Reads | list[Reads] | None = None
    fs: Positive | None = None
    time: str | int | None = None
    rows: str | None = None
    scale: dict[str, float | str] | None = None
    units: dict[str, str] | None = None
    time_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    each: list[str | int] | None = Field(default=None, min_length=1)


class Model(Section):
    kernel: Literal["matern12", "matern32", "matern52"] = "matern12"
    hold: Literal["auto", "bandlimited", "linear", "zero"] = "auto"
    upsample: int = Field(default=1, ge=1, le=16)
    downsample: int | None = Field(default=None, ge=1)
    initial_state: list[float] | None = None
    base: Reads | None = None
    response: Literal["absolute", "relative"] | None = None
    modes: int | None = Field(default=None, ge=1, le=MAX_MASSES)
    band: tuple[float, float] | None = None

    @field_validator("band")
    @classmethod
    def _rising(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not 0 <= band[0] < band[1]:
            raise ValueError("give the lowest frequency and then the highest, in hertz, from 0 up")
        return band

    @property
    def averaged(self) -> int:
        """The readings that a row of the models stands for."""
        return self.downsample or 1

    @property
    def keeps_rate(self) -> bool:
        """Whether a setting leaves the fit no choice of a lower rate."""
        stated = self.band or self.downsample or self.upsample > 1 or self.initial_state
        return bool(stated) or self.hold in ("linear", "zero")

    @property
    def start(self) -> tuple[float, ...] | None:
        return None if self.initial_state is None else tuple(self.initial_state)


class StructureSpec(Section):
    masses: int = Field(default=1, ge=1, le=MAX_MASSES)
    elements: list[tuple[int, int]] | None = Field(
        default=None, min_length=1, max_length=2 * MAX_MASSES
    )
    forced: list[int] | None = None
    measured: list[int] | None = None
    frequencies: list[Positive] | None = None
    shapes: _Table | None = None
    mass_matrix: _Table | None = None
    stiffness_matrix: _Table | None = None

    @field_validator("frequencies", "shapes", "mass_matrix", "stiffness_matrix", mode="before")
    @classmethod
    def _as_lists(cls, value: object) -> object:
        return value.tolist() if isinstance(value, np.ndarray) else value

    @field_validator("shapes", "mass_matrix", "stiffness_matrix")
    @classmethod
    def _even(cls, rows: list[list[float]] | None) -> list[list[float]] | None:
        if rows and len(set(map(len, rows))) > 1:
            raise ValueError("give rows of one length")
        return rows


class ShapeSpec(Section):
    unit: str = "1"
    starts: list[float] | None = None


class TermSpec(Section):
    name: str
    force: str
    shape: dict[str, ShapeSpec] = {}
    memory: str | dict[str, str] | None = None
    positive: bool | None = None


class LawSpec(Section):
    formula: str | None = None
    refine: bool = True
    delay: bool | None = None
    offsets: bool | None = None
    terms: list[TermSpec] = Field(default=[], max_length=MAX_TERMS)
    priors: dict[str, PriorSpec | float] = {}

    def library(self) -> list[Term]:
        own = [Term.from_dict(spec.model_dump(exclude_none=True)) for spec in self.terms]
        return list({term.name: term for term in (*LIBRARY, *own)}.values())

    def parsed(self) -> Formula | None:
        return None if self.formula is None else parse(self.formula, self.library())


class Sampler(Section):
    chains: int = Field(default=4, ge=1, le=64)
    draws: int | None = Field(default=None, ge=10, le=100_000)
    tune: int | None = Field(default=None, ge=10, le=100_000)
    target_accept: float = Field(default=0.85, gt=0, lt=1)
    law_draws: int = Field(default=1000, ge=100, le=100_000)
    law_sampler: Literal["auto", "nuts"] | None = None
    cores: int | None = Field(default=None, ge=1)
    seed: int | None = Field(default=None, ge=0, lt=2**63)

    @property
    def nuts(self) -> Json:
        return self.model_dump(exclude={"law_draws", "law_sampler", "seed"})


class Alternative(Section):
    """Other priors, for `sensitivity` to refit under. They replace the study's, one by one."""

    name: str
    priors: dict[LatentName, PriorValue] = {}
    law_priors: dict[str, PriorSpec | float] = {}


class Study(Section):
    format_version: int = STUDY_VERSION
    title: str = ""
    data: Data = Data()
    model: Model = Model()
    structure: StructureSpec = StructureSpec()
    priors: dict[LatentName, PriorValue] = {}
    #: Keys are flaws, for every channel, or channels with a table of flaws; see `wishes`.
    instrument: dict[str, bool | float | dict[str, bool | float]] = {}
    law: LawSpec = LawSpec()
    sampler: Sampler = Sampler()
    sensitivity: list[Alternative] = []

    @field_validator("instrument", mode="before")
    @classmethod
    def _sizes_or_switches(cls, table: object) -> object:
        if not isinstance(table, dict):
            raise ValueError('give a table of flaws, such as {"hum": false}')
        for name, entry in table.items():
            for key, x in entry.items() if isinstance(entry, dict) else [(name, entry)]:
                if not (isinstance(x, Real | np.bool_) and np.isfinite(float(x))):
                    raise ValueError(f"give {key} as a plain number, true or false")
        return table

    @staticmethod
    def from_dict(content: Json, source: str = "the study") -> "Study":
        version = content.get("format_version", STUDY_VERSION)
        if isinstance(version, int) and version > STUDY_VERSION:
            raise LrfError(
                f"{source} has format {version}, and this release reads up to {STUDY_VERSION}: "
                "upgrade lrf-pymc."
            )
        try:
            study = Study.model_validate(content)
        except ValidationError as error:
            raise LrfError(f"In {source}, {_explain(error)}") from None
        study.law.library()
        study.law.parsed()
        return study

    @staticmethod
    def load(source: "str | Path | Study | None") -> "Study":
        """A bundled study by name, a TOML file by path, or with None the defaults."""
        if source is None or isinstance(source, Study):
            return source or Study()
        bundled = {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}
        path = bundled.get(source, Path(source)) if isinstance(source, str) else source
        try:
            with path.open("rb") as file:
                raw = file.read(_MAX_BYTES + 1)
            if len(raw) > _MAX_BYTES:
                raise LrfError(f"{path} is over 1 MB, which no study is: give the TOML file.")
            content = tomllib.loads(raw.decode("utf-8-sig"))
        except OSError as error:
            raise LrfError(
                f"Cannot open the study {str(source)!r} ({error.strerror}): give a TOML file, or "
                f"one of {', '.join(bundled)}."
            ) from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
            raise LrfError(
                f"The study {path} is not valid UTF-8 TOML: mend it ({error})."
            ) from None
        return Study.from_dict(content, f"the study {path.name}")

    def to_dict(self) -> Json:
        unused = set() if self.instrument else {"instrument"}
        return self.model_dump(mode="json", exclude_none=True, exclude=unused)

    def with_mass(self, mass: object) -> "Study":
        """Several masses make a chain. A distribution is the prior of each."""
        if mass is None or is_distribution(mass):
            return self.override(priors=None if mass is None else {"m": mass})
        masses = np.atleast_1d(np.asarray(mass)).tolist()
        return self.override(priors={"m": masses}, masses=len(masses) if masses[1:] else None)

    def override(self, **settings: object) -> "Study":
        """A copy with settings replaced, each named as in its section. None changes nothing.

        `priors`, `law_priors` and `instrument` are merged with the study's.
        """
        content = self.to_dict()
        sections = ("data", "model", "structure", "law", "sampler")
        homes = {key: name for name in sections for key in dict(getattr(self, name))}
        for key, value in settings.items():
            if key not in homes and key not in ("law_priors", "instrument"):
                close = [
                    *difflib.get_close_matches(key, [*homes, "instrument"], 1),
                    "a key of the study file",
                ]
                raise LrfError(f"Unknown setting {key!r}: did you mean {close[0]}?")
            if value is None:
                continue
            if key in ("priors", "law_priors"):
                (content if key == "priors" else content["law"])["priors"].update(as_tables(value))
            elif key == "instrument":
                content[key] = _merged(content.get(key, {}), value)
            else:
                content[homes[key]][key] = value
        return Study.from_dict(content, "the settings")


def _merged(table: Json, changes: object) -> object:
    """False stands for `auto = false`. What is no table is left for validation to refuse."""
    changes = {"auto": changes} if isinstance(changes, bool) else changes
    if not isinstance(changes, dict):
        return changes
    nested = (
        key
        for key, x in changes.items()
        if isinstance(x, dict) and isinstance(table.get(key), dict)
    )
    return table | changes | {key: table[key] | changes[key] for key in nested}


def _explain(error: ValidationError) -> str:
    """One line for the most specific fault; a union reports one for each of its members."""
    fault = max(
        error.errors(),
        key=lambda e: (e["type"] in ("extra_forbidden", "value_error"), len(e["loc"])),
    )
    kinds = ("PriorSpec", "float", "str", "int", "constrained-float")
    place = ".".join(w for w in map(str, fault["loc"]) if "[" not in w and w not in kinds)
    if fault["type"] == "extra_forbidden":
        return f"{place!r} is not a setting: check its spelling against docs/study.md."
    reason = fault["msg"].removeprefix("Value error, ")
    return f"{place!r} is wrong: {reason} (found {str(fault['input'])[:60]!r})."
