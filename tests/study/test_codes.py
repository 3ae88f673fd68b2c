"""Code calibrations as studies: their cases and weights, their files and figures, and the shipped ones."""

import csv
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

import georel as gr
from georel.study.load import load_study
from support import ROOT, write

STUDY = """
target_beta = 3.0
model.limit_states.g = { resistance = "width * R", load = "S" }
cases.file = "cases.csv"
[inputs]
width = 1.0
R = { distribution = "lognormal", mean = 10.0, cov = 0.2 }
S = { distribution = "lognormal", mean = 10.0, cov = 0.1 }
[analyses.today]
analysis = "partial_factors"
solve_for = "width"
between = [0.5, 20.0]
divide = { R = 1.5 }
[analyses.partial_factors]
solve_for = "width"
between = [0.5, 20.0]
target_beta = [2.5, 3.0]
divide = { R = [1.0, 4.0] }
"""
CASES = "case,R.cov,S,Weight\n<b>a,0.1,10,3\n=b,0.3,10,1\nhuge,0.2,9000,1\nbad,-1,10,1\n"


def test_a_study_weights_its_cases_names_those_it_cannot_design_and_resumes(tmp_path, command):
    write(tmp_path / "cases.csv", CASES)
    first = command("run", study := write(tmp_path / "s.toml", STUDY), "--out", "out")
    assert first.status == 1 and "What each set of factors achieves" in first.out
    results = gr.open_results(tmp_path / "out")
    found, r, s = results["partial_factors"].to_dataset(), np.log([1.01, 1.09]), np.log(1.01)
    slope, level, weights = (r + s) ** -0.5, (s - r) / 2 / np.sqrt(r + s), np.array([3, 1])
    best = np.exp(weights * slope @ (3 - level) / (weights @ slope**2))
    assert found.factor.sel(target_beta=3, factor_name="R") == pytest.approx(best, rel=0.01)
    assert list(found.status[:, 0]) == ["ok", "ok", "unconverged", "failed"]
    assert (
        "case = huge" in results.attrs["warnings"]
        and "could not be run: case = bad" in results.attrs["warnings"]
    )
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<b>a" not in page and "could not be drawn" not in page and "factors for each target" in page
    rows = list(csv.DictReader((tmp_path / "out" / "summary.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 12 and rows[1]["case"] == "'=b" and rows[2]["verdict"] == "no design"
    assert "reused" in command("run", study, "--out", "out").out
    assert gr.open_results(tmp_path / "out")["partial_factors"].to_dataset().identical(found)
    for part in (
        found,
        found.isel(case=0),
        found.sel(target_beta=3),
        results["today"].to_dataset().isel(case=[0, 1]),
    ):
        assert gr.plot.portfolio(part, Figure().subplots()).lines
    assert gr.plot.factors(found.sel(target_beta=3).isel(case=0), Figure().subplots()).patches


@pytest.mark.parametrize("weights", ["1,", "1,-1", "0,0"])
def test_bad_weights_are_refused(tmp_path, weights):
    write(tmp_path / "cases.csv", "case,weight\na,{}\nb,{}\n".format(*weights.split(",")))
    with pytest.raises(gr.InputError, match="0 or more for every case"):
        gr.run_study(write(tmp_path / "s.toml", STUDY))


def test_a_column_weight_still_sets_an_input_of_that_name(tmp_path):
    write(tmp_path / "cases.csv", "case,weight,share\na,10,1\nb,20,3\n")
    study = STUDY.split("[analyses.partial")[0].replace('"S"', '"weight"').replace("\nS =", "\nweight =")
    found = gr.run_study(
        write(tmp_path / "s.toml", study.replace("[inputs]", 'cases.weight = "share"\n[inputs]'))
    )
    assert found["today"].value.values == pytest.approx([1.5, 3]) and list(found["today"].case_weight) == [
        0.25,
        0.75,
    ]
    write(tmp_path / "cases.csv", "case,weight\na,10\nb,20\n")
    assert "sets the input of that name" in gr.run_study(write(tmp_path / "s.toml", study)).attrs["warnings"]


def test_a_swept_input_may_be_called_factor(tmp_path):
    study = STUDY.split("[analyses.partial")[0].replace(
        'cases.file = "cases.csv"', "sweep.factor = [1.0, 2.0]"
    )
    study = study.replace('"S"', '"factor * S"').replace("width = 1.0", "width = 1.0\nfactor = 1.0")
    found = gr.run_study(write(tmp_path / "s.toml", study))["today"]
    assert found.value.sel(factor_swept=2) == pytest.approx(3) and found.factor.sel(factor_name="R") == 1.5


@pytest.mark.slow
def test_a_cluster_gives_the_same_factors(tmp_path):
    write(tmp_path / "cases.csv", CASES)
    study = write(tmp_path / "s.toml", STUDY)
    here, there = (
        gr.run_study(study, **options)["partial_factors"]
        for options in ({}, {"cluster": "local", "workers": 2})
    )
    assert here.to_dataset().equals(there.to_dataset())


def shipped(folder, name, *changes):
    shutil.copytree(ROOT / "studies" / "data", folder / "data")
    text = (ROOT / "studies" / f"{name}.toml").read_text("utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return write(folder / "study.toml", text)


def test_the_deep_embedment_study_checks_what_the_twin_foundation_does(tmp_path):
    for case in load_study(shipped(tmp_path, "deep_embedment")).cases[::13]:
        inputs = {
            name: case.problem.inputs[name] for name in ("leg_width", "leg_spacing", "embedment", "strength")
        }
        inputs |= {"su": gr.Derived("3 * strength"), "su_gradient": gr.Derived("0.7 * strength")}
        inputs |= {"unit_weight": 5.9, "k0": 0.5, "weight": 60 + 60.6 * inputs["embedment"]}
        inputs |= dict.fromkeys(("water_level", "horizontal_load", "load_height"), 0.0)
        model = gr.evaluate(gr.Problem("twin_foundation", inputs)).sel(limit_state="bearing")
        assert gr.evaluate(case.problem).factor_of_safety.item() == pytest.approx(
            model.factor_of_safety.item()
        )


@pytest.mark.slow
def test_eurocode_7_on_a_footing_agrees_with_a_hand_calculation(tmp_path):
    study = shipped(
        tmp_path,
        "eurocode7_footing",
        ('[cases]\nfile = "data/footings.csv"', ""),
        ("live = [1.0, 2.0]", "live = 1.5"),
    )
    results = gr.run_study(study)
    live = 1000 * (1 + 0.25 * 6**0.5 / np.pi * (-np.log(-np.log(0.95)) - np.euler_gamma))
    for name, load in (("DA1", 2000 + 1.3 * live), ("DA2", 2700 + 1.5 * live), ("DA3", 2700 + 1.5 * live)):
        radius, ratio = results[name].value.item(), 2 * 0.5 * results[name].value.item() / 1.5
        variance = np.log(1 + 0.04 * 2 * (ratio - 1 + np.exp(-ratio)) / ratio**2) + np.log(1.0225)
        su = 40 * np.exp(-1.645 * variance**0.5 - variance / 2)
        assert 1.2 * (np.pi + 2) * su * np.pi * radius**2 / 1.4 == pytest.approx(load, rel=0.012)
    assert results["calibrated"].beta == pytest.approx(3.8, abs=0.04)


@pytest.mark.slow
def test_eurocode_7_on_a_slope_gives_a_factor_of_safety_of_1_at_design_values(tmp_path):
    """With su as one number, whose fractile is plain."""
    field = "scale_of_fluctuation = { z = 1.5 }, transformation_cov = 0.15, "
    study = shipped(tmp_path, "eurocode7_slope", (field, ""), ('[sweep]\n"su.cov" = [0.2, 0.35]', ""))
    found, problem = gr.run_study(study)["DA3"], load_study(study).cases[0].problem
    known = problem.setup.nominal_numbers
    design = {"su": known["su"] / 1.4, "traffic": 1.3 * known["traffic"], "height": found.value.item()}
    design["phi"] = float(np.degrees(np.arctan(np.tan(np.radians(known["phi"])) / 1.25)))
    at_design = gr.Problem(problem.model, {**problem.inputs, **design})
    assert gr.evaluate(at_design).factor_of_safety.item() == pytest.approx(1, abs=2e-3)
    assert found.status == "ok" and "divides tan(phi)" in found.factor_meaning
