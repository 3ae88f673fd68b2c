"""Each count has a limit, beyond which it is refused by name before the model is called."""

import pytest

import georel as gr
from support import standard, write


def never(a, b):
    raise AssertionError("The model was called.")


@pytest.mark.parametrize(
    ("analysis", "option", "value", "limit"),
    [
        (gr.monte_carlo, "samples", 1e15, "100,000,000,000"),
        (gr.subset_simulation, "samples", 1e9, "10,000,000"),
        (gr.importance_sampling, "samples", 1e9, "100,000,000"),
        (gr.polynomial_chaos, "samples", 1e8, "1,000,000"),
        (gr.sobol, "samples", 1e9, "100,000,000"),
        (gr.shapley, "samples", 1e9, "100,000,000"),
        (gr.sample, "samples", 1e9, "100,000,000"),
        (gr.morris, "trajectories", 1e9, "1,000,000"),
        (gr.form, "check_samples", 1e9, "100,000,000"),
        (gr.sorm, "max_iterations", 1e9, "1,000,000"),
        (gr.active_learning, "batch", 1e6, "1,000"),
        (gr.failure_probability, "max_evaluations", 1e15, "1,000,000,000,000"),
    ],
)
def test_a_count_beyond_its_limit(analysis, option, value, limit):
    with pytest.raises(gr.InputError, match=f"{option} may be at most {limit},"):
        analysis(standard(never), **{option: value})


def test_a_whole_number_that_no_float_holds_and_a_long_list_of_targets():
    with pytest.raises(gr.InputError, match="samples is too large"):
        gr.monte_carlo(standard(never), 10**400)
    with pytest.raises(gr.InputError, match="at most 100 targets"):
        gr.calibrate(standard(never), solve_for="a", between=(0, 1), target_beta=[i / 50 for i in range(101)])


def test_sections_beyond_what_a_search_can_combine(command, tmp_path):
    study = """\
model.limit_states.g = "su - 8"
inputs.su = { distribution = "lognormal", mean = 20.0, cov = 0.2, scale_of_fluctuation = { y = 20.0 } }
domain = { length = 200_000.0, sections = 20_000 }
analyses = { monte_carlo = { samples = 1e9 }, form = {} }
"""
    refused = command("run", write(tmp_path / "s.toml", study))
    assert refused.status == 2 and "form takes at most 10,000 sections, not 20,000" in refused.err
