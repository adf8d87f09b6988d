"""What a fit returns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from lrf_pymc import compat, presenter
from lrf_pymc.diagnostics import quality
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics.downsampling import restored
from lrf_pymc.dynamics.instruments.survey import Survey
from lrf_pymc.errors import LrfError, LrfWarning
from lrf_pymc.latent import inference_data, states
from lrf_pymc.latent.model import LatentFit, LatentModel
from lrf_pymc.laws import simulation
from lrf_pymc.laws.bands import Simulation
from lrf_pymc.laws.law import Law
from lrf_pymc.plain import Json
from lrf_pymc.records import Record
from lrf_pymc.workflow import curves, experiment, saving
from lrf_pymc.workflow.reopening import Source
from lrf_pymc.workflow.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fit.

    Attributes
    ----------
    idata
        Stage 1, as ArviZ data.
    states
        The smoothed `z`, `v`, `acceleration`, `latent_force` and `restoring_force` over time,
        each with its sd as `z_sd` and so on.
    regression
        The law of stage 2.
    law
        The final law: that of stage 3, unless refinement was off or failed.
    provenance
        The `versions` of the packages that made the fit, and the `data_sha256` of its records.
    survey
        What the records showed of their instruments before any law, by which stage 1 saw them
        mended. `summary["instrument"]` has the flaws as finally estimated.
    """

    study: Study
    records: tuple[Record, ...]
    model: LatentModel
    idata: compat.InferenceData
    states: xr.Dataset
    regression: Law | None = None
    law: Law | None = None
    findings: tuple[Finding, ...] = ()
    provenance: Json = field(default_factory=dict)
    survey: Survey = field(default_factory=Survey)

    def __post_init__(self) -> None:
        if self.law and self.law.stage == "refined" and self.law.source is None:
            source = Source(replace(self, law=None))
            object.__setattr__(self, "law", replace(self.law, source=source))

    @property
    def quality(self) -> quality.Quality:
        """ "good", "rough" or "poor": how far to trust the law. `warnings` says why not more."""
        return quality.grade(self.law, self.findings)

    @property
    def converged(self) -> bool:
        return all(finding.level != "failure" for finding in self.findings)

    @property
    def warnings(self) -> list[str]:
        return [finding.message for finding in self.findings if finding.level != "note"]

    @property
    def posterior(self) -> xr.Dataset:
        return compat.dataset(self.idata["posterior"])

    @property
    def latent(self) -> LatentFit:
        return LatentFit(self.model, self.posterior, compat.dataset(self.idata["sample_stats"]))

    @property
    def divergences(self) -> int:
        return int(self.latent.stats["diverging"].sum())

    @cached_property
    def pointwise(self) -> compat.InferenceData:
        """Stage 1 as ArviZ data with an entry for every draw and every row, for `az.loo_pit`."""
        kept = compat.groups(self.idata)
        kept = {name: kept[name] for name in ("posterior", "sample_stats", "log_prior", "prior")}
        seed = self.study.sampler.seed or 0
        return compat.inference_data(kept | inference_data.by_reading(self.latent, seed))

    def latent_draws(self) -> dict[str, np.ndarray]:
        """Each free scalar of stage 1 as (chain, draw), under names such as `k` or `k[0-1]`."""
        return {str(parameter): x for parameter, x in self.latent.draws().items()}

    def trajectories(self, draws: int = 20, random_seed: int | None = None) -> pd.DataFrame:
        """So many joint `draws` of stage 1's states: a row for each `draw`, `element` and `time`.

        `z` and `v` are the element's stretch and its rate, and `restoring_force` is the whole
        force in it, of which `latent_force` is the unknown part. The default `random_seed` is the
        fit's own.
        """
        layout, time = self.model.layout, self.states["time"].to_numpy()
        if not 1 <= draws * len(time) * len(layout.elements) <= 20_000_000:
            raise LrfError(f"{draws} trajectories will not do: ask for 1 row to 20 million.")
        rng = self._rng(random_seed)
        frames, parameters = [], self.model.thin(self.posterior, draws)
        for number, own in enumerate(states.draws(self.model, parameters, rng)):
            draw = {name: restored(x, self.model.averaged, len(time)) for name, x in own.items()}
            for e, (label, joint) in enumerate(zip(layout.labels, layout.incidence, strict=True)):
                motion = {name: draw[name] @ joint for name in ("z", "v", "acceleration")}
                forces = {name: draw[name][:, e] for name in ("latent_force", "restoring_force")}
                index = {"draw": number, "element": label, "time": time}
                frames.append(pd.DataFrame(index | motion | forces))
        return pd.concat(frames, ignore_index=True)

    def simulate(
        self,
        u: Record | ArrayLike,
        fs: float | None = None,
        *,
        initial_state: ArrayLike | None = None,
        settle: ArrayLike | None = None,
        periodic: bool = False,
        draws: int = 96,
        paths: bool = False,
        random_seed: int | None = None,
    ) -> Simulation:
        """Run the final law on an input, a `Record` or an array, from rest by default.

        Parameters
        ----------
        u
            The input. For a fit that had none, the number of rows.
        fs
            The rate of an array, if it is not that of the fit.
        initial_state
            The displacements, then the velocities, at the first row.
        settle
            The first rows of the measured response, which then set the state.
        periodic
            The input is one period, and the steady response is wanted.
        draws
            How many posterior draws to run. Rival laws get a share of them, by their weight.
        paths
            Keep each draw's own path, as `paths` of the simulation and of its `z` and `true`.
        random_seed
            For the noise and the residual force in those paths. The default is the fit's own.
        """
        if self.law is None:
            raise LrfError("This result stops at stage 1 and has no law: fit again.")
        layout = self.model.layout
        if isinstance(u, int):
            u = np.zeros((u, len(layout.forced)))
        if not isinstance(u, Record):
            u = np.asarray(u, dtype=float)
            u = Record(u, np.full((len(u), 1), np.nan), fs or self.records[0].fs)
        if u.u.shape[1] != len(layout.forced):
            raise LrfError(
                f"The fit had {len(layout.forced)} inputs, and this record has {u.u.shape[1]}: "
                "give the same channels (--input)."
            )
        inputs, carried = experiment.drive(self.study, layout, u.u, u.fs)
        if settle is not None:
            settle = np.asarray(settle, dtype=float)
            if not 0 < len(settle) < len(u) or settle.size != len(settle) * carried.shape[1]:
                raise LrfError("To settle the state, give the first few rows of every output.")
            settle = settle.reshape(len(settle), -1) - carried[: len(settle)]
        # A law fitted to upsampled data holds its input at that finer rate.
        factor = self.study.model.upsample
        run = simulation.simulate(
            self.law,
            experiment.upsampled(inputs, factor),
            u.fs * factor,
            initial_state=initial_state,
            settle=settle,
            periodic=periodic,
            draws=draws,
            stride=factor,
            rng=self._rng(random_seed) if paths else None,
        )
        for message in run.warnings:
            warnings.warn(message, LrfWarning, stacklevel=2)
        carried = carried.reshape(run.mean.shape)
        return replace(run.shifted(carried), time=u.time, true=run.true.shifted(carried))

    def backbone(
        self, amplitudes: ArrayLike | None = None, *, mass: int | None = None, draws: int = 96
    ) -> xr.Dataset:
        """The `frequency` in hertz and the `damping_ratio` of free motion against its `amplitude`,
        with 95% bands, for each `mode` of each `well`.

        Parameters
        ----------
        amplitudes
            Each is half the peak-to-peak displacement. By default they run from near rest to a
            little beyond what was measured.
        mass
            Whose displacement that is. It counts from 1, and by default is the first output's.
        draws
            How many posterior draws make the bands. Rival laws get a share, by their weight.
        """
        return curves.backbone_of(self, amplitudes, mass, draws)

    def response(
        self,
        force: float | None = None,
        *,
        band: Sequence[float] | None = None,
        mass: int | None = None,
        input: str | None = None,
        draws: int = 96,
    ) -> xr.Dataset:
        """The steady `amplitude` and `phase` against the `frequency` of a sine, whether each motion
        is `stable`, and the peak and the jumps, with 95% intervals. Isolated branches are missed.

        Parameters
        ----------
        force
            The sine's amplitude, in the unit of the input, be that a force or a base's motion. By
            default the response about fills the measured range.
        band
            The lowest and highest frequency in hertz. The curve also takes in the resonance below
            it, and finishes any that it is in. By default it is from half the lowest natural
            frequency to twice the highest.
        mass
            Whose displacement is read. It counts from 1, and by default is the first output's.
        input
            The name of the input that is driven; by default the first. In a fit that had none, a
            force acts on that `mass`.
        draws
            How many posterior draws make the bands. Rival laws get a share, by their weight.
        """
        return curves.response_of(self, force, band, mass, input, draws)

    @property
    def _smoothed(self) -> xr.Dataset:
        """The `states` on the rows of stage 1's own record."""
        return self.states.isel(time=slice(None, None, self.model.averaged))

    @cached_property
    def _sketch(self) -> xr.Dataset:
        return curves.sketch(self)

    def _rng(self, seed: int | None) -> np.random.Generator:
        return np.random.default_rng(self.study.sampler.seed if seed is None else seed)

    @cached_property
    def summary(self) -> Json:
        """The content of `summary.json`."""
        return saving.summarise(self)

    def save(self, directory: str | Path) -> Path:
        """Write the result into `directory`, all or nothing. `lrf.load` reads it back."""
        return saving.save(self, Path(directory))

    def _repr_html_(self) -> str:
        return presenter.load().notebook(self)

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT CONVERGED"
        lines = [f"Result ({self.quality}, {verdict})", str(self.law or "no law")]
        lines += [flaw.sentence for flaw in saving.flaws_of(self)]
        return "\n".join([*lines, *(f"! {warning}" for warning in self.warnings)])
