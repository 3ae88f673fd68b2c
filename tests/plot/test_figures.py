"""The figures show the numbers of the result, on the axes that they are given."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import georel as gr
from georel.plot.style import log_scale
from support import ROOT, standard, write

OF_A_FIELD_STUDY = (
    "beta bias calibration convergence field_map importance margin realisations rule scan sweep"
)


@pytest.fixture(scope="module")
def stored():
    return gr.open_results(ROOT / "tests" / "data" / "format_1")


def axes():
    return Figure().subplots()


@pytest.mark.parametrize("name", [*OF_A_FIELD_STUDY.split(), "weak_zone"])
def test_a_figure_is_drawn_and_labelled_on_the_axes_given(stored, name):
    ax = axes()
    assert getattr(gr.plot, name)(stored, ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.has_data() and ax.get_title("left")
    assert (ax.get_xlabel() or name == "bias") and (ax.get_ylabel() or ax.get_yticklabels())


@pytest.mark.parametrize("name", ["section", "mechanism", "sweep_map"])
def test_what_the_result_lacks_is_a_clear_error(stored, name):
    with pytest.raises(gr.InputError):
        getattr(gr.plot, name)(stored, axes())


def test_the_bars_are_the_squared_direction_cosines():
    ax = gr.plot.importance(gr.form(standard("15 - 3 * a - 4 * b")), axes())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([64, 36], abs=0.1)


def test_a_sweep_draws_its_betas(stored):
    ax = gr.plot.sweep(stored["form"], axes(), limit_state="bearing")
    expected = np.c_[[0.2, 0.3], stored["form"]["beta"].sel(limit_state="bearing")]
    assert any(np.array_equal(line.get_xydata(), expected) for line in ax.lines)


@pytest.mark.parametrize("name", ["calibration", "rule", "scan"])
def test_one_target_of_a_calibration_may_be_selected(stored, name):
    chosen = stored["calibrate"].to_dataset().isel(target_beta=0)
    assert getattr(gr.plot, name)(chosen, axes()).has_data()


def test_a_misspelt_name_gets_a_suggestion(stored):
    with pytest.raises(gr.InputError, match="bearing"):
        gr.plot.margin(stored, axes(), limit_state="baering")


@pytest.mark.parametrize(("low", "high"), [(5.1e-5, 1.9e-4), (1.1e-3, 4e-3), (2e-7, 1e-5), (1e-9, 1e-2)])
def test_each_label_of_a_logarithmic_axis_is_exact(low, high):
    log_scale(ax := axes(), "y", low, high)
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    assert len(ticks) >= 2
    assert [float(f"{tick:.0e}") for tick in ticks] == pytest.approx(ticks)


def test_a_selection_by_a_key_that_one_group_has_renamed(tmp_path):
    study = """
    model.limit_states.g = { resistance = "R", load = "load" }
    inputs = { R = { distribution = "normal", mean = 20.0, std = 4.0 }, load = 8.0 }
    sweep.load = [8.0, 12.0]
    analyses = { evaluate = {}, form = {} }
    """
    tree = gr.run_study(write(tmp_path / "study.toml", study))
    chosen = tree.sel(load=8.0)
    assert "3.00" in [text.get_text() for text in gr.plot.beta(chosen, axes()).texts]
    with pytest.raises(gr.InputError, match="only for the case load = 12"):
        gr.plot.margin(chosen, axes())
    assert gr.plot.margin(tree.sel(load=12.0), axes()).has_data()


def test_the_histogram_is_of_the_factor_of_safety_where_there_is_one():
    inputs = {"R": gr.LogNormal(mean=20, cov=0.2), "S": gr.LogNormal(mean=10, cov=0.2)}
    problem = gr.Problem({"check": {"resistance": "R", "load": "S"}, "bare": "R - S"}, inputs)
    ax = gr.plot.margin(problem, axes(), limit_state="check")
    shares, edges, _ = ax.patches[0].get_data()
    assert ax.get_xlabel() == "factor of safety" and np.abs(edges - 1).min() < 1e-12
    exact = 100 * np.diff(norm.cdf(np.log(edges / 2) / np.sqrt(2 * np.log(1.04))))
    assert shares == pytest.approx(exact, abs=0.7)
    assert gr.plot.margin(problem, axes(), limit_state="check", of="margin").get_xlabel() == "margin"
    assert gr.plot.margin(problem, axes(), limit_state="bare").get_xlabel() == "margin"


def test_a_surcharge_is_drawn_over_the_whole_crest():
    inputs = {"height": 3.0, "slope_ratio": 2.0, "crest_width": 12.0, "base_depth": 10.0, "su": 20.0}
    inputs |= {"fill_unit_weight": 19.0, "fill_friction_angle": 35.0, "surcharge": 10.0}
    ax = gr.plot.section(gr.Problem("embankment", inputs), axes())
    x, z = np.transpose([text.xy for text in ax.texts if getattr(text, "arrow_patch", None)])
    assert len(x) > 4 and (x.min(), x.max()) == (-6, 6) and (z == -3).all()
