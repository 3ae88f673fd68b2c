"""Each analysis with any mix of a life, observations, sections, a field and a program, by brute force."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import georel as gr
from georel.status import TOLERATED
from pairings import Wall
from support import one

ORACLE = 0.02
"""Twice the largest standard error of the brute force's ln pf, on the wall with the rarest failure."""


def covers(found, name, truth, slack=0.0):
    """Within four standard errors, which is twice the way to each end of the interval."""
    middle, lower, upper = (np.log(found[name + end].values) for end in ("", "_lower", "_upper"))
    miss = np.log(truth) - middle
    return np.all((2 * (lower - middle) - slack <= miss) & (miss <= 2 * (upper - middle) + slack))


def check_probability(wall, found):
    truth = wall.by_year()
    if found.status == "bound":
        assert truth[-1] < 2 * found.pf_upper
        return
    assert found.status in (("ok", "imprecise") if wall.external else ("ok",)), found.message.item()
    assert covers(found, "pf", truth[-1], ORACLE), (found.pf.item(), truth[-1])
    if wall.life and found.pf_by_year[0] > 0:
        assert covers(found.isel(year=0), "pf_by_year", truth[0], ORACLE)
    assert ("pf_prior" in found) == (wall.survived or wall.measured)


def check_approximation(wall, found):
    ratio = found.pf.item() / wall.by_year()[-1]
    assert found.status in ("ok", "suspect"), found.message.item()
    assert found.status == "suspect" or 1 / TOLERATED < ratio < TOLERATED, ratio
    assert found.importance.sum() == pytest.approx(1) and np.isfinite(found.design_point).all()


def check_share(wall, found, name):
    """The margin is a sum, so the storm's first-order index, total index and Shapley effect are equal."""
    storm, truth = found.sel(input="storm"), wall.variances[1] / sum(wall.variances)
    half = storm[f"{name}_upper"] - storm[name] if f"{name}_upper" in storm else max(storm.loo_error, 0.01)
    assert found.status != "failed" and abs(storm[name] - truth) <= 2 * half + 0.005, (
        storm[name].item(),
        truth,
    )


def check_morris(wall, found):
    assert covers(found.sel(input="storm"), "mu_rms", wall.variances[1] ** 0.5, 1e-3)


def check_calibration(wall, found):
    found = found.isel(target_beta=0)
    assert found.status == "ok", found.message.item()
    assert abs(wall.beta(found.value.item()) - found.beta) <= found.beta_upper - found.beta_lower + ORACLE / 3
    assert found.beta.item() == pytest.approx(3.0, abs=0.1) and found.partial_factor.sel(input="storm") > 1


def check_factors(wall, found):
    """One factor and one case, so the design is that of the target, and the factor follows from it."""
    width, storm = found.value.item(), found.factor.sel(factor_name="storm").item()
    assert found.status == "ok" and found.factor_status == "ok", found.attrs["warnings"]
    assert abs(wall.beta(width) - found.beta) <= found.beta_upper - found.beta_lower + ORACLE / 3
    assert found.beta.item() == pytest.approx(3.0, abs=0.1)
    assert 5 * storm == pytest.approx(10 + width - wall.losses[-1], rel=2e-3)


def check_risk(wall, found):
    least = min(5 + width + 500 * wall.by_year(width)[-1] for width in np.linspace(-2, 5, 281))
    assert found.status in ("ok", "imprecise"), (
        found.message.item()
    )  # as it is where the best width is near 0
    assert covers(found, "expected_cost", least, ORACLE / 5), (found.expected_cost.item(), least)


DESIGN = {"solve_for": "width", "between": (-2.0, 5.0)}
ANALYSES = {
    "failure_probability": ({}, {}, check_probability),
    "active_learning": ({}, {}, check_probability),
    "monte_carlo": ({"samples": 300_000}, {"samples": 300}, check_probability),
    "importance_sampling": ({}, {"samples": 200}, check_probability),
    "subset_simulation": ({}, {"samples": 100}, check_probability),
    "form": ({}, {}, check_approximation),
    "sorm": ({}, {}, check_approximation),
    "sobol": ({"samples": 4096}, {"samples": 64}, lambda *pair: check_share(*pair, "first_order")),
    "shapley": ({"samples": 4096}, {"samples": 64}, lambda *pair: check_share(*pair, "shapley")),
    "polynomial_chaos": ({}, {"samples": 100}, lambda *pair: check_share(*pair, "total_order")),
    "morris": ({"trajectories": 1000}, {"trajectories": 40}, check_morris),
    "calibrate": (*[DESIGN | {"target_beta": 3.0, "target_cov": 0.05}] * 2, check_calibration),
    "partial_factors": (
        *[DESIGN | {"target_beta": 3.0, "target_cov": 0.05, "multiply": {"storm": (1.0, 4.0)}}] * 2,
        check_factors,
    ),
    "risk": (*[DESIGN | {"cost": "5 + width", "failure_cost": 500.0}] * 2, check_risk),
}
"""The options on a function, those on a program, and the check."""
SLOW = {"active_learning", "calibrate", "partial_factors", "risk"}


def check(analysis, wall):
    options = ANALYSES[analysis][wall.external and not wall.surrogate]
    with tempfile.TemporaryDirectory() as folder:
        found = getattr(gr, analysis)(wall.problem(Path(folder)), **options)
    ANALYSES[analysis][2](wall, one(found) if "limit_state" in found.dims else found)


def walls(external, surrogates=("",)):
    return st.builds(
        Wall,
        life=st.sampled_from([7, None, 1, 30]),
        wear=st.sampled_from([0.03, 0.0]),
        survived=st.booleans(),
        measured=st.booleans(),
        sections=st.sampled_from([3, 1]),
        field=st.booleans(),
        external=external,
        surrogate=st.sampled_from(surrogates),
    )


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted(ANALYSES.keys() - SLOW)), walls(st.just(False)))
def test_a_pairing_drawn_at_random_agrees_with_brute_force(analysis, wall):
    check(analysis, wall)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ANALYSES)
@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(wall=walls(st.booleans()))
def test_so_does_each_analysis_on_functions_and_programs(analysis, wall):
    check(analysis, wall)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ANALYSES)
@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@given(wall=walls(st.booleans(), ("calls", "table")))
def test_and_on_a_shared_surrogate(analysis, wall):
    check(analysis, wall)


def test_a_program_under_yearly_storms_that_has_stood_a_proof_load():
    check("failure_probability", Wall(life=30, survived=True, external=True))
