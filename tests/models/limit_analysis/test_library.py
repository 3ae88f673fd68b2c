"""The prepared models, through the engine, against the programme and closed forms."""

import pickle
from dataclasses import replace

import dask
import numpy as np
import pytest
from scipy import stats

import georel as gr
from softground.limit_analysis import STRIP, TWIN
from support import agrees

SEEDS = range(4)
"""A library is itself random, so its errors are pooled over several."""
SU = gr.LogNormal(mean=10, cov=0.3)
FIELD = gr.RandomField(SU, scale_of_fluctuation={"x": 24.0, "z": 1.5})
DESIGN = {"width": 3.0, "embedment": 0.0, "unit_weight": 6.0, "vertical_load": 112.0, "resolution": 1}
TWIN_DESIGN = {
    "leg_width": 3.0,
    "leg_spacing": 6.0,
    "embedment": 2.5,
    "su": gr.LogNormal(mean=4, cov=0.2),
    "su_gradient": 0.5,
    "unit_weight": 5.9,
    "water_level": gr.Uniform(lower=2.0, upper=3.0),
    "weight": 450.0,
    "horizontal_load": gr.Gumbel(mean=30, cov=0.3),
    "load_height": gr.Uniform(lower=2.0, upper=4.0),
}


def prepare(model, inputs, seed=1):
    """The prepared model, and the workbench that it was prepared with."""
    kept = []

    def step(workbench):
        kept.extend([model.prepare(workbench), workbench])
        return kept[0]

    gr.monte_carlo(gr.Problem(replace(model, prepare=step), inputs), samples=100, seed=seed)
    return kept


def both_ways(model, prepared, sections):
    """The sections' checks by the uncorrected library, and by their own search."""
    uncorrected = replace(prepared.function, resistance_factor=1.0)
    return [function(**sections)["bearing"] for function in (uncorrected, model.function)]


@pytest.fixture(scope="module")
def layered():
    return prepare(STRIP, DESIGN | {"su": FIELD, "library_solves": 96})


@pytest.mark.slow
def test_library_finds_the_failures_that_the_programme_finds():
    errors, failures, missed = [], 0, 0
    for seed in SEEDS:
        prepared, workbench = prepare(STRIP, DESIGN | {"su": FIELD, "library_solves": 96}, seed)
        sections = workbench.near_failure(replace(prepared.function, resistance_factor=0.9), 60, 1000)
        surrogate, exact = both_ways(STRIP, prepared, sections)
        errors.extend(surrogate.resistance / exact.resistance - 1)
        failures += np.sum(exact.margin <= 0)
        missed += np.sum((exact.margin <= 0) & (surrogate.margin > 0))
    # Both are upper bounds, and a library often holds a better mechanism than one search finds. So the mean
    # error is -0.55%, with a standard error of 0.1%. The limits lie over four of those to each side.
    assert -0.01 < np.mean(errors) < 0
    assert failures >= 60  # of 240, where 92 ± 7.5 are expected
    assert missed <= 7  # where 1.4 are expected: a Poisson count exceeds 7 once in 10,000


@pytest.mark.slow
def test_reported_error_is_that_of_other_failing_sections():
    rough = gr.RandomField(gr.LogNormal(mean=10, cov=0.5), scale_of_fluctuation={"x": 3.0, "z": 3.0})
    inputs, rows = DESIGN | {"su": rough, "vertical_load": 90.0, "library_solves": 16}, []
    for seed in SEEDS:
        prepared, workbench = prepare(STRIP, inputs, seed)
        sections = workbench.near_failure(prepared.function, 40, 1000, detailed=True)
        surrogate, exact = both_ways(STRIP, prepared, sections)
        errors, figures = np.maximum(surrogate.resistance / exact.resistance - 1, 0), prepared.figures
        variance = stats.sem(errors) ** 2 + figures["library_error_standard_error"] ** 2
        rows.append(
            (errors.mean(), figures["library_error"], variance, prepared.correction, figures["layout_error"])
        )
    found, reported, variance, correction, layout_error = np.mean(rows, axis=0)
    assert found > 0.01  # so that there is an error to report
    assert correction > layout_error > 0.02
    assert abs(reported - found) < 4 * np.sqrt(variance / len(SEEDS))


@pytest.mark.slow
def test_a_poor_library_lowers_the_status():
    rough = gr.RandomField(gr.LogNormal(mean=10, cov=0.5), scale_of_fluctuation={"x": 1.5, "z": 1.5})
    inputs = DESIGN | {"su": rough, "vertical_load": 80.0, "library_solves": 16}
    problem = gr.Problem(STRIP, inputs, domain=gr.Domain(spacing={"x": 0.5, "z": 0.4}))
    assert gr.monte_carlo(problem, samples=5000, seed=1).status.item() == "suspect"


