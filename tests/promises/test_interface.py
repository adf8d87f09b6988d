"""Programs keep working: every name, argument, flag and study key of the released manual.

The lists here only ever grow.
"""

import inspect
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
import typer
from matplotlib import pyplot

import lrf_pymc as lrf
from lrf_pymc.cli import app
from lrf_pymc.records import problems
from lrf_pymc.report import render
from lrf_pymc.workflow import diagnostics
from lrf_pymc.workflow.runner import run_all

pytestmark = pytest.mark.filterwarnings("ignore::lrf_pymc.errors.LrfWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"

#: Before a star, arguments may be given by position. A trailing "=" marks one with a default.
SIGNATURES = {
    "lrf.read": "source * input= output= fs= time= sensor= rows= scale= units= default_fs= "
    "time_unit= decimal= encoding= sheet=",
    "lrf.Record": "u y fs sensor= input_names= output_names= input_units= output_units= start= "
    "notes=",
    "lrf.identify": "record study= * mass= law= refine= terms= random_seed= progressbar=",
    "lrf.load": "directory",
    "lrf.sensitivity": "result out= sets= scheduler= workers= random_seed= progressbar=",
    "lrf.Term": "name force shape= memory=",
    "lrf.Shape": "unit= starts=",
    "lrf.LatentForce": "name structure kernel * noise_variance record hold= forced= measured= "
    "absolute= input_offset= sensor_offset= initial_state= initial_sd=",
    "lrf.sample_states": "idata name= * draws= model= random_seed= progressbar=",
    "lrf.kalman_loglik": "A B C D Q R m0 P0 u y",
    "lrf.Oscillator": "m c k",
    "lrf.Structure": "M C K shapes=",
    "lrf.Structure.chain": "m c k",
    "lrf.Structure.modal": "frequency damping_ratio shapes participation=",
    "lrf.Matern12": "sigma_f2 ell",
    "lrf.Matern32": "sigma_f2 ell",
    "lrf.Matern52": "sigma_f2 ell",
    "lrf.duffing": "seed= n= force_rms= noise_variance=",
    "lrf.Result.trajectories": "self draws= random_seed=",
    "lrf.Result.simulate": "self u fs= * initial_state= settle= periodic= draws=",
    "lrf.Result.backbone": "self amplitudes= * mass= draws=",
    "lrf.Result.response": "self force= * band= mass= input= draws=",
    "lrf.Result.save": "self directory",
    "lrf.Law.force": "self z v element=",
    "lrf.Law.function": "self u= draw=",
    "lrf.plots.backbone": "result axes= * mode= curve=",
    "lrf.plots.response": "result axes= * force= curves=",
    "lrf.plots.structure": "result axes=",
    "lrf.plots.data": "result axes= * record=",
    "lrf.plots.posteriors": "result axes= * stage= names=",
    "lrf.plots.traces": "result axes= * names=",
    "lrf.plots.states": "result axes= * mass=",
    "lrf.plots.latent_force": "result axes= * element=",
    "lrf.plots.restoring_force": "result axes= * element=",
    "lrf.plots.force_law": "result axes= * element=",
    "lrf.plots.force_surface": "result axes= * element=",
    "lrf.plots.residual_force": "result axes= * element=",
    "lrf.plots.ranking": "result axes=",
    "lrf.plots.simulation": "result axes= * output=",
    "lrf.plots.sensitivity": "result study axes= * stage= names=",
    "problems": "record",
    "render": "result sensitivity=",
    "diagnostics.innovation_tests": "result",
    "diagnostics.standardised_innovations": "result",
    "run_all": "function jobs folder scheduler= workers= advance=",
}
NAMES = {"lrf": lrf, "problems": problems, "render": render, "run_all": run_all}
NAMES["diagnostics"] = diagnostics

READING = (
    "--input u --output y --fs 50 --time none --time-unit s --rows 0:100 --scale y=g "
    "--decimal . --encoding utf-8 --sheet one"
)
SAMPLER = "--draws 10 --tune 10 --chains 1"
MODEL = (
    "--study duffing --sensor acceleration --mass 1 --chain 1,2 --forced 1 --measured 1,2 "
    "--base acceleration --response absolute --law z --no-refine --refine --kernel matern32 "
    f"--hold zero --seed 1 {SAMPLER}"
)
COMMANDS = [
    f"demo --seed 1 --out run --samples 300 {SAMPLER}",
    f"inspect rig.csv {READING} --sensor velocity",
    "inspect rig.csv --input-file force.csv --plot rig.png",
    "fit a.csv b.csv --out run --input-file force.csv",
    "simulate run a.csv --out b.csv --input-file force.csv",
    "batch specimens --out runs --input-file force.csv",
    f"fit a.csv b.csv --out run {READING} {MODEL}",
    f"simulate run a.csv --out b.csv {READING} --settle 5 --periodic --initial-state 0,0",
    "sensitivity run --out other --sets 2 --scheduler address --workers 1 --seed 1",
    "fit a.csv --downsample 4 --out run",
    "curves run --force 1 --force 2 --out curves --band 1:2 --at 1 --input force --draws 8",
    "report run",
    f"batch specimens --out runs {READING} {MODEL} --scheduler address --workers 1",
]

STUDY = """
format_version = 1
title = "Every key"

[data]
input = "u"
output = ["y"]
sensor = "acceleration"
fs = 100.0
time = "none"
time_unit = "s"
rows = "0:300"
scale = { y = "g" }
units = { u = "N" }
decimal = "."
encoding = "utf-8"
sheet = "one"

[model]
kernel = "matern32"
hold = "bandlimited"
upsample = 2
initial_state = [0.0, 0.0]
base = "acceleration"
response = "relative"

[structure]
masses = 1
elements = [[0, 1]]
forced = [0]
measured = [1]

[priors]
m = 1.0
c = { mean = 0.4, sd = 0.2 }
k = { mean = 100.0, variance = 100.0 }
sigma_f2 = { median = 0.5, log_sd = 1.0 }
ell = { median = [0.1], log_sd = [1.0] }
R = { median = 0.05, log_sd = 1.0 }
sensor_offset = { mean = 0.0, sd = 0.1 }
input_offset = 0.0

[law]
formula = "z + v + z**3 + relax"
refine = true
delay = true
offsets = true

[[law.terms]]
name = "relax"
force = "h"
memory = "v - rate*h"
shape = { rate = { unit = "1", starts = [3.0, 10.0] } }

[law.priors]
z = { mean = 100.0, sd = 10.0 }
"coefficient[v]" = { mean = 0.4, sd = 0.3 }
relax = { mean = 0.0, sd = 0.1 }
"relax.rate" = { median = 5.0, log_sd = 0.1 }
m = 1.0
R = { mean = 0.05, sd = 0.02 }
residual = { mean = 0.0, sd = 0.01 }
ell = 0.05
delay = { mean = 0.0, sd = 0.001 }
sensor_offset = { mean = 0.0, sd = 0.2 }
"initial[z]" = { mean = 0.0, sd = 0.003 }

[sampler]
chains = 1
draws = 30
tune = 30
target_accept = 0.9
law_draws = 100
cores = 1
seed = 3

[[sensitivity]]
name = "stiffer"
priors = { k = { mean = 150.0, sd = 10.0 } }
law_priors = { z = { mean = 150.0, sd = 10.0 } }
"""


@pytest.fixture(scope="module")
def result():
    return lrf.load(FIXTURES / "format1-sensitivity")


def missing(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)]


