"""FORM: the probability of the tangent half-spaces at the design points, checked by a short sampling run.

    pf = P(αᵢ · u ≥ βᵢ for any mode i),    which for one mode is Φ(−β)    (Hohenbichler and Rackwitz 1983)

Given observations, each mode has its probability within the posterior's Laplace approximation, and the
results for the posterior's peaks are added. Over a life, the modes of a year are joined in one equivalent
plane (Gollwitzer and Rackwitz 1983), ρₜ x + bₜ yₜ ≥ βₜ. All the years share x and each has its own yₜ, so
their union is an integral over x.

It is exact for one linear margin, and fails where the surface is far from flat or a mode is missed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from georel.contract import Array
from georel.events.event import Event
from georel.problem.timeline import steps_in_time
from georel.reliability.design_point import length_of
from georel.reliability.estimate import Estimate, Failures
from georel.reliability.failure_modes import Mode, ModeSearch, by_basin, distinct, lifted, union
from georel.reliability.importance_sampling import Sampler, around
from georel.reliability.job import Job
from georel.reliability.service_life import hazards, interpolated
from georel.reliability.updating import updated_modes
from georel.reliability.year_survey import WideSurvey, survey
from georel.status import TOLERATED, sentences, worst

_SCATTER, _DEAR_SCATTER = 200, 12
_INSTEAD = "Use failure_probability."


@dataclass(frozen=True)
class Approximation(Estimate):
    """A result of FORM or SORM, which has no interval.

    `checked` is the sampled pf, and `harmless` says that nothing can fail. The `modes` are of the years
    `knots`. A `doubt` makes it `suspect`, unless sampling settles the matter. `missed` says that the search
    met a failure that is nearer than all the modes.
    """

    beta: float = np.nan
    checked: float = np.nan
    invalid: float = np.nan
    harmless: bool = False
    knots: tuple[int, ...] = (1,)
    doubt: str = ""
    missed: bool = False


def _normal(event: Event, mode: Mode) -> Array:
    """Of a mode's tangent plane, where the density that the measurements leave is standard normal."""
    return mode.peak.planes[1][-1] if mode.peak else lifted(event, mode.section, mode.design.normal)


def _tail_mean(beta: Array | float) -> Array:
    """The mean of a standard normal beyond β."""
    return np.asarray(np.exp(-np.square(beta) / 2 - log_ndtr(-np.asarray(beta))) / np.sqrt(2 * np.pi))


def _equivalent_plane(event: Event, modes: list[Mode]) -> tuple[float, float]:
    """For one year's modes: β, and the b at which it is as sensitive to the yearly inputs as they are."""
    parts, rows = union(event, modes), event.one_year.rows(event.timeline.yearly)
    beta = float(-ndtri(np.clip(parts.sum(), 1e-200, 1 - 1e-16)))
    pulls = [_tail_mean(m.design.equivalent) * np.linalg.norm(_normal(event, m)[rows]) for m in modes]
    return beta, float(np.fmin(parts @ pulls / max(parts.sum() * _tail_mean(beta), 1e-300), 1.0))


def _density(event: Event, mode: Mode, x: Array) -> Array:
    """Weights on the values `x` of a mode's time-invariant part, given the events that were survived."""
    logs, invariant = -(x**2) / 2, _normal(event, mode).copy()
    invariant[event.one_year.rows(event.timeline.yearly)] = 0
    for beta, normal in list(zip(*mode.peak.planes, strict=True))[:-1] if mode.peak else ():
        rho = normal @ invariant / max(np.linalg.norm(invariant), 1e-300)
        logs += log_ndtr((rho * x - beta) / np.sqrt(max(1 - rho**2, 1e-6)))
    return np.asarray((weights := np.exp(logs - logs.max())) / weights.sum())