def test_uniform_clay_gives_the_probability_of_prandtls_solution_from_few_solves():
    # At this β of 3.07 the layout alone would understate pf by 27% at resolution 1.
    sigma = np.sqrt(np.log(1.09))
    expected = stats.lognorm.cdf(60 / (3 * (2 + np.pi)), sigma, scale=10 * np.exp(-(sigma**2) / 2))
    problem = gr.Problem(STRIP, DESIGN | {"su": SU, "vertical_load": 60.0})
    point = gr.form(problem, seed=1).squeeze()
    sampled = gr.failure_probability(problem, target_cov=0.01, seed=1).squeeze()
    assert point.status == sampled.status == "ok"
    # FORM is exact in one variable, so it shows the correction alone, which no sample affects here. That
    # takes 4.1% off a resistance that is 2.9% too high, which errs by 1.25% on the safe side.
    assert 0 < sigma * (stats.norm.isf(expected) - point.beta) < 0.013
    assert abs(np.log(sampled.pf / point.pf)) < 4 * sampled.pf_cov
    assert sampled.pf_lower < sampled.pf / sampled.preparation_pf_factor < sampled.pf
    assert point.preparation_exact_solves < 30
    assert "corrected for a measured error" in sampled.message.item()


def test_sliding_is_found_although_the_nominal_load_is_vertical():
    loads = {"su": 10.0, "vertical_load": 50.0, "horizontal_load": gr.Normal(mean=0, std=10)}
    result = gr.failure_probability(gr.Problem(STRIP, DESIGN | loads), target_cov=0.02, seed=1)
    assert agrees(result, 2 * stats.norm.sf(3))


@pytest.mark.slow
def test_twin_library_follows_the_programme_under_random_loads():
    prepared, workbench = prepare(TWIN, TWIN_DESIGN | {"library_solves": 16, "resolution": 1})
    surrogate, exact = both_ways(TWIN, prepared, workbench.near_failure(prepared.function, 8, 1000))
    # A section's error has a standard deviation of 0.3%, with a long upper tail.
    assert surrogate.resistance == pytest.approx(exact.resistance, rel=0.02)


@pytest.mark.slow
def test_library_does_not_depend_on_the_workers():
    margins = []
    for workers in (1, 3):
        with dask.config.set(num_workers=workers):
            prepared, workbench = prepare(STRIP, DESIGN | {"su": FIELD, "library_solves": 16})
        frozen = pickle.loads(pickle.dumps(prepared.function))
        margins.append(frozen(**workbench.draw(200, 1000))["bearing"].margin)
    assert np.array_equal(*margins)


@pytest.mark.slow
def test_library_refuses_an_embedment_that_it_was_not_built_for(layered):
    prepared, workbench = layered
    with pytest.raises(ValueError, match="other dimensions"):
        prepared.function(**{**workbench.nominal, "embedment": 1.0})


def test_a_random_setting_is_refused():
    problem = gr.Problem(STRIP, DESIGN | {"su": SU, "library_solves": gr.Uniform(lower=20, upper=30)})
    with pytest.raises(gr.InputError, match="library_solves may not be random"):
        gr.form(problem)


@pytest.mark.slow
def test_failure_by_heave_is_suspect():
    inputs = {"embedment": 9.0, "su": gr.LogNormal(mean=5, cov=0.3), "vertical_load": 70.0}
    result = gr.monte_carlo(gr.Problem(STRIP, DESIGN | inputs), samples=2000, seed=1)
    assert result.pf.item() > 0.05
    assert result.status.item() == "suspect"
    assert "heave" in result.message.item()


def test_mechanism_on_uniform_clay_has_prandtls_size(layered):
    shapes = layered[0].mechanism(DESIGN | {"su": 10.0, "resolution": 2})
    x, z = np.concatenate([shape.points for shape in shapes if shape.kind == "slip"]).T
    assert shapes[0].kind == "structure"
    assert z.max() == pytest.approx(3 / np.sqrt(2), rel=0.05)
    assert np.abs(x).max() == pytest.approx(4.5, rel=0.05)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, "upper bound"),
        ({"su_gradient": 40.0}, "too thin"),
        ({"vertical_load": -1.0}, "lifts off"),
        ({"embedment": 8.0}, "lighter than the clay"),
        ({"horizontal_load": 20.0, "load_height": 8.0}, "toe"),
        ({"horizontal_load": 1.0, "base": "smooth"}, "smooth base"),
    ],
)
def test_doubtful_designs_are_warned_of(change, words):
    plain = STRIP.review(STRIP.function.__kwdefaults__ | DESIGN | {"su": 10.0, "bearing_bias": 0.9})
    assert not plain
    assert words in " ".join(STRIP.review(STRIP.function.__kwdefaults__ | DESIGN | {"su": 10.0} | change))
