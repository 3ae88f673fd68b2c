"""What the surrogates say about pf, and how sure they are.

Subset simulation runs on the surrogates with their doubt doubled and added as one more normal. Its failed
samples are then everywhere that fails or might. On those samples, whole functions are drawn from the
surrogates, and each gives one pf. The median is the estimate, and their spread the surrogate's doubt.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cholesky, eigh
from scipy.special import ndtr

from georel.contract import Array
from georel.execution.executor import Executor
from georel.fields.space import Key, generator
from georel.reliability.active_learning.classifier import Classifier
from georel.reliability.active_learning.features import Features
from georel.reliability.active_learning.gaussian_process import GaussianProcess
from georel.reliability.estimate import Estimate, Failures
from georel.reliability.job import Job
from georel.reliability.subset_simulation import CHAIN, Run, step_down

FLOOR = 1e-10
"""No smaller pf is told from zero."""
WIDEN = 2.0
_LEVELS = 11
_PATHS = 400
_POINTS, _MORE_POINTS = 300, 1000
_SCALE_DOUBT, _LEVEL_DOUBT = 0.25, 0.15
"""A process can be wrong about its own errors: in the log of their size, and by a share common to all."""
_WORK = 4e8
"""The most samples times their cost that one estimate may take: some ten seconds."""


@dataclass(frozen=True)
class Surrogate:
    """A process, and the factor by which its latest errors exceeded its own forecast of them.

    If it is of a `survived` event, its margin must be positive. Otherwise failure is where it is not.
    """

    process: GaussianProcess
    inflation: float = 1.0
    survived: bool = False

    def predict(self, rows: Array, sections: int) -> tuple[Array, Array, NDArray[np.intp]]:
        """The mean, the standard deviation and the column, at each sample's section likeliest to fail."""
        mean, deviation = self.process.predict(rows)
        count = len(mean) // sections
        column = (mean / deviation).reshape(sections, count).argmin(axis=0) * count + np.arange(count)
        return mean[column], self.inflation * deviation[column], column


