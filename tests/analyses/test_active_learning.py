"""Active learning against closed forms, and the cases in which it must doubt itself."""

import numpy as np
import pytest

import georel as gr
from support import SEEDS, agrees, one, standard, tail


@pytest.mark.parametrize(
    ("margin", "truth"),
    [("3 - a * b", 9.8193e-3), ("min(3 - a, 3.1 - b)", 2.316e-3), ("a + b - 1", tail(-(0.5**0.5)))],
)
def test_it_agrees_with_closed_forms_in_tens_of_calls(margin, truth):
    found = gr.active_learning(standard(margin))
    assert agrees(found, truth) and found.evaluations.item() <= 60
    assert found.history_evaluations.max() == found.evaluations.item()


def test_limit_states_share_their_calls_and_give_a_system():
    found = gr.active_learning(standard({"g": "3 - a", "h": "1e6 * (2.8 - b)", "never": "50 + a"}, "a b c"))
    assert agrees(found.sel(limit_state="g"), tail(3)) and agrees(found.sel(limit_state="h"), tail(2.8))
    assert agrees(found, 1 - (1 - tail(3)) * (1 - tail(2.8)))
    assert found.status.sel(limit_state="never") == "bound" and np.isnan(found.pf.sel(limit_state="never"))
    share = tail(3) / (tail(3) + tail(2.8))
    assert one(found).importance.values == pytest.approx([share, 1 - share, 0], abs=0.1)


def test_a_field_is_one_input_with_the_share_of_its_average():
    su = gr.RandomField(gr.Normal(mean=20, std=4), scale_of_fluctuation={"z": 2.0})
    inputs = {"su": su, "load": gr.Normal(mean=14, std=1)}
    found = gr.active_learning(gr.Problem("average(su, 0, 10) - load", inputs, domain=gr.Domain(depth=10)))
    variance = 16 * 0.18
    assert agrees(found, tail(6 / np.sqrt(variance + 1)))
    assert found.importance.sel(input="su").item() == pytest.approx(variance / (variance + 1), abs=0.03)


def test_correlated_inputs_get_the_shares_that_form_gives():
    problem = standard("6 - 2 * a - b", correlations={("a", "b"): 0.6})
    found = gr.active_learning(problem)
    assert agrees(found, tail(6 / np.sqrt(7.4)))
    assert found.importance.values[0] == pytest.approx([0.8, 0.2], abs=0.01)


def test_a_length_fails_at_any_section():
    su = gr.RandomField(gr.Normal(mean=0, std=1), scale_of_fluctuation={"y": 0.01})
    found = gr.active_learning(gr.Problem("3 + su", {"su": su}, domain=gr.Domain(length=100, sections=5)))
    assert agrees(found, 1 - (1 - tail(3)) ** 5)
    assert found.pf_section.item() == pytest.approx(found.pf.item() / 5, rel=0.05)


def test_a_way_to_fail_that_shows_only_far_out_is_found():
    found = one(gr.active_learning(standard("min(0.5 * (4.5 - a), 4 * (3.2 - b))"), max_evaluations=60))
    assert found.pf_lower < tail(3.2) + tail(4.5) < found.pf_upper


@pytest.mark.parametrize(
    ("margin", "budget"),
    [
        ("3 - a", 4),
        ("3 - a", 12),
        ("3 - a + sin(40 * b)", 40),
        ("where(a > 2.5, -1, 1)", 40),
        ("1 + 0 * a", 16),
    ],
)
def test_it_is_not_ok_when_the_budget_ends_first(margin, budget):
    found = one(gr.active_learning(standard(margin), max_evaluations=budget))
    assert found.status in ("imprecise", "suspect") and found.message.item()
    assert found.evaluations == budget


def test_invalid_margins_follow_on_invalid():
    with pytest.raises(gr.ModelError, match="NaN"):
        gr.active_learning(standard("sqrt(a + 1.5) + 1 + 0 * b"))
    problem = standard("sqrt(a + 1.5) + 1 + 0 * b", on_invalid="failure")
    found = one(gr.active_learning(problem, max_evaluations=40))
    assert found.pf_lower < tail(1.5) < found.pf_upper and found.invalid_share > 0.9


SOLVER = {"R": gr.Normal(20, 3), "S": gr.Normal(10, 2)}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_solver_that_does_not_converge_at_collapse(seed):
    found = one(gr.active_learning(gr.Problem("1 + sqrt(R - S)", SOLVER, on_invalid="failure"), seed=seed))
    assert found.status == "ok" and found.evaluations < 150 and found.invalid_share > 0.9
    assert found.pf.item() == pytest.approx(tail(10 / 13**0.5), rel=0.2)


@pytest.mark.parametrize(
    ("margin", "truth"),
    [
        ("(20 + 3 * a) / (10 + 2 * b) - 1 + 0 * sqrt(8 + 3 * a - 2.4 * b)", tail(8 / np.hypot(3, 2.4))),
        ("3.2 - a + 0 * sqrt(2.8 - b)", 1 - (1 - tail(3.2)) * (1 - tail(2.8))),
        pytest.param("2 + 0.1 * a + 0 * sqrt(3 - a * b)", 9.8193e-3, marks=pytest.mark.slow),
    ],
    ids=["short of collapse", "beside another mode", "in two regions"],
)
def test_other_places_in_which_a_solver_gives_up(margin, truth):
    assert agrees(gr.active_learning(standard(margin, on_invalid="failure")), truth)


def test_calls_that_fail_here_and_there_are_no_class():
    def flaky(a, b):
        return np.where(np.sin(1e4 * a + 777 * b) > 0.8, np.nan, 3 - a)

    found = one(gr.active_learning(standard(flaky, on_invalid="failure"), max_evaluations=40))
    assert found.status == "suspect" and "where those around them are safe" in found.message.item()


@pytest.mark.parametrize("beta", [6.3, 6.4, 6.5])
def test_a_remote_failure_is_not_met_with_advice_to_make_more_calls(beta):
    found = one(gr.active_learning(standard(f"{beta} - 0.8 * a - 0.6 * b")))
    assert found.pf_lower <= tail(beta) <= found.pf_upper and "evaluations" not in found.message.item()
    assert found.status == "ok" or "use form" in found.message.item()


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_a_collapse_that_no_margin_and_no_one_input_points_to(seed):
    problem = standard("3.6 - e + 0 * sqrt(5.2 - a - b - c - d)", "a b c d e", on_invalid="failure")
    found = one(gr.active_learning(problem, max_evaluations=160, seed=seed))
    assert found.pf.item() == pytest.approx(tail(2.6) + tail(3.6), rel=0.25)