def _over_life(event: Event, modes: list[Mode], knots: tuple[int, ...]) -> Array:
    """By year, the chances of a first failure and of standing at its start."""
    span, by_year = len(event.years), [[mode for mode in modes if mode.year == year] for year in knots]
    betas, b = np.array([_equivalent_plane(event, own) for own in by_year]).T[:, :, None]
    if b.max() < 0.01:  # the years differ only by their trend
        pf = np.append(0, np.maximum.accumulate(ndtr(-interpolated(knots, betas, span)[:, 0])))
        return np.array([np.diff(pf), 1 - pf[:-1]])
    x, b = np.arange(-8, np.clip(betas.min(), 0, 30) + 8, 0.002), np.maximum(b, 0.005)
    weights = _density(event, min(modes, key=lambda mode: mode.design.equivalent), x)

    def chances(offsets: Array, b: Array) -> Array:
        return np.asarray(ndtr((np.sqrt(1 - np.minimum(b, 1) ** 2) * x - offsets) / b))

    offsets = betas.copy()
    for step in 0.5 ** np.arange(-3, 24) if event.survived else ():  # so that each year keeps its own pf
        offsets += step * np.sign(chances(offsets, b) @ weights - ndtr(-betas[:, 0]))[:, None]
    first, standing = np.empty((2, span))
    for year, (offset, own) in enumerate(interpolated(knots, np.hstack([offsets, b]), span)):
        failing = weights * chances(offset, own)
        first[year], standing[year], weights = failing.sum(), weights.sum(), weights - failing
    return np.array([first, standing])


def _any_of(event: Event, modes: list[Mode]) -> float:
    return min(float(sum(share * union(event, own).sum() for share, own in by_basin(modes))), 1.0)


def combine(event: Event, modes: list[Mode], knots: tuple[int, ...]) -> Approximation:
    """β is the index that is equivalent to pf, or the nearest plane's where pf rounds to 0 or 1."""
    if len(event.years) > 1:
        by_year, annual = np.full((2, 4, len(event.years)), np.nan)
        basins = by_basin(modes)
        first, standing = np.sum([share * _over_life(event, own, knots) for share, own in basins], axis=0)
        safe = max(1 - sum(share for share, _ in basins), 0.0)  # the basins that have no mode
        by_year[0], annual[0] = hazards(first, standing + safe)
        pf = float(by_year[0, -1])
        section = pf if event.sections == 1 else np.nan
        found = Approximation(pf, section=section, by_year=by_year, annual=annual)
    else:
        pf = _any_of(event, modes)
        sections = [0] if event.alike and not event.measurements else range(event.sections)
        chances = [_any_of(event, [mode for mode in modes if mode.section == at]) for at in sections]
        found = Approximation(pf, section=float(np.mean(chances)))
    exact = len(modes) == len(event.years) == 1 or not 0 < pf < 1
    beta = min(mode.design.equivalent for mode in modes) if exact else float(-ndtri(pf))
    return replace(found, beta=beta, modes=modes, knots=knots)


def _searches(job: Job, index: int, iterations: int) -> dict[int, ModeSearch]:
    """In enough years to interpolate the rest, as ordinary samples show them, and then failing ones."""
    scatter, searches = _DEAR_SCATTER if job.event.dear else _SCATTER, dict[int, ModeSearch]()

    def search(years: Iterable[int]) -> None:
        for year in sorted(set(years) - searches.keys()):
            searches[year] = ModeSearch(job.in_years(year), index, iterations)
            searches[year].run(scatter)

    search(survey(job).knots)
    if job.event.timeline.dated and len(searches) < len(job.event.years):
        seen = WideSurvey.of(job, index, [mode for own in searches.values() for mode in own.modes()])
        search(seen.knots(searches))
        for year in seen.unlike([]) if not job.event.dear else ():
            if year in searches:
                searches[year].from_scatter(seen.starts(year))
    return dict(sorted(searches.items()))


def _roughness(modes: list[Mode]) -> str:
    nearest = min(mode.design.beta for mode in modes)
    for design in (mode.design for mode in modes if mode.design.rough and mode.design.beta < nearest + 0.5):
        return (
            f"Near the design point the margin jumps by {design.noise * design.slope:.2g}, which is too "
            f"rough for its gradient. If a program rounds it, print more digits. {_INSTEAD}"
        )
    return ""