@dataclass(frozen=True)
class Forecast:
    """One surrogate on the samples of a prediction, each at the section where it is likeliest to fail.

    If `binary`, a call shows only its sign.
    """

    mean: Array
    covariance: Array
    section: NDArray[np.intp]
    survived: bool
    binary: bool

    @property
    def deviation(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


def chance_from(forecasts: Sequence[Forecast], positive: Array) -> Array:
    """That a sample fails yet survived what it did, from the chance that each margin is `positive`."""
    survived = np.array([forecast.survived for forecast in forecasts])
    fails = 1 - positive[~survived].prod(axis=0) * (~survived).any()
    return np.asarray(fails * positive[survived].prod(axis=0))


def chance_of(forecasts: Sequence[Forecast], widen: float = 1.0) -> Array:
    return chance_from(forecasts, np.array([ndtr(f.mean / (widen * f.deviation)) for f in forecasts]))


@dataclass(frozen=True)
class Prediction:
    """An estimate, and the samples `u` behind it. `doubt` is the surrogates' part of its cov.

    `mass` is the probability that each sample stands for, whether it fails or not.
    """

    estimate: Estimate
    doubt: float
    u: Array
    mass: Array
    forecasts: tuple[Forecast, ...]


UNKNOWN = Prediction(Estimate(), np.inf, np.empty(0), np.empty(0), ())


def _run(features: Features, surrogates: Sequence[Surrogate], key: Key, count: int, guides: Array) -> Run:
    """One run. `guides` are failed calls, toward which it is drawn without any change in what fails."""
    size, sections = features.view.dimension, features.view.sections
    step = max(2**17 // (sections * max(len(features.scale), surrogates[0].process.known.shape[1])), 16)
    survived = np.array([surrogate.survived for surrogate in surrogates])

    def least(v: Array) -> Array:
        rows = features(v[:size])
        parts = [surrogate.predict(rows, sections) for surrogate in surrogates]
        drawn = np.array([m + WIDEN * s * e for (m, s, _), e in zip(parts, v[size:], strict=True)])
        failing = [] if survived.all() else [drawn[~survived].min(axis=0)]
        margin = np.max([*-drawn[survived], *failing], axis=0)
        onward = (guides.T @ v[:size] / (guides**2).sum(axis=0)[:, None]).max(axis=0, initial=0.0)
        return np.asarray(margin * np.maximum(1 - onward, 0.05) ** 2)

    def evaluate(v: Array) -> Array:
        return np.concatenate([least(v[:, i : i + step]) for i in range(0, v.shape[1], step)])[None, None]

    first = generator(key).standard_normal((size + len(surrogates), count))
    job = Job(features.view.event.prior.in_years(1), Executor(), 0)
    run = step_down(job, 0, key, first, evaluate(first), _LEVELS, evaluate)
    return replace(run, evaluations=count * (1 + len(run.levels)))


def _first_run(
    features: Features, surrogates: Sequence[Surrogate], key: Key, count: int, failed: Array
) -> tuple[Run, Array]:
    """A run and its guides. Chains can miss a region where a call failed, if the margin leads away."""
    run = _run(features, surrogates, key, count, failed[:, :0])
    pf, lengths = run.failures.moments()[0], np.linalg.norm(failed, axis=0)
    points = run.points[: len(failed)]
    near = failed.T @ points > 0.8 * np.outer(lengths, np.linalg.norm(points, axis=0))
    missed = failed[:, (ndtr(-lengths) > 0.01 * max(pf, FLOOR)) & (lengths > 1) & (near.sum(axis=1) < 10)]
    if missed.size:
        guided = _run(features, surrogates, key, count, missed)
        if guided.failures.moments()[0] > 1.3 * pf:
            return guided, missed
    return run, failed[:, :0]


def _forecast(surrogate: Surrogate, rows: Array, sections: int) -> Forecast:
    mean, _, column = surrogate.predict(rows, sections)
    covariance = surrogate.inflation**2 * surrogate.process.covariance(rows[:, column])
    return Forecast(
        mean, covariance, column // len(mean), surrogate.survived, isinstance(surrogate.process, Classifier)
    )


def _paths(forecast: Forecast, rng: np.random.Generator) -> Array:
    """Functions that agree with the calls, as (sample, path)."""
    try:
        root = cholesky(forecast.covariance, lower=True, check_finite=False)
    except LinAlgError:
        values, vectors = eigh(forecast.covariance)
        root = vectors * np.sqrt(np.maximum(values, 0))
    errors = root @ rng.standard_normal((len(root), _PATHS))
    scale, level = rng.standard_normal((2, _PATHS))
    errors += _LEVEL_DOUBT * np.outer(forecast.deviation, level)
    return np.asarray(forecast.mean[:, None] + errors * np.exp(_SCALE_DOUBT * scale))


def _spread(mass: Array, forecasts: Sequence[Forecast], rng: np.random.Generator) -> tuple[float, ...]:
    """The least, median and greatest plausible pf."""
    failing = chance_from(forecasts, np.array([_paths(forecast, rng) > 0 for forecast in forecasts]))
    pfs = mass @ failing
    # Each sample stands for many, whose own errors would cancel. That part of the spread is not doubt.
    own = mass**2 @ failing.var(axis=1)
    shrink = np.sqrt(max(1 - own / pfs.var(), 0.25)) if pfs.var() else 1.0
    low, pf, high = np.quantile(pfs, [0.025, 0.5, 0.975])
    if pf == 0:
        return 0.0, 0.0, float(high)
    return float(pf * (low / pf) ** shrink), float(pf), float(pf * (high / pf) ** shrink)


def _summed(
    features: Features, surrogates: Sequence[Surrogate], runs: Sequence[Run], key: Key, points: int
) -> Prediction:
    failures, rng = Failures.joined([run.failures for run in runs]), generator((*key, "paths"))
    size, sections = features.view.dimension, features.view.sections
    if not failures.weights.size:
        ceiling = max(float(np.mean([run.ceiling for run in runs])), FLOOR)
        return replace(UNKNOWN, estimate=Estimate(0.0, 0.0, ceiling, np.inf, 0.0), u=np.empty((size, 0)))
    wide = failures.estimate()
    pool = failures.points[:size]
    kept = [(run.points.shape[1], run.failures.weights.sum()) for run in runs]
    weights = np.concatenate([np.full(count, total / max(count, 1)) for count, total in kept])
    picks = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(points) + 0.5) / points)
    _, first, repeats = np.unique(pool[:, picks].sum(axis=0), return_index=True, return_counts=True)
    u = features.pin(pool[:, picks[first]])
    rows = features(u)
    forecasts = tuple(_forecast(surrogate, rows, sections) for surrogate in surrogates)
    mass = wide.pf * repeats / points / np.maximum(chance_of(forecasts, WIDEN), 1e-6)
    low, pf, high = _spread(mass, forecasts, rng)
    if pf == 0:
        return Prediction(Estimate(0.0, 0.0, max(high, wide.upper), np.inf, 0.0), np.inf, u, mass, forecasts)
    # Much that might fail beside what does is a sign of ground unexplored, which few paths would show.
    high = max(high, pf * (wide.pf / pf) ** 0.25)
    means = np.min([s.process.mean(rows) for s in surrogates], axis=0).reshape(sections, -1)
    shares = (means <= 0).mean(axis=0)
    section = pf * (mass @ shares) / (mass @ (shares > 0)) if shares.any() else pf / sections
    # The ratio of pf to the wide probability is itself a mean of few samples.
    parts = mass / repeats * chance_of(forecasts)
    ratio_error = 1.96 * np.sqrt(np.maximum((repeats @ parts**2) / (repeats @ parts) ** 2 - 1 / points, 0))
    with np.errstate(divide="ignore"):
        below, above = np.log(np.divide(pf, low)), np.log(high / pf)
    down = hypot(below, ratio_error, np.log(wide.pf / wide.lower))
    up = hypot(above, ratio_error, np.log(wide.upper / wide.pf))
    ends = (min(float(value), 1.0) for value in (pf, pf * np.exp(-down), pf * np.exp(up)))
    estimate = Estimate(next(ends), next(ends), next(ends), float(down + up) / 3.92, min(float(section), 1.0))
    return Prediction(estimate, float(below + above) / 3.92, u, mass, forecasts)


