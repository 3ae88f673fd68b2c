"""Bayesian updating: the posterior of the inputs, and the failure modes within it.

    p(u | observations) = φ(u) L(u) / Z,    Z = E[L]    (Straub 2011)

Searches find the posterior's peaks: from the origin, from points scattered wide, and from the points that BUS
accepts. Importance sampling about them gives the evidence Z, whose error goes into every interval. A peak
that none of the searches finds is missed.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, log_softmax, ndtri_exp

from georel.contract import Array
from georel.errors import first_few
from georel.fields.space import Key
from georel.problem.observations import Measured, Observation, Survived
from georel.reliability import bus
from georel.reliability.constrained_search import STEP, Conditions, likeliest
from georel.reliability.cross_entropy import Proposal
from georel.reliability.design_point import DesignPoint
from georel.reliability.failure_modes import Mode, lifted, projected_on
from georel.reliability.importance_sampling import Sampler
from georel.reliability.job import Budget, Job
from georel.reliability.mixture import Component, Mixture, orthonormal
from georel.reliability.posterior import Peak, Posterior, mixture_on
from georel.reliability.subset_simulation import Run
from georel.status import worst

SURPRISE = 1e-3
"""An observation is nearly impossible if the chance of one so far out is less than this."""
_SMALL = 100
"""Beyond this many coordinates, whole gradients are taken once and the searches stay within them."""
_DEAR_STEP, _DEAR_SAMPLES = 0.05, 200
_ENVELOPE = 30.0
_SCATTER, _PEAKS, _PATIENCE = 128, 12, 8


def _is_new(peak: Peak, known: Iterable[Peak]) -> bool:
    return all(np.linalg.norm(peak.point - p.point) > 0.3 or p.section != peak.section for p in known)


def _scattered_peaks(job: Job, directions: Array | None, key: Key) -> list[Peak]:
    """From points scattered wide, since a peak that is too rare for BUS may hold most of the failures.

    A point is a start if the misfit falls anywhere on the way to it from each peak that is known, which is
    the hill-valley test. Survived events count only if the model takes many samples in one cheap call.
    """
    job = job if job.event.model.vectorized and not job.event.dear else job.on(job.event.measured)
    u = 2 * job.event.space.draw(key, _SCATTER)
    u = u if directions is None else directions.T @ (directions @ u)

    def misfit(v: Array) -> Array:
        fallen = ~(job.survivals(v) > 0).all(axis=0)
        return np.asarray((v**2).sum(axis=0) + (job.residuals(v) ** 2).sum(axis=0) + 1e3 * fallen)

    start, peaks, fruitless = np.zeros(len(u)), list[Peak](), 0
    while len(peaks) < _PEAKS and fruitless < _PATIENCE:
        peak = likeliest(job, directions, (Conditions(), start, start))
        if (peak.converged or not peaks) and _is_new(peak, peaks):
            peaks.append(peak)
            path = [misfit(share * u + (1 - share) * peak.point[:, None]) for share in np.linspace(0, 1, 9)]
            u = u[:, (np.diff(path, axis=0) < -1).any(axis=0)]
        else:
            fruitless += 1
        if not u.size:
            break
        pick = np.nan_to_num(misfit(u), nan=np.inf).argmin()
        start, u = u[:, pick], np.delete(u, pick, axis=1)
    return peaks


def _further_peaks(
    job: Job,
    conditions: Conditions,
    directions: Array | None,
    known: list[Peak],
    points: Array,
    chance: float,
) -> list[Peak]:
    """For the `points` that the peaks `known` do not reach. `chance` is the mean of L over them all."""
    added = list[Peak]()
    logs = -(job.residuals(points) ** 2).sum(axis=0) / 2 - np.log(max(chance, 1e-300))
    for _ in range(6 if points.size else 0):
        peaks = [*known, *added]
        heavy = logs + (mixture_on(peaks).log_weights(points) if peaks else 9)
        if (heavy > np.log(300)).mean() <= 0.02:
            break
        start = points[:, heavy.argmax()]
        (peak,) = job.map(likeliest, [(conditions, start, start)], directions)
        if _is_new(peak, peaks):
            added.append(peak)
        else:
            logs[heavy.argmax()] = -np.inf
    return added


def _survivors(job: Job, count: int) -> Array:
    """How many plain samples survive each event. A model that gives no margin in one is an error."""
    job.residuals(u := job.event.space.draw(job.key("survivors"), count), lenient=False)
    margins = job.survivals(u, lenient=False).reshape(job.event.survived, len(job.event.names), count)
    return np.asarray((margins > 0).all(axis=1).sum(axis=1))


def _surprises(job: Job, posterior: Posterior, unlikely: Iterable[bool]) -> str:
    """Words for the observations that the model finds nearly impossible, alone or else together."""
    seen, peak = [own.observation for own in job.event.observed], posterior.peak
    events = [own for own in seen if isinstance(own, Survived)]
    strange: list[Observation] = [own for own, flag in zip(events, unlikely, strict=True) if flag]
    measured = [own for own in seen if isinstance(own, Measured)]
    worst = np.nan_to_num(peak.residuals**2, nan=np.inf).max(initial=0.0)
    clash = min(chdtrc(len(measured) + bool(events), peak.misfit), len(seen) * chdtrc(1, worst)) < SURPRISE
    clash |= posterior.status == "failed"
    if clash:
        alone = [(Conditions(only=number), 0 * peak.point, 0 * peak.point) for number in range(len(measured))]
        found = job.map(likeliest, alone, posterior.directions)
        strange += [o for o, own in zip(measured, found, strict=True) if chdtrc(1, own.misfit) < SURPRISE]
    if not strange and not clash:
        return ""
    named = first_few([f"{own.key} ({own.words})" for own in strange or seen], 4, " and ")
    how = "nearly impossible" + " together" * (not strange and len(seen) > 1)
    return f"The model finds {named} {how}. Check what was seen, its units, and the inputs' distributions."


def _laplace(job: Job) -> tuple[Posterior, Array]:
    """The posterior from its peaks alone, and the points that BUS accepted."""
    event, directions = job.event, None
    conditions = Conditions(step=_DEAR_STEP if event.dear and event.survived else STEP)
    origin = np.zeros(event.space.dimension)
    if len(origin) > _SMALL:
        directions = orthonormal(conditions.gradients(job, origin, conditions(job, origin[:, None])[:, 0]))
    ((points, chance),) = job.map(bus.accepted, [job.key("posterior")])
    peaks: list[Peak] = job.map(likeliest, [(conditions, origin, origin)], directions)
    (others,) = job.map(_scattered_peaks, [job.key("peaks")], directions)
    for other in others if len(others) > 1 else ():
        (peak,) = job.map(likeliest, [(conditions, other.point, other.point)], directions)
        peaks += [peak] * (peak.converged and _is_new(peak, peaks))
    peaks += _further_peaks(job, conditions, directions, peaks, points, chance)
    peak = min(peaks, key=lambda own: own.misfit)
    mixture = Mixture.blend((0.5, mixture_on(peaks).components), (0.5, [Component(1.0, origin)]))
    guess = max(np.log(peak.narrowing.scales).sum() - peak.misfit / 2, -1e9)
    return Posterior(peaks, mixture, float(guess), directions=directions), points


def _sampled(job: Job, posterior: Posterior, points: Array, aim: float) -> Posterior:
    """With the evidence to a cov of `aim`, and the mixture that was fitted on the way."""
    job, dear = replace(job, posterior=posterior), job.event.dear and job.event.survived
    sampler, proposal = Sampler(job, None), Proposal(job, list(posterior.laplace.components), 0.0)
    if not dear:
        proposal.adapt(sampler, aim)
    most = _DEAR_SAMPLES if dear else np.inf if proposal.trial else 32_000
    run = sampler.until(proposal.mixture, job.key("evidence"), aim, 0, most)
    mean, error, freedom = run.moments()
    if not mean > 0:
        return replace(posterior, status="failed")
    envelope, evidence = min(run.weights.max() / mean, _ENVELOPE), posterior.log_evidence + np.log(mean)
    found = replace(posterior, log_evidence=evidence, cov=error / mean, envelope=envelope)
    found = replace(found, mixture=proposal.mixture)
    logs = -(job.residuals(points) ** 2).sum(axis=0) / 2 - evidence + proposal.mixture.log_weights(points)
    if (logs > np.log(run.trials / 5)).sum() > 0.05 * len(logs) or freedom < 5:
        message = "Sampling did not reach all that the observations allow."
        return replace(found, status="suspect", message=message)
    return found


def update(job: Job, aim: float | None) -> Job:
    """The job with its posterior. With no `aim` for the evidence's cov, a dear model is only searched.

    It takes about a third of any limit on the job's budget, and lifts that limit.
    """
    remaining, job.budget.limit = job.remaining, np.inf
    if not job.event.observed:
        return job
    year, dear = job.in_years(1), job.event.dear and job.event.survived
    year = replace(year, budget=Budget())
    count = 0 if dear else int(np.clip(remaining / 20, 100, 3000))
    unlikely = _survivors(year, count) < min(3, count)
    posterior, points = _laplace(year)
    if aim or not dear:
        year.budget.limit = max(0.3 * remaining, year.evaluations + 1000)
        posterior = _sampled(year, posterior, points, aim or 0.05)
    year.budget.limit = np.inf
    if surprise := _surprises(year, posterior, unlikely):
        posterior = replace(posterior, status=worst([posterior.status, "suspect"]), message=surprise)
    job.budget.spent += year.evaluations
    return replace(job, posterior=posterior)


def _failing_peaks(
    job: Job, posterior: Posterior, failure: Conditions, modes: list[Mode], scout: Run | None
) -> list[Peak]:
    """The searches start from each of the posterior's peaks, towards each prior mode, and from failures."""
    directions, starts, distinct = posterior.directions, [], list[Peak]()
    for centre in posterior.peaks:
        if job.event.measurements and directions is None:
            starts.append((failure, centre.point, centre.point))
        for mode in modes:
            lead = lifted(job.event, mode.section, mode.design.normal)
            start = centre.point + max(mode.design.beta, 0) * centre.narrowing(lead[:, None], 2)[:, 0]
            starts.append((replace(failure, section=mode.section), start, lead))
    peaks: list[Peak] = job.map(likeliest, starts, directions)
    if scout is not None:
        chance = scout.failures.moments()[0] * np.exp(posterior.log_evidence)
        peaks += _further_peaks(job, failure, directions, peaks, scout.points[:, ::5], chance)
    for peak in sorted(peaks, key=lambda own: (not own.converged, own.misfit)):
        if _is_new(peak, distinct):
            distinct.append(peak)
    return distinct


