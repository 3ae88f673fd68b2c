"""Random inputs: the library against closed forms and the full search, and with each other feature."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import georel as gr
from georel.inputs.kinds import Measurements
from georel.preparation.surrogate import section_arguments
from slope_sections import CLAY, SAND, checked, factor, moved, plain, problem
from support import agrees, event_of, one, same_numbers, write

FLAT = [[-30, 5], [0, 5], [12, 0], [40, 0]]
EVEN = plain(CLAY | {"su": "su"}, surface=FLAT, base=-4, shape="circle")
SU = gr.LogNormal(28, cov=0.25)


def below(su, mean=28, cov=0.25):
    spread = np.log1p(cov**2)
    return norm.cdf((np.log(su / mean) + spread / 2) / np.sqrt(spread))


@pytest.fixture(scope="module")
def needed():
    """F is in proportion to su."""
    return 40 / factor(EVEN | {"strata": [CLAY]})


def test_two_faces_each_have_their_share(needed):
    """A wall of rock parts two like slopes, which fail independently."""
    surface = [[-x - 40, y] for x, y in FLAT[::-1]] + [[x + 40, y] for x, y in FLAT]
    right = CLAY | {"name": "right clay", "su": "b", "top": [[-80, -9], [0, -9], [0, 9], [80, 9]]}
    settings = EVEN | {"surface": surface, "strata": [CLAY | {"name": "left clay", "su": "a"}, right]}
    found = gr.failure_probability(problem(settings, {"a": SU, "b": gr.LogNormal(31, cov=0.25)}))
    first, second = below(needed), below(needed, 31)
    assert agrees(found, first + second - first * second)
    share = found.mechanism_share.sel(failure_mechanism="a slip to the left through the left clay")
    assert share == pytest.approx(first / (first + second), abs=0.1)  # four standard errors of 400 samples
    assert "Shares of pf" in one(found).message.item()


def test_ravelling_is_named_in_the_probability():
    settings = plain(SAND | {"friction_angle": "phi"}, CLAY | {"top": 0}, surface=FLAT, shape="circle")
    found = gr.failure_probability(problem(settings, {"phi": gr.Normal(30, 3)}))
    assert agrees(found, norm.cdf(np.degrees(np.arctan(5 / 12)), 30, 3))
    assert "Ravelling of a face gives 100% of pf" in one(found).message.item()


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["circle", "any"])
def test_a_coordinate_and_the_top_of_a_seam_may_be_random(shape):
    def settings(height, offset):
        seam, surface = CLAY | {"name": "seam", "su": 8}, [[-30, height], [0, height], [12, 0], [40, 0]]
        layers = [seam | {"top": -2}, CLAY | {"name": "stiff", "top": -2.3}]
        return plain(
            CLAY | {"su": 22}, *(own | {"top_offset": offset} for own in layers), surface=surface, shape=shape
        )

    offsets, weights = np.polynomial.hermite_e.hermegauss(3)
    heights = [
        brentq(lambda h, own=own: factor(settings(h, 0.5 * own)) - 1, 3, 9, xtol=0.005) for own in offsets
    ]
    truth = weights @ norm.sf(heights, 4, 0.7) / weights.sum()
    inputs = {"height": gr.Normal(4, 0.7), "offset": gr.Normal(0, 0.5)}
    assert agrees(gr.failure_probability(problem(settings("height", "offset"), inputs)), truth)


@pytest.mark.slow
def test_a_seam_that_is_usually_the_stronger_soil_is_not_missed():
    """Only the seam is random, and it is weaker than the clay in one sample of a hundred."""

    def settings(su):
        seam, lower = CLAY | {"name": "seam", "top": -2, "su": su}, CLAY | {"name": "below", "top": -2.2}
        return plain(CLAY | {"su": 17}, seam, lower, surface=FLAT)

    found = gr.failure_probability(problem(settings("su"), {"su": gr.LogNormal(70, cov=0.6)}))
    assert agrees(found, below(brentq(lambda su: factor(settings(su)) - 1, 1, 17, xtol=0.01), 70, 0.6))


def test_a_field_lies_at_the_sections_own_x():
    """A soft hole under the face weakens it, wherever the section is put. One far behind does not."""

    def with_hole(x, right):
        z = np.arange(0.25, 9, 0.5)
        readings = Measurements(z, 0 * z + 12, 0 * z + x + right, 0 * z, 0.1)
        su = gr.RandomField(SU, {"x": 15, "z": 3}, measurements=readings)
        return problem(moved(EVEN | {"datum": 5}, 1, right, 100), {"su": su})

    near, shifted, far = (
        gr.evaluate(with_hole(*own)).factor_of_safety.item() for own in ((6, 0), (6, 5000), (-29, 0))
    )
    assert shifted == pytest.approx(near, rel=1e-3) and near < 0.8 * far
    (hole,) = (line for line in gr.plot.section(with_hole(6, 5000)).lines if line.get_label() == "borehole")
    assert hole.get_xydata() == pytest.approx(np.array([[5006, -104.75], [5006, -96.25]]))


def test_a_field_follows_a_datum_that_dips():
    datum = [[-30, 9], [40, 5]]
    table = gr.RandomField(gr.LogNormal(10, cov=0.2), {"z": 2}, mean=[(0, 5), (20, 45)])
    found = checked(EVEN | {"datum": datum}, {"su": table}).factor_of_safety
    assert found == pytest.approx(
        factor(EVEN | {"datum": datum, "strata": [CLAY | {"su": 5, "su_gradient": 2}]}), 1e-3
    )


def test_a_fitted_trend_is_judged_only_over_its_own_stratum():
    su = gr.RandomField(SU, {"z": 2}, valid_depths=(4.0, 20.0))
    strata = [CLAY | {"name": "crust"}, CLAY | {"su": "su", "top": 0}]
    assert checked(EVEN | {"datum": 5, "strata": strata}, {"su": su}).status == "ok"
    assert checked(EVEN | {"datum": 5}, {"su": su}).status == "suspect"


@pytest.mark.slow
@pytest.mark.parametrize("thetas", [{"z": 1.5}, {"x": 15, "z": 2}], ids=["layers", "lenses"])
def test_the_library_fails_the_samples_that_the_full_search_fails(thetas):
    """On the same samples, so that only those near F = 1 need the full search."""
    own = problem(
        EVEN | {"shape": "any", "datum": 5}, {"su": gr.RandomField(gr.LogNormal(18.5, cov=0.3), thetas)}
    )
    event = event_of(own)
    u = event.space.draw((7,), 1000)
    quick = event.margins(u)[0, 0] + 1
    near = (quick > 0.97) & (quick < 1.05)
    full = own.setup.model.function(**section_arguments(event.inputs, u[:, near], 0, {}))["slip"].resistance
    assert np.abs(quick[near] / full - 1).max() < 0.03
    assert np.sum(quick <= 1) == pytest.approx(np.sum(quick <= 0.97) + np.sum(full <= 1), rel=0.15)
    assert np.sum(quick <= 1) > 50


@pytest.mark.slow
def test_a_fine_field_is_left_to_subset_simulation():
    own = problem(
        EVEN | {"datum": 5}, {"su": gr.RandomField(gr.LogNormal(21.5, cov=0.3), {"x": 20, "z": 1.5})}
    )
    found = gr.failure_probability(own, target_cov=0.1)
    assert "too many coordinates" in one(found).message.item()
    plain_sampling = one(gr.monte_carlo(own, 15_000))
    assert abs(np.log(one(found).pf / plain_sampling.pf)) < 4 * np.hypot(
        one(found).pf_cov, plain_sampling.pf_cov
    )


@pytest.mark.slow
def test_a_life_a_proof_load_and_a_calibration():
    def settings(su, load):
        return EVEN | {"strata": [CLAY | {"su": su}], "surcharges": [{"x": [-30, 0], "pressure": load}]}

    loads = np.linspace(0, 60, 13)
    strengths, load = [40 / factor(settings(40, own)) for own in loads], gr.Normal(20, 5, yearly=True)
    q = np.linspace(0, 60, 601)
    weights, chances = np.gradient(norm.cdf(q, 20, 5) ** 10), below(np.interp(q, loads, strengths))
    life = problem(settings("su", "load"), {"su": SU, "load": load}, service_life=10)
    assert agrees(gr.failure_probability(life), weights @ chances)
    proved = problem(life.settings, life.inputs, service_life=10, observations=[{"survived": {"load": 20.0}}])
    assert agrees(
        gr.failure_probability(proved), weights @ (chances - chances[200]).clip(0) / (1 - chances[200])
    )
    design = gr.calibrate(
        problem(settings(25, "load"), {"load": 10.0, "slip_bias": gr.LogNormal(1, cov=0.1)}),
        solve_for="load",
        between=(0, 50),
        target_beta=1.5,
    )
    bias = np.exp(-1.5 * np.sqrt(np.log(1.01))) / np.sqrt(1.01)
    assert design.value.item() == pytest.approx(np.interp(25 * bias, strengths, loads), abs=0.5)


@pytest.mark.slow
def test_sections_along_a_length(needed):
    su = gr.RandomField(SU, {"y": 1.0})
    found = gr.failure_probability(problem(EVEN, {"su": su}, domain=gr.Domain(length=300, sections=3)))
    assert agrees(found, 1 - (1 - below(needed)) ** 3)


def test_a_model_that_is_called_for_each_sample_gives_the_same():
    inputs = {"soft": gr.RandomField(SU, {"x": 20, "z": 2}), "su": gr.Layered([40, "soft"], [2])}
    found = (gr.evaluate(problem(EVEN | {"datum": 5}, inputs, vectorized=own)) for own in (True, False))
    assert next(found).factor_of_safety.item() == pytest.approx(next(found).factor_of_safety.item(), rel=1e-6)


STUDY = """\
[model]
name = "slope_section"
surface = [[-30, 5], [0, 5], [12, 0], [40, 0]]
base = -4
shape = "circle"