def locate(job: Job, index: int, iterations: int) -> Approximation:
    """The first-order result for one limit state, not yet checked."""
    start, event, modes, job.budget.nearest_invalid = job.evaluations, job.event, list[Mode](), None
    searches = _searches(job, index, iterations)
    for year, search in searches.items():
        modes += updated_modes(job, index, year, search.modes())
    spent, harmless = job.evaluations - start, all(search.out_of_reach for search in searches.values())
    if not modes or not all(search.complete for search in searches.values()):
        job.raise_what_stopped_search()
        tried = f"in {iterations} iteration{'s' * (iterations > 1)} from any start"
        message = f"No design point was found {tried}. Raise max_iterations, or use failure_probability."
        if harmless:
            message = "There is no design point: the search found no failure, however far it went."
        elif not modes and any(search.modes() for search in searches.values()):
            message = f"No design point agrees with the observations. {_INSTEAD}"
        return Approximation(evaluations=spent, status="unconverged", message=message, harmless=harmless)
    found = replace(combine(event, modes, tuple(searches)), evaluations=spent)
    found = replace(
        found, doubt=_roughness(modes) or steps_in_time(event.inputs, event.timeline) * event.dear
    )
    strays = [] if event.observed else [point for own in searches.values() for point in own.strays()]
    if (distance := min(map(length_of, strays), default=np.inf)) < min(m.design.beta for m in modes) - 0.1:
        note = f"The search met a failure nearer than any design point, {distance:.2f} from the origin."
        return replace(found, missed=True).noted("suspect", f"{note} The margin may jump there. {_INSTEAD}")
    if (peak := distinct(modes)[0].peak) and not peak.converged:
        return found.noted("suspect", f"The search did not converge given the observations. {_INSTEAD}")
    if any(search.crowded for search in searches.values()):
        return found.noted("suspect", f"There are too many design points to find them all. {_INSTEAD}")
    if event.sections > 1 or len(event.years) > 1 or event.observed:
        return found
    nearest = min(modes, key=lambda mode: abs(mode.design.beta)).design
    several = f"pf combines {len(modes)} design points, and beta is the distance to the nearest."
    corner = "The design point is a corner, so pf is that of its faces together."
    message = sentences(several * (len(modes) > 1), corner * (nearest.equivalent > nearest.beta + 0.01 > 0))
    return replace(found, beta=nearest.beta, message=message)


def check(job: Job, index: int, found: Approximation, most: int) -> Approximation:
    """Sample about the design points until it is clear whether the approximation holds."""
    if found.doubt and not most:
        return found.noted("suspect", found.doubt)
    if found.modes and not most and job.event.dear:
        note = "It is not checked by sampling: compare it with active_learning, or set check_samples."
        return found.noted("ok", note)
    if not found.modes or not most or found.pf < 1e-200:
        return found
    start, mixture, runs = job.evaluations, around(job, found.modes), list[Failures]()
    while (done := sum(run.trials for run in runs)) < most:
        key = job.key("check", index, len(runs))
        runs.append(Sampler(job, index).batch(mixture, key, min(max(done, 500), most - done)))
        runs[-1].refuse_invalid(job.event)
        sampled = Failures.joined(runs).estimate()
        inside = found.pf / TOLERATED < sampled.lower and sampled.upper < found.pf * TOLERATED
        outside = sampled.upper < found.pf / TOLERATED or sampled.lower > found.pf * TOLERATED
        if inside or (outside and sampled.cov < 0.3):
            break
    spent = found.evaluations + job.evaluations - start
    found = replace(found, checked=sampled.pf, invalid=sampled.invalid, evaluations=spent)
    if 1 / TOLERATED < sampled.pf / found.pf < TOLERATED and sampled.cov < 0.3:
        near = sampled.lower / 1.15 < found.pf < sampled.upper * 1.15
        return found if near else found.noted("ok", f"Sampling gives about {sampled.pf:.2g}.")
    seen = f"gives about {sampled.pf:.2g}" if sampled.pf > 0 else "finds no failure"
    note = f"Sampling about the design point {seen}, which does not bear out {found.pf:.2g}."
    return found.noted("suspect", f"{note} {_INSTEAD}")


def system(event: Event, parts: list[Approximation]) -> Approximation:
    """Any of the limit states, from their modes together."""
    spent, named = sum(part.evaluations for part in parts), list(zip(event.names, parts, strict=True))
    lost = [name for name, part in named if np.isnan(part.pf) and not part.harmless]
    modes = [mode for part in parts for mode in part.modes]
    if lost or not modes:
        message = f"There is no result for {', '.join(lost or event.names)}."
        return Approximation(evaluations=spent, status=worst([p.status for p in parts]), message=message)
    whole = combine(event, modes, max((part.knots for part in parts), key=len))
    seen = [part for part in parts if part.checked > 0]
    if seen:
        invalid = np.average([part.invalid for part in seen], weights=[part.checked for part in seen])
        whole = replace(whole, invalid=float(invalid))
    errors = {name: abs(part.pf - np.nan_to_num(part.checked)) for name, part in named}
    errors |= {name: 1.0 for name, part in named if part.missed}
    doubted = [name for name, part in named if part.status == "suspect" and errors[name] > 0.1 * whole.pf]
    message = f"See the note on {', '.join(doubted)}." if doubted else ""
    return replace(whole, evaluations=spent, status="suspect" if doubted else "ok", message=message)