@pytest.mark.parametrize("name", SIGNATURES)
def test_each_released_call_still_binds(name):
    signature = inspect.signature(eval(name, NAMES))
    ordered, _, named = (part.split() for part in SIGNATURES[name].partition("*"))
    bare = [word.rstrip("=") for word in ordered]
    assert list(signature.parameters)[: len(bare)] == bare
    assert {word.rstrip("=") for word in named} <= set(signature.parameters)
    signature.bind(*bare, **{word.rstrip("="): None for word in named})
    signature.bind(**{word: None for word in ordered + named if not word.endswith("=")})


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.split()[0])
def test_each_released_flag_still_parses(line):
    name, *words = shlex.split(line)
    given = typer.main.get_command(app).commands[name].make_context(name, words).params
    assert [key for key, value in given.items() if value is None and f"--{key}" in words] == []


def test_the_members_of_a_record_and_of_the_errors():
    truth = lrf.duffing(0, n=600)
    assert not missing(truth, "record z v acceleration restoring_force")
    record = lrf.read({"u": truth.record.u[:, 0], "y": truth.z.clip(-0.05)}, output="y", fs=100)
    assert not missing(record[:50], "u y fs dt time sensors")
    assert not missing(problems(record)[0], "kind message serious")
    assert issubclass(lrf.LrfError, ValueError) and issubclass(lrf.LrfWarning, UserWarning)