def _population(features: Features, wanted: int) -> int:
    return max(min(wanted, 2**22 // features.view.dimension) // CHAIN, 50) * CHAIN


def predict(
    features: Features, surrogates: Sequence[Surrogate], key: Key, failed: Array, cov: float | None
) -> Prediction:
    """From as many runs as bring the error of sampling down to `cov`. `failed` are the calls that did.

    With no `cov` it is from one small run, which is enough to choose the next calls.
    """
    run, guides = _first_run(features, surrogates, key, _population(features, 3000), failed)
    if cov is None:
        return _summed(features, surrogates, [run], key, _POINTS)
    count, runs = _population(features, 10_000), list[Run]()
    known = sum(surrogate.process.known.shape[1] for surrogate in surrogates)
    cost = features.view.dimension + features.view.sections * (known + len(features.scale) / 2)
    while True:
        run = _run(features, surrogates, (*key, len(runs)), count, guides)
        kept = run.points[:, :: max(run.points.shape[1] // _MORE_POINTS, 1)].copy()
        runs.append(replace(run, failures=replace(run.failures, points=kept), last=run.last[:0].copy()))
        pf, error, _ = Failures.joined([run.failures for run in runs]).moments()
        if pf < FLOOR or error <= cov * pf or cost * sum(run.evaluations for run in runs) > _WORK:
            return _summed(features, surrogates, runs, key, _MORE_POINTS)
