"""Our Gaussian process, designs and regression against those of scikit-learn, SALib and chaospy."""

import chaospy
import numpy as np
import pytest
from SALib.analyze import morris as morris_analysis
from SALib.analyze import sobol as sobol_analysis
from SALib.sample import morris as morris_design
from SALib.sample import sobol as saltelli_design
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import georel as gr
from georel.reliability.active_learning.features import Features
from georel.reliability.active_learning.gaussian_process import GaussianProcess, Kernel, misfit_of
from georel.reliability.active_learning.view import View
from support import event_of, one, standard

BOX = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[-np.pi, np.pi]] * 3}
INPUTS = dict.fromkeys("abc", gr.Uniform(-np.pi, np.pi))
FIRST = np.array([0.313905, 0.442411, 0.0])


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


@pytest.fixture(scope="module")
def trained():
    """A process fitted to 40 calls, with scikit-learn's on the same kernel and the points to try them at."""
    rng = np.random.default_rng(1)
    features = Features.of(View(event_of(standard("a + b + c", "a b c")), {}), rng)
    u, fresh = rng.standard_normal((3, 40)), rng.standard_normal((3, 200))
    margins = 1 + np.sin(2 * u[0]) + u[1] * u[2] + 0.02 * rng.standard_normal(40)
    ours = GaussianProcess.fit(features, features(u), margins, None, False)
    return ours, margins, features(fresh)


def peer_of(kernel, known, targets):
    """The Matérn part sees only the zones. The trend is a dot product, in which each term has its weight."""
    zones, terms = kernel.features.zones, len(kernel.weights)
    scales = np.append(np.full(zones, 1e-9), np.sqrt(kernel.weights))
    lengths = np.append(1e-9 * np.sqrt(5) / kernel.stretch[:, 0], np.full(terms, 1e12))
    covariance = kernel.curved * kernels.Matern(lengths, nu=2.5) + kernels.DotProduct(1.0)
    peer = GaussianProcessRegressor(
        covariance + kernels.WhiteKernel(kernel.scatter(known)), alpha=0, optimizer=None
    )
    return peer.fit(known.T * scales, targets), scales


def test_the_gaussian_process_predicts_as_scikit_learns_does(trained):
    ours, margins, fresh = trained
    peer, scales = peer_of(ours.kernel, ours.known, ours.warp(margins) - ours.level)
    mean, covariance = peer.predict(fresh.T * scales, return_cov=True)
    np.testing.assert_allclose(
        ours.predict(fresh), [mean + ours.level, np.diag(covariance) ** 0.5], atol=1e-6
    )
    np.testing.assert_allclose(ours.covariance(fresh), covariance, atol=1e-6)


def test_its_likelihood_is_scikit_learns_and_its_gradient_is_that_of_the_likelihood(trained):
    ours, margins, _ = trained
    settings, given = ours.kernel.settings, (ours.kernel.features, ours.known, margins)
    peer, _ = peer_of(Kernel(given[0], settings), ours.known, ours.warp(margins) - ours.level)
    jacobian = -np.log(np.hypot(margins, ours.warp.knee) * ours.warp.spread).sum()
    misfit, gradient = misfit_of(*given, settings)
    assert -misfit - 20 * np.log(2 * np.pi) - jacobian == pytest.approx(
        peer.log_marginal_likelihood(), abs=1e-5
    )
    steps = 1e-4 * np.eye(len(settings))
    slopes = [(misfit_of(*given, settings + h)[0] - misfit_of(*given, settings - h)[0]) / 2e-4 for h in steps]
    np.testing.assert_allclose(gradient, slopes, atol=2e-3)


def test_our_saltelli_design_agrees_with_salibs_and_gives_narrower_intervals():
    x = saltelli_design.sample(BOX, 8192, calc_second_order=False, seed=1)
    theirs = sobol_analysis.analyze(BOX, ishigami(*x.T), calc_second_order=False, seed=1)
    ours = one(gr.sobol(gr.Problem(ishigami, INPUTS), 8192))
    half = (ours.first_order_upper - ours.first_order).values
    assert (abs(ours.first_order - theirs["S1"]) < theirs["S1_conf"]).all()
    assert (abs(ours.first_order - FIRST) < 2 * half).all()
    assert half.sum() < theirs["S1_conf"].sum() / 4


def test_our_morris_design_agrees_with_salibs_on_a_plane_and_sees_what_its_levels_miss():
    """SALib's effects are for the whole range, which is √12 standard deviations."""

    def both(model):
        x = morris_design.sample(BOX, 100, seed=1)
        theirs = morris_analysis.analyze(BOX, x, model(*x.T), seed=1)["mu_star"] / 12**0.5
        return one(gr.morris(gr.Problem(model, INPUTS))).mu_star.values, np.asarray(theirs)

    np.testing.assert_allclose(*both(lambda a, b, c: a - 2 * b + 0.5 * c))
    ours, theirs = both(lambda a, b, c: a + 20 * np.sin(3 * b) + 0 * c)
    assert theirs[1] < 1e-9 and ours.argmax() == 1


def test_our_sparse_regression_beats_chaospys_least_squares_on_the_same_number_of_samples():
    joint = chaospy.Iid(chaospy.Uniform(-np.pi, np.pi), 3)
    x, errors = np.random.default_rng(1).uniform(-np.pi, np.pi, (3, 200)), []
    for degree in (4, 6):
        basis = chaospy.generate_expansion(degree, joint, normed=True)
        squares = chaospy.fit_regression(basis, x, ishigami(*x), retall=1)[1] ** 2
        degrees = np.array([term.exponents[np.flatnonzero(term.coefficients)].max(axis=0) for term in basis])
        alone = (degrees > 0) & ((degrees > 0).sum(axis=1) == 1)[:, None]
        errors.append(abs(squares @ alone / squares[1:].sum() - FIRST).max())
    ours = abs(one(gr.polynomial_chaos(gr.Problem(ishigami, INPUTS), 200)).first_order - FIRST).max()
    assert ours < min(errors) / 5