def test_the_members_of_a_result(result):
    members = "law regression idata states converged warnings findings summary"
    assert isinstance(result, lrf.Result) and not missing(result, members)
    assert not missing(result.findings[0], "code message level")
    assert "z**3" in repr(result) and "<table" in result._repr_html_()
    quantities = {"z", "v", "acceleration", "latent_force", "restoring_force"}
    assert quantities | {f"{name}_sd" for name in quantities} <= set(result.states)
    assert quantities | {"draw", "element", "time"} <= set(result.trajectories(1))
    groups = "posterior sample_stats log_prior log_likelihood prior prior_predictive "
    assert not missing(result.idata, groups + "posterior_predictive observed_data constant_data")

    record = result.records[0]
    run = result.simulate(record.u, fs=record.fs, initial_state=[0, 0], draws=4)
    assert not missing(run, "time mean lower upper draws diverged warnings")
    assert not missing(run.z, "mean lower upper")
    assert run.nmse(measured=record.y, skip=5) < 5 and run.rmse(record.y, 5) < 1

    found = lrf.sensitivity(result, sets=0)
    assert set(found.table().loc["law"].index) == {"z", "v", "z**3"}
    assert found.to_dict()["format_version"] == 1 and isinstance(found.warnings, list)


def test_the_layout_of_stage_one_in_arviz(fitted):
    groups = fitted.idata
    assert groups["log_likelihood"]["y"].dims == ("chain", "draw", "block")
    assert groups["log_likelihood"].sizes["block"] == 40
    assert groups["observed_data"]["y"].dims == ("time", "output")
    assert groups["posterior_predictive"]["y"].dims == ("chain", "draw", "time", "output")


def test_the_members_of_a_law(result):
    law = result.law
    assert isinstance(law, lrf.Law) and law.form.motion == ["z", "v"]
    assert (law.stage, law.terms, law.is_linear) == ("refined", ["z", "v", "z**3"], False)
    assert list(law.parameters) == ["m", "z", "v", "z**3"] and law.shapes == {}
    assert set(law.parameters["z"]) == {"mean", "sd", "lower", "upper"}
    assert {"R", "sensor_offset", "residual", "ell", "initial[z]"} <= set(law.nuisance)
    assert set(law.elements[0]) >= {"between", "nonlinear", "support", "parameters"}
    assert set(law.ranking[0]) >= {"formula", "score", "weight"} and law.support["z"] > 0.99
    checks = "pareto_k ess mode_found search_finished inflation noise_floor unexplained effort"
    assert {*checks.split(), "output_range"} <= set(law.checks)
    assert {"origin", "output_range"} <= set(result.regression.checks)
    assert "coefficient[z**3]" in law.draws and "coefficient" in law.idata["posterior"]
    assert {"z", "v", "residual_force"} <= set(law.extras["filtered"])
    assert law.force(z=[0.1, 0.2], v=0.0, element=0).shape == (len(law.draws), 2)
    assert "z**3" in law.text() and r"\ddot{z}" in law.latex()
    assert law.function(u=np.sin, draw=0)(0.0, [0.0, 1.0])[0] == 1.0