def updated_modes(job: Job, index: int, year: int, modes: list[Mode], scout: Run | None = None) -> list[Mode]:
    """The modes of one year given the observations. Where the sections are still alike, one serves for all.

    Each one's probability is the ratio of two Laplace approximations, with and without the failure. Both take
    the survived events at its own section only.
    """
    if (posterior := job.posterior) is None:
        return modes
    event, found, step = job.event, [], max([STEP, *(mode.design.step for mode in modes)])
    alike = event.alike and not event.measurements and event.sections > 1
    modes = [mode for mode in modes if mode.design.beta < 30 and not (alike and mode.section)]
    failure = Conditions(index, year, step=step)
    noise = max((mode.design.noise for mode in modes), default=0.0)
    peaks = _failing_peaks(job, posterior, failure, modes, None if alike else scout)
    basins = [int(posterior.basin(peak.point[:, None])[0]) for peak in peaks]
    stood = [posterior.peaks[basin] for basin in basins]
    if event.survived and event.sections > 1:
        pairs = zip(peaks, stood, strict=True)
        starts = [(Conditions(section=p.section, step=step), centre.point, p.point) for p, centre in pairs]
        stood = job.map(likeliest, starts, posterior.directions)
    shares = log_softmax([own.log_chance for own in posterior.peaks])
    for peak, without, basin in zip(peaks, stood, basins, strict=True):
        gradient = projected_on(event, peak.section, peak.slopes[-1][:, None])[:, 0]
        slope = float(np.linalg.norm(gradient))
        chance = shares[basin] + min(peak.log_chance - without.log_chance, -1e-12)
        if slope > 0 and chance > -600:
            equivalent, share = float(-ndtri_exp(chance)), float(np.exp(shares[basin]))
            design = DesignPoint(
                float(peak.planes[0][-1]), gradient / slope, equivalent, slope, step, noise=noise
            )
            sections = range(event.sections) if alike else [peak.section]
            found += [Mode(index, section, year, design, peak, basin, share) for section in sections]
    return found