[[model.strata]]
name = "<b>clay</b> $x$"
unit_weight = 18
su = {su}
"""


def test_a_study_with_no_random_input_is_a_stability_check(command, tmp_path, needed):
    study = write(tmp_path / "cut.toml", STUDY.format(su=40))
    assert "The section is drawn in" in command("check", study).out
    drawn = ElementTree.parse(tmp_path / "results/cut/section.svg")
    assert "<b>clay</b> $x$" in [own.text for own in drawn.iter()]
    assert command("run", study).status == 0
    results = gr.open_results(tmp_path / "results/cut")
    assert list(results.children) == ["evaluate"]
    assert results["evaluate"].factor_of_safety.item() == pytest.approx(40 / needed)
    page = (tmp_path / "results/cut/report.html").read_text("utf-8")
    assert "The slices of the critical slip" in page and "<b>clay" not in page and "could not be" not in page


def test_a_misplaced_setting_is_named(command, tmp_path):
    text = STUDY.format(su=40).replace("base = -4", "bsae = -4")
    assert (
        "model.bsae: unknown key. Did you mean 'base'"
        in command("check", write(tmp_path / "a.toml", text)).err
    )


@pytest.mark.slow
def test_a_sweep_on_a_cluster_resumes_until_a_setting_changes(tmp_path, needed):
    more = '[inputs]\nsu = { distribution = "lognormal", mean = 28, cov = 0.25 }\n[sweep]\nsu = [28, 31]\n'
    text = STUDY.format(su='"su"') + more + "[analyses]\nevaluate = {}\nform = {}\n"
    study, out = write(tmp_path / "cut.toml", text), tmp_path / "out"
    first = gr.run_study(study, out, cluster="local", workers=2)
    assert first["form"].pf.values[:, 0] == pytest.approx([below(needed), below(needed, 31)], rel=0.02)
    assert same_numbers(first, gr.run_study(study)) and same_numbers(first, gr.run_study(study, out))
    assert json.loads(first["form"].mechanism.values[0, 0])[-1]["kind"] == "slip"
    deeper = gr.run_study(write(study, text.replace("base = -4", "base = -8")), out)
    assert (deeper["form"].pf > 1.2 * first["form"].pf).all()