def test_the_tests_on_the_errors(result):
    keys = "n mean sd autocorrelation ljung_box ljung_box_p predictable ks ks_p skewness "
    keys += "excess_kurtosis jarque_bera_p white normal"
    for stage in ("latent", "law"):
        assert set(keys.split()) <= set(diagnostics.innovation_tests(result)[stage]["acceleration"])
        assert diagnostics.standardised_innovations(result)[stage].shape == (200, 1)


@pytest.mark.parametrize("name", [name for name in SIGNATURES if ".plots." in name])
def test_each_plot_draws(name, result):
    more = [lrf.sensitivity(result, sets=0).to_dict()] if name.endswith("sensitivity") else []
    axes = eval(name, NAMES)(result, *more)
    assert axes.ndim == 1 and axes[0].has_data()
    pyplot.close("all")


def test_the_pymc_names():
    record = lrf.duffing(0, n=100).record
    kernel = lrf.Matern12(0.1, 0.2) + lrf.Matern32(0.1, 0.2) + lrf.Matern52(sigma_f2=0.1, ell=0.2)
    structures = {
        "a": lrf.Oscillator(m=1.0, c=0.4, k=100.0),
        "b": lrf.Structure(M=[[1.0]], C=[[0.4]], K=[[100.0]]),
        "c": lrf.Structure.chain(m=[1.0], c=0.4, k=100.0),
        "d": lrf.Structure.modal(10 / (2 * np.pi), 0.02, [[1.0]]),
    }
    with pm.Model() as model:
        for name, structure in structures.items():
            lrf.LatentForce(name, structure, kernel, noise_variance=0.05, record=record)
    hidden = ("z", "v", "acceleration", "latent_force", "restoring_force")
    assert {f"a_{name}" for name in hidden} <= set(model.named_vars)
    densities = [x.eval(mode="FAST_COMPILE") for x in model.logp(sum=False)]
    # The simulated record's last digits depend on the processor.
    assert densities == pytest.approx([-18.452093238271047] * 4, rel=1e-7)


@pytest.mark.slow
def test_every_key_of_a_study_reaches_the_fit(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    record = lrf.duffing(0, n=300, force_rms=2.0).record
    record = lrf.Record(-record.u, record.y, record.fs, sensor="acceleration")
    result = lrf.identify(record, tmp_path / "study.toml", progressbar=False)
    assert result.study.to_dict() == tomllib.loads(STUDY)
    assert result.law.terms == ["z", "v", "z**3", "relax"]
    assert "unused_prior" not in [finding.code for finding in result.findings]
    assert {name: str(prior) for name, prior in result.law.priors.items()} == {
        "m": "fixed at 1",
        "coefficient[z]": "Normal(mean 100, sd 10)",
        "coefficient[v]": "Normal(mean 0.4, sd 0.3)",
        "coefficient[z**3]": str(result.law.priors["coefficient[z**3]"]),
        "coefficient[relax]": "Normal(mean 0, sd 0.1)",
        "shape[relax.rate]": "LogNormal(median 5, log sd 0.1)",
        "delay": "Normal(mean 0, sd 0.001)",
        "residual": "Normal(mean 0, sd 0.01), above 0",
        "ell": "fixed at 0.05",
        "R": "Normal(mean 0.05, sd 0.02), above 0",
        "sensor_offset": "Normal(mean 0, sd 0.2)",
        "initial[z]": "Normal(mean 0, sd 0.003)",
        "initial[v]": "fixed at 0",
        "initial[h.relax]": "fixed at 0",
    }
    found = lrf.sensitivity(result, workers=1, progressbar=False).to_dict()
    assert found["priors"]["stiffer"]["law"]["coefficient[z]"]["location"] == 150


@pytest.mark.parametrize("name", ["bouc-wen", "chain", "duffing", "emps", "silverbox"])
def test_each_bundled_study_is_found_by_name(name):
    with pytest.raises(lrf.LrfError, match="identify takes a Record"):
        lrf.identify(None, name)
