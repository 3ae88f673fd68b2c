"""A fitted field with the other features. At a point its logarithm is Student's t, plus the test's error."""

import numpy as np
import pytest
from scipy import stats

import georel as gr
from life_oracles import gumbel_above
from mock_solver import program
from support import agrees, one, same_numbers, write

SU = np.array([17, 23, 19, 26, 15, 21, 18, 24, 20, 16, 22, 27.0])
KEYS = {"trend": "constant", "scale_of_fluctuation": {"z": 0.2}, "prior": {"cov": [1e-4, 1e4]}}
STUDENT = stats.t(11, np.log(SU).mean(), np.log(SU).std(ddof=1) * np.sqrt(13 / 12))
SHARED = np.log1p(0.15**2)
LOGS = np.linspace(0, 6, 3001)
ERRORS = np.linspace(-6, 6, 121)
WEIGHTS = STUDENT.pdf(LOGS[:, None] + SHARED / 2 - ERRORS * SHARED**0.5) @ stats.norm.pdf(ERRORS)
STRENGTHS, WEIGHTS = np.exp(LOGS), WEIGHTS / WEIGHTS.sum()


def below(load):
    return np.interp(load, STRENGTHS, np.cumsum(WEIGHTS) - WEIGHTS / 2)


@pytest.fixture(scope="module")
def su():
    return gr.fit_field(np.arange(1.0, 13), SU, transformation_cov=0.15, **KEYS).to_field()


def problem(su, model="strength - load", load=8.0, **options):
    inputs = {"su": su, "strength": gr.Derived("at(su, 0.5)"), "load": load}
    return gr.Problem(model, inputs, domain=gr.Domain(depth=1), **options)


@pytest.mark.parametrize("method", [gr.failure_probability, gr.importance_sampling, gr.subset_simulation])
def test_each_method(su, method):
    assert agrees(method(problem(su)), below(8))


def test_a_life_with_a_proof_load_and_a_measurement(su):
    seen = [{"survived": {"load": 11.0}}, {"measured": "strength", "value": 15.0, "std": 3.0}]
    storm = gr.Gumbel(6.0, cov=0.15, yearly=True)
    after = WEIGHTS * stats.norm.cdf(STRENGTHS, 11, 0.02) * stats.norm.pdf(STRENGTHS, 15, 3)
    truth = after @ (1 - (1 - gumbel_above(STRENGTHS, 6.0, 0.15)) ** 30) / after.sum()
    assert agrees(gr.failure_probability(problem(su, load=storm, service_life=30, observations=seen)), truth)


def test_a_yearly_field_renews_its_scatter_but_not_what_the_readings_left_open(su):
    grid, logs = (np.arange(800) + 0.5) / 800, np.log(SU)
    sigma = logs.std(ddof=1) * np.sqrt(11 / stats.chi2(11).ppf(grid))[:, None]
    centre = logs.mean() - SHARED / 2 + stats.norm.ppf(grid) * np.sqrt(sigma**2 / 12 + SHARED)
    truth = 1 - np.mean(stats.norm.sf(np.log(10), centre, sigma) ** 10)
    assert truth < 0.9 * (1 - (1 - below(10)) ** 10)
    assert agrees(gr.monte_carlo(problem(gr.yearly(su), load=10.0, service_life=10)), truth)


def test_calibration(su):
    found = gr.calibrate(problem(su), solve_for="load", between=(4, 15), target_beta=2.5).squeeze()
    assert found.status == "ok"
    assert abs(stats.norm.isf(below(found.value.item())) - 2.5) < found.beta_upper - found.beta_lower


def test_the_shares_of_scatter_statistics_and_transformation(su):
    """A first-order index is the variance of a mean: of E[σ] Z for the soil, where σ is an inverse chi."""
    found = one(gr.sobol(problem(su, "log(strength) - log(load)")))
    soil = np.log(SU).var(ddof=1) * 11 * stats.chi(11).expect(lambda x: 1 / x) ** 2
    for name, part in {"su": soil, "su_statistics": STUDENT.var() / 13, "su_transformation": SHARED}.items():
        own, share = found.sel(input=name), part / (STUDENT.var() + SHARED)
        assert abs(own.first_order - share) < own.first_order_upper - own.first_order_lower


@pytest.mark.slow
def test_the_value_of_a_better_test(su):
    cost = {"cost": "100 - 5 * load", "failure_cost": 1000}
    worth = gr.risk(problem(su), solve_for="load", between=(4, 16), **cost)["information_value"].squeeze()
    assert worth.sel(input="su_transformation") > 0.5 and np.isfinite(worth.sel(input="su_statistics"))


@pytest.mark.slow
def test_a_program(su, tmp_path):
    found = one(gr.failure_probability(problem(su, program(tmp_path, "{{ strength }}"))))
    assert found.pf_lower / 1.2 < below(8) < 1.2 * found.pf_upper


STUDY = """\
model.limit_states.g = "at(su, 0.5) - 8"
domain.depth = 1.0
sweep."su.transformation_cov" = [0.0, 0.15]
analyses = { failure_probability = {}, form = {} }

[inputs.su]
data = "vanes.csv"
trend = "constant"
scale_of_fluctuation.z = 0.2
prior.cov = [1e-4, 1e4]
"""


@pytest.fixture
def study(tmp_path):
    write(tmp_path / "vanes.csv", "depth,su\n" + "".join(f"{z},{su}\n" for z, su in enumerate(SU, 1)))
    return write(tmp_path / "s.toml", STUDY)


def test_a_sweep_and_its_report(study):
    out = study.parent / "out"
    found = gr.run_study(study, out=out)["failure_probability"].to_dataset()
    for cov, truth in ((0.0, STUDENT.cdf(np.log(8))), (0.15, below(8))):
        assert agrees(found.sel({"su.transformation_cov": cov}), truth)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "What the site data settle" in page and "su_statistics" in page and "su_transformation" in page


@pytest.mark.slow
def test_workers_and_a_resumed_run_give_the_same_numbers(study, no_report):
    first = gr.run_study(study, out=study.parent / "out")
    assert same_numbers(first, gr.run_study(study, out=study.parent / "out"))
    with gr.cluster("local", 2):
        assert same_numbers(first, gr.run_study(study, out=study.parent / "far"))
