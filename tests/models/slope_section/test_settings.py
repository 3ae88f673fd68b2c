"""Bad settings get a message that names the line and the x, and likely mistakes a warning."""

import pytest

import georel as gr
from slope_sections import CLAY, FACE, SAND, checked, factor, plain, problem

LOWER = CLAY | {"name": "lower", "top": -2}
FIELD = gr.RandomField(gr.LogNormal(30, cov=0.2), {"z": 2.0})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            plain(surface=[[-40, 10], [5, 10], [3, 0], [50, 0]]),
            "surface turns back from x = 5 to x = 3.*overhang",
        ),
        (
            plain(CLAY, LOWER | {"top": [[-40, 0], [30, 0]]}),
            r"strata\[2\].top \(lower\) stops short at x = 30",
        ),
        (plain(phreatic_line=[[-10, 0], [50, 0]]), "phreatic_line stops short at x = -10"),
        (plain(base=[[-40, -5], [10, 1], [50, -5]]), "surface lies 1 m under the base at x = 10"),
        (plain(base=FACE), "no soil"),
        (plain(CLAY | {"top": 5}), "top lies under the surface at x = -40"),
        (plain(given_surface={"centre": [5, 12], "radius": 25}), "3 m under the base at x = 5.0"),
        (plain(given_surface={"centre": [5, 40], "radius": 5}), "does not cut the surface twice"),
        (plain(given_surface={"points": [[-5, 8], [10, 0]]}), "stops at x = -5, 2 m short"),
        (plain(given_surface={"points": [[-60, 10], [10, 0]]}), "ends at x = -60"),
        (
            plain(given_surface={"points": [[-9, 10], [5, 2], [10, 1], [15, -2], [20, 0]]}),
            "leaves the ground at x = 10",
        ),
        (plain(given_surface={"centre": [5, 12]}), "centre and radius"),
        (
            plain(surcharges=[{"x": [60, 70], "pressure": 5}]),
            r"surcharges\[1\].x, from x = 60 to 70, lies off",
        ),
        (plain(entry=[0, -5]), "entry runs from x = 0 to x = -5"),
        (plain(surface=[[x, 0] for x in range(100_000)]), "limit is 300 in a line"),
        (plain(*[CLAY] * 41), "limit is 40"),
        (plain(CLAY, CLAY | {"top": 0}), "two strata are named 'clay'"),
        (plain(CLAY, SAND), r"strata\[2\].top is missing"),
        (plain(CLAY | {"friction_angle": 20}), "both su and friction_angle"),
        (plain({"unit_weight": 18, "cohesion": 5}), "has no strength"),
        (plain(SAND | {"su_gradient": 1}), "su_gradient goes with su"),
        (plain(CLAY | {"su_gradient": 1}), "datum is missing"),
        (plain(CLAY | {"unit_wieght": 1}), "Did you mean 'unit_weight'"),
        (plain(CLAY | {"water_level": 1}), "Move it above the first"),
        (plain(CLAY | {"su": "40"}), "no quotes"),
        (plain(CLAY | {"su": -1}), "su must be at least 0"),
        (plain(CLAY | {"su": float("nan")}), "must lie within"),
        (plain(CLAY | {"su": {"mean": 3}}), r"under \[inputs\]"),
        (plain(CLAY | {"su": "strength"}), "the model needs 'strength'"),
        (plain(method="janbu"), "one of spencer"),
        (plain(strata=CLAY), "list of tables"),
        ({}, "surface is missing"),
    ],
)
def test_a_refusal(settings, message):
    with pytest.raises(gr.InputError, match=message):
        problem(settings)


@pytest.mark.parametrize(
    ("settings", "given", "message"),
    [
        (plain(CLAY | {"su": "a"}), FIELD, "datum is missing: 'a' makes clay vary"),
        (plain(water_level="a", datum=10), FIELD, "not with depth"),
        (plain(seismic_coefficient="a"), gr.RandomField(gr.Normal(0.1, 0.01), {"x": 9}), "varies along x"),
        (plain(SAND | {"friction_angle": "a"}), 95.0, "at most 70"),
        (plain(base="a"), gr.Normal(4, 1), "under the base at x = 10"),
    ],
)
def test_an_input_that_does_not_fit_its_place(settings, given, message):
    with pytest.raises(gr.InputError, match=message):
        problem(settings, {"a": given})


def test_another_model_takes_no_settings():
    with pytest.raises(gr.InputError, match="takes no settings"):
        gr.Problem("a - 1", {"a": 2.0}, settings={"base": 0})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (plain(CLAY, LOWER, LOWER | {"name": "upper", "top": 3}), "lower has no thickness anywhere"),
        (plain(CLAY | {"unit_weight": 7}), "looks submerged"),
        (plain(SAND | {"friction_angle": 0.6}), "radians"),
        (plain(phreatic_line=3), "artesian"),
        (plain(SAND, phreatic_line=0, water_level=4), "no rise in pore pressure"),
        (plain(reinforcement=[{"elevation": 5, "x": [20, 30], "force": 9}]), "outside the soil"),
        (plain(method="bishop"), "meant for circles"),
        (plain(CLAY | {"su_gradient": 1}, datum=0), "rises 10 m above its datum"),
        (
            plain(CLAY, LOWER, given_surface={"points": [[-15, 10], [0, -2], [12, -2], [16, 0]]}),
            "on the top of lower",
        ),
    ],
)
def test_a_warning(settings, message):
    assert message in " ".join(problem(settings).warnings)


def test_a_line_may_be_given_from_right_to_left():
    assert factor(plain(surface=FACE[::-1], shape="circle")) == factor(plain(shape="circle"))


def test_a_slip_that_reaches_the_edge_is_suspect():
    found = checked(plain(surface=[[-3, 10], [0, 10], [10, 0], [50, 0]]))
    assert found.status == "suspect" and "where the surface ends at x = -3" in found.message.item()


@pytest.mark.parametrize(
    "changes", [{"surface": [[0, 0], [50, 0]]}, {"min_depth": 30}, {"entry": [20, 30], "exit": [35, 50]}]
)
def test_a_section_in_which_no_slip_is_driven_is_suspect(changes):
    found = checked(plain(**changes))
    assert found.status == "suspect" and "Nothing drives" in found.message.item()
