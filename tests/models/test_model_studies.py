"""The example studies of the models, through the engine."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import georel as gr
from softground.footing_settlement import fit_hyperbola
from support import write

STUDIES = Path(__file__).parents[2] / "studies"


@pytest.fixture
def run(tmp_path, no_report):
    """Runs a shipped study without its sweep, and gives the results of these analyses instead of its own."""

    def analysed(name, *analyses):
        shutil.copytree(STUDIES / "data", tmp_path / "data")
        text = (STUDIES / f"{name}.toml").read_text("utf-8").split("\n[sweep]")[0].split("\n[analyses")[0]
        study = write(tmp_path / "study.toml", "\n".join([text, "[analyses]", *analyses]))
        results = gr.run_study(study, tmp_path / "results")
        return [results[analysis.split()[0]].to_dataset() for analysis in analyses]

    return analysed


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["deep_mixing", "circular_footing", "piled_abutment", "footing_settlement", "caisson"]
)
def test_form_converges_and_sampling_agrees(run, name):
    form, sampled = run(name, "form = {}", "monte_carlo = { samples = 30000 }")
    assert set(form.status.values) <= {"ok", "suspect"}
    assert 2 < sampled.beta.values[-1] < 4
    trusted = form.status == "ok"
    # FORM is an approximation: it may be a factor of 1.5 outside the interval, about 0.13 in beta.
    assert np.all((form.pf < 1.5 * sampled.pf_upper) & (1.5 * form.pf > sampled.pf_lower) | ~trusted)


def test_the_settlement_study_uses_the_fit_to_its_record():
    record = np.loadtxt(STUDIES / "data" / "plate_load_test.csv", delimiter=",", skiprows=1)
    curve = fit_hyperbola(*record.T)
    inputs = tomllib.loads((STUDIES / "footing_settlement.toml").read_text("utf-8"))["inputs"]
    assert inputs["initial_modulus"]["mean"] == float(f"{curve.initial_modulus:.3g}")
    assert inputs["hyperbola_slope"]["mean"] == float(f"{curve.slope:.3g}")


def test_the_breakwater_is_a_believable_design_and_plain_sampling_agrees(run):
    default, plain, form = run(
        "breakwater", "failure_probability = {}", "monte_carlo = { samples = 40000 }", "form = {}"
    )
    assert (default.status == "ok").all() and ((default.beta > 2) & (default.beta < 4)).all()
    assert (np.abs(np.log(default.pf / plain.pf)) < 4 * np.hypot(default.pf_cov, plain.pf_cov)).all()
    assert default.pf[:-1].idxmax() == "bearing"
    assert form.importance.sel(limit_state="bearing", input="su") > 0.2
    assert "rests on the tail of 'overturning_bias'" in default.attrs["warnings"]
