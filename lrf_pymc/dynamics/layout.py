"""Where things act: which masses are joined, driven and measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from lrf_pymc.errors import LrfError

GROUND = 0


class Quantity(IntEnum):
    """What a sensor reads. The number says how many times it differentiates the displacement."""

    displacement, velocity, acceleration = range(3)


def chain_elements(n_masses: int) -> tuple[tuple[int, int], ...]:
    """The joints of a shear building, from the ground up."""
    return tuple((i, i + 1) for i in range(n_masses))


@dataclass(frozen=True)
class Layout:
    """The topology of an experiment. Masses are numbered from 1, and 0 is the ground.

    An element `(i, j)` stretches by `z_j - z_i`. An input that is `forced` at 0 is the
    ground's acceleration; displacements are then relative to the ground, and `absolute`
    says whether accelerometers read the ground's motion too.
    """

    n_masses: int
    elements: tuple[tuple[int, int], ...]
    forced: tuple[int, ...]
    measured: tuple[int, ...]
    sensors: tuple[Quantity, ...]
    absolute: bool = False

    def __post_init__(self) -> None:
        top = self.n_masses
        for i, j in self.elements:
            if not 0 <= i < j <= top:
                raise LrfError(
                    f"An element cannot join {i} and {j}: give two numbers in rising order, "
                    f"from 0 (the ground) to {top}."
                )
        if len(set(self.elements)) < len(self.elements):
            raise LrfError("Two elements join the same masses: list each joint once.")
        if any(not 0 <= i <= top for i in self.forced):
            raise LrfError(
                f"forced={list(self.forced)} names no mass: use 1 to {top}, or 0 for base motion."
            )
        if any(not 1 <= i <= top for i in self.measured):
            raise LrfError(f"measured={list(self.measured)} names no mass: use 1 to {top}.")
        if len(self.measured) != len(self.sensors):
            raise LrfError(
                f"There are {len(self.sensors)} outputs but {len(self.measured)} measured masses: "
                "give one mass for each output (--measured)."
            )
        if self.absolute and set(self.sensors) != {Quantity.acceleration}:
            raise LrfError(
                "The ground's acceleration fixes an absolute acceleration only: give the "
                "response relative to the base, or the base's own displacement or velocity."
            )

    @property
    def incidence(self) -> np.ndarray:
        """(elements, masses): the stretch of each element per unit displacement."""
        matrix = np.zeros((len(self.elements), self.n_masses + 1))
        for row, (i, j) in enumerate(self.elements):
            matrix[row, i], matrix[row, j] = -1.0, 1.0
        return matrix[:, 1:]

    @cached_property
    def labels(self) -> list[str]:
        """A name for each element, such as `0-1`."""
        return [f"{i}-{j}" for i, j in self.elements]

    @cached_property
    def axes(self) -> dict[str, list[str]]:
        """The labels of what there is one of for each mass, element, output or input."""
        sizes = {"mass": self.n_masses, "output": len(self.sensors), "input": len(self.forced)}
        numbered = {axis: [str(i + 1) for i in range(size)] for axis, size in sizes.items()}
        return {"element": self.labels, **numbered}

    @property
    def single(self) -> bool:
        return self.n_masses == 1

    @property
    def gauges(self) -> dict[int, int]:
        """Output: index of its mass, for each sensor of displacement."""
        pairs = enumerate(zip(self.measured, self.sensors, strict=True))
        return {k: mass - 1 for k, (mass, sensor) in pairs if sensor == Quantity.displacement}

    @property
    def origins(self) -> dict[int, int]:
        """The first of the `gauges` on each mass. Its zero is z = 0."""
        first = {mass: output for output, mass in reversed(self.gauges.items())}
        return {output: mass for output, mass in self.gauges.items() if first[mass] == output}

    @property
    def first_force(self) -> int | None:
        """The first input that is no base motion."""
        return next((j for j, at in enumerate(self.forced) if at != GROUND), None)

    @property
    def has_force(self) -> bool:
        """Without a measured force, every mass, damper and spring can be scaled together."""
        return any(i != GROUND for i in self.forced)


def place(
    n_masses: int,
    elements: tuple[tuple[int, int], ...],
    n_inputs: int,
    sensors: tuple[str, ...],
    forced: Sequence[int] | None = None,
    measured: Sequence[int] | None = None,
    absolute: bool = False,
) -> Layout:
    """A layout, with the positions filled in where only one reading is natural."""
    if forced is None:
        if n_masses > 1 and n_inputs:
            raise LrfError("Say which mass each input drives (--forced 1; 0 is base motion).")
        forced = (1,) * n_inputs
    if len(forced) != n_inputs:
        raise LrfError(
            f"There are {n_inputs} inputs but {len(forced)} forced masses: give one for each."
        )
    if measured is None:
        if n_masses > 1 and len(sensors) != n_masses:
            raise LrfError(
                f"There are {len(sensors)} outputs for {n_masses} masses: say which mass each "
                "one measures (--measured 1,3)."
            )
        measured = (1,) * len(sensors) if n_masses == 1 else tuple(range(1, n_masses + 1))
    absolute = absolute and GROUND in forced
    quantities = tuple(Quantity[name] for name in sensors)
    return Layout(n_masses, elements, tuple(forced), tuple(measured), quantities, absolute)


def confounded(layout: Layout) -> list[tuple[int, int]]:
    """Pairs of elements whose unknown forces look the same to the sensors.

    An unknown force may have any spectrum, so two are distinct only if they leave different
    patterns across the sensors. That depends on the topology alone, so one generic dynamic
    stiffness stands for all parameter values and frequencies.
    """
    rng = np.random.default_rng(0)
    joints = layout.incidence
    springs = rng.uniform(1, 2, len(joints)) * (1 + 0.3j)
    stiffness = joints.T @ (springs[:, None] * joints) - np.diag(rng.uniform(1, 2, layout.n_masses))
    patterns = np.linalg.solve(stiffness, joints.T)[[i - 1 for i in layout.measured]]
    patterns /= np.maximum(np.linalg.norm(patterns, axis=0), 1e-300)
    overlap = np.abs(patterns.conj().T @ patterns)
    return [
        (a, b)
        for a in range(len(joints))
        for b in range(a + 1, len(joints))
        if overlap[a, b] > 1 - 1e-10
    ]
