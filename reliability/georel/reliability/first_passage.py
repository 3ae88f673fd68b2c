"""Time-variant reliability: for each sample of the time-invariant inputs x, the year of its first failure.

    P(first failure in year t) = E[ pₜ(x) Π (1 − pₛ(x)) ],  over the years s before t

since the years are independent once x is given (Melchers and Beck 2018, chapter 6). pₜ is the chance of
failing in year t. In general it is sampled: a sample that fails under its own draw of the yearly inputs is
run through the years before, with fresh draws.

There are two short cuts. Where one yearly variable brings failure by passing a threshold z, pₜ = Φ(−z). Where
the model reads the year, margins or thresholds are found in a few years and interpolated. Each sample checks
both at one more point, in a year of its own, and they are given up if the checks disagree.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from georel.contract import Array
from georel.events.event import Event
from georel.fields.space import Key, generator
from georel.reliability.estimate import Failures
from georel.reliability.failure_modes import Mode, lifted, location
from georel.reliability.job import Job
from georel.reliability.service_life import YearSums, interpolated, knots_for
from georel.status import sentences

_BOTTOM = -5.0
_SLACK = 0.02
"""In standard normals: a check this near a threshold cannot contradict it."""
_INTERPOLATION = 0.0015
"""In standard normals: the mean error allowed between knots, which moves pf by about 0.5%."""
_COMMON = 0.15


def _thresholds(level: Callable[[Any, Array], Array], start: Array, top: float) -> tuple[Array, Array]:
    """Where a falling `level` of the samples picked passes 0, and whether it is invalid just beyond."""
    count = len(start)
    roots, invalid, picks = np.empty(count), np.zeros(count), np.arange(count)
    z, low, high = np.clip(start, _BOTTOM, top), np.full(count, -np.inf), np.full(count, np.inf)
    last_z, last = z, z
    for step in range(60):
        here = level(picks, z)
        safe = here > 0
        low, high = np.where(safe, z, low), np.where(safe, high, z)
        invalid[picks[~safe]] = here[~safe] == -np.inf
        with np.errstate(all="ignore"):
            slope = (here - last) / (z - last_z) if step else -np.ones(len(z))
            guess = z - here / slope if step else z + np.where(safe, 1, -1) * np.clip(abs(here), 0.01, 2)
            secant = np.isfinite(slope) & (slope < 0) & (low < guess) & (guess < high)
            secant &= step < 8 or step % 2 == 1
            halved = np.where(np.isfinite(high - low), (low + high) / 2, z + np.where(safe, 4, -4))
        following = np.clip(np.where(secant, np.clip(guess, z - 4, z + 4), halved), _BOTTOM, top)
        move, span = np.abs(guess - z), np.abs(z - last_z)
        done = secant & (step > 0) & (span < 1) & (move < 0.05) & (move * (move + span) < 2e-3)
        invalid[picks[done]] = 0
        done |= (high - low < 1e-3) | (low >= top) | (high <= _BOTTOM)
        roots[picks] = following
        if done.all():
            break
        picks, last_z, last, z, low, high = (a[~done] for a in (picks, z, here, following, low, high))
    return roots, invalid


@dataclass(frozen=True)
class FirstPassage:
    """How the `span` of years is worked through for limit state `index`, evaluated in the years `knots`.

    `scale` is the margin's change for a standard normal. `side` is the sign of the one yearly coordinate,
    `row`, on its way to failure, or 0 if no threshold is sought. The search for it begins at `start` and ends
    at `top`. With `whole`, every sample is run through its years. Otherwise a share `followed` of the failing
    ones is, and stands for the rest.
    """

    index: int
    span: int
    knots: tuple[int, ...]
    scale: float = 1.0
    row: int = 0
    side: float = 0.0
    start: float = 0.0
    top: float = 8.0
    whole: bool = False
    followed: float = 1.0

    @classmethod
    def exact(cls, event: Event, index: int) -> "FirstPassage | None":
        """Without the short cuts. None if there is only one year to consider."""
        years = event.years
        return cls(index, len(years), event.in_years(*years).years) if len(years) > 1 else None

    def with_threshold(self, event: Event, modes: list[Mode]) -> "FirstPassage":
        """If there is one yearly coordinate, and every design point has it on the same side."""
        rows, modes = event.one_year.rows(event.timeline.yearly), [m for m in modes if m.design.beta < 30]
        if not modes:
            return self
        nearest = min(modes, key=lambda mode: mode.design.equivalent)
        slopes = [lifted(event, m.section, m.design.normal)[rows[0]] for m in modes] if len(rows) == 1 else []
        if len(sides := {float(np.sign(slope)) for slope in slopes if abs(slope) > 0.05}) != 1:
            return replace(self, scale=nearest.design.slope)
        top = float(np.clip(max(mode.design.beta for mode in modes) + 2.5, 7, 12))
        start = min(abs(float(location(event, nearest)[rows[0]])), top)
        return replace(self, scale=nearest.design.slope, row=rows[0], side=sides.pop(), start=start, top=top)

    def with_knots(self, job: Job, u: Array) -> "FirstPassage":
        """With as few knots as give every year of these samples."""
        if len(self.knots) == 1:
            return self
        exact = self._at_knots(job, u)[0]
        if not np.ptp(exact, axis=0).any() and np.ptp(exact) > 0:
            return replace(self, knots=(1, self.span))
        ends = -3, self.top - 0.5 if self.side else 3
        return replace(self, knots=knots_for(exact, _INTERPOLATION, [(self.span + 1) // 2], ends))

    def mended(self) -> "FirstPassage | None":
        """With four knots for each, if that is still a short cut."""
        if not self._interpolates or 8 * len(self.knots) > self.span:
            return None
        knots = np.interp(np.arange(4 * len(self.knots) - 3) / 4, range(len(self.knots)), self.knots)
        return replace(self, knots=tuple(np.unique(knots.round().astype(int)).tolist()))

    def tuned(self, trial: Failures) -> "FirstPassage":
        """To what a trial run showed: how common failure is, and how often it has come before."""
        if trial.moments()[0] > _COMMON:
            return replace(self, whole=True)
        if trial.years and not self.side and (stood := trial.years.stood) > 0.3:
            share = np.sqrt(max(1 - stood, 0) / self.span) / stood
            return replace(self, followed=float(np.clip(1.5 * share, 0.1, 1)))
        return self

    @property
    def _interpolates(self) -> bool:
        return 1 < len(self.knots) < self.span

    @property
    def cost(self) -> int:
        """About the most evaluations that a sample takes."""
        return 4 * len(self.knots) if self.side else len(self.knots) + self.span

    @property
    def words(self) -> str:
        return sentences(
            "Each year's chance follows from the threshold of the yearly input." * bool(self.side),
            f"The trend is interpolated from {len(self.knots)} years, and checked." * self._interpolates,
        )

    def _level(self, margins: Array) -> Array:
        """About the distance to failure in standard normals, and −∞ where the model gives no margin."""
        own = margins[self.index]
        return np.where(np.isnan(own), -np.inf, np.minimum(own, 1e200)) / self.scale

    def _level_at(self, job: Job, year: int, u: Array, z: Array | None = None) -> Array:
        """In one year. `z` takes the place of the yearly coordinate."""
        if z is not None:
            u = u.copy()
            u[self.row] = self.side * z
        return np.asarray(self._level(job.in_years(year).by_year(u, lenient=True))[0])

    def _level_in(self, job: Job, years: Any, u: Array, z: Array | None = None) -> Array:
        """Each sample in its own year."""
        levels = np.empty(len(years))
        for year in np.unique(years).tolist():
            own = years == year
            levels[own] = self._level_at(job, year, u[:, own], None if z is None else z[own])
        return levels

    def _at_knots(self, job: Job, u: Array) -> tuple[Array, Array]:
        """The thresholds, or else the levels under each sample's draw, and which fail by being invalid."""
        if not self.side:
            levels = self._level(job.in_years(*self.knots).by_year(u, lenient=True))
            invalid = (levels == -np.inf).any(axis=0) & ~((levels <= 0) & (levels > -np.inf)).any(axis=0)
            return np.clip(levels, -1e6, 1e6), invalid
        found = [(np.full(u.shape[1], self.start), np.zeros(0))]
        for year in self.knots:

            def level(picks: Any, z: Array, year: int = year) -> Array:
                return self._level_at(job, year, u[:, picks], z)

            found.append(_thresholds(level, found[-1][0], self.top))
        roots, invalid = np.array(found[1:]).swapaxes(0, 1)
        return roots, invalid[roots.argmin(axis=0), np.arange(u.shape[1])] > 0

    def _standing(self, job: Job, u: Array, key: Key) -> Array:
        """Whether each sample reaches the start of each year, under fresh draws of the yearly inputs."""
        life, standing = job.on(job.event.prior), np.ones((self.span, u.shape[1]))
        space, yearly = life.event.one_year, life.event.timeline.yearly
        rows = space.rows(tuple(name for name in space.sources if name not in yearly))
        for start in range(0, u.shape[1], life.event.block):
            own = slice(start, start + life.event.block)
            v = life.event.space.draw((*key, "years", start), u[:, own].shape[1])
            v[rows] = u[rows, own]
            standing[1:, own] = np.cumprod(self._level(life.by_year(v, lenient=True))[:-1] > 0, axis=0)
        return standing

    def _chances(
        self, job: Job, u: Array, found: Array, key: Key, most: int = 100
    ) -> tuple[Any, Array, Array]:
        """By year and sample, the chances of failing and of standing till then. Last, the checks.

        They are the chance that the short cuts are wrong in a random year, and that of failing in it.
        """
        rng, count = generator((*key, "check")), u.shape[1]
        # Each sample has its own year. There are at `most` so many, since each takes a call of the model.
        groups = min(self.span if len(self.knots) > 1 else 1, most)
        years = 1 + ((np.arange(count) % groups + rng.random()) * self.span / groups).astype(int)
        checked = found[years - 1, np.arange(count)]
        if self.side:
            own = found[:1] if len(self.knots) == 1 else found
            z = rng.uniform(_BOTTOM + 1, self.top, (count,))
            fails, logs = ndtr(-own) * (own < self.top - 1e-9), log_ndtr(own)
            standing = np.exp(np.cumsum(np.broadcast_to(logs, found.shape), axis=0) - logs)
            density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * (self.top - _BOTTOM - 1)
            failed, gap = self._level_in(job, years, u, z) <= 0, checked - z
            wrong = density * np.where(failed, gap > _SLACK, gap < -_SLACK)
            return fails, standing, np.array([wrong, ndtr(-checked)])
        fails, gap = 1.0 * (found <= 0), checked
        if job.event.timeline.yearly and self.span > 1:
            standing, wanted = np.ones(found.shape), fails.any(axis=0) & (rng.random(count) < self.followed)
            wanted |= self.whole
            standing[:, wanted] = 1 - (1 - self._standing(job, u[:, wanted], key)) / self.followed
        else:
            standing = 1.0 * (np.cumsum(fails, axis=0) == fails)
        failed = (self._level_in(job, years, u) if self._interpolates else gap) <= 0
        return fails, standing, np.array([np.where(failed, gap > _SLACK, gap < -_SLACK), failed], float)

    def first(self, job: Job, u: Array, key: Key) -> tuple[Array, Array]:
        """The chance of a first failure by year and sample, and the checks of the short cuts by sample."""
        found = interpolated(self.knots, self._at_knots(job, u)[0], self.span)
        fails, standing, checks = self._chances(job, u, found, key, most=5)  # it is called on many blocks
        return fails * standing, checks

    def failures(self, job: Job, u: Array, weights: Array, trial: Any, trials: int, key: Key) -> Failures:
        """Of weighted samples. A fit weights each by how much it matters to the pf up to any one year."""
        at_knots, invalid = self._at_knots(job, u)
        fails, standing, checks = self._chances(job, u, interpolated(self.knots, at_knots, self.span), key)
        so_far = np.cumsum(first := fails * standing * weights, axis=0)
        totals, failed = so_far.sum(axis=1, keepdims=True), so_far[-1] != 0
        point = u[:, worst := np.argsort(-so_far[-1] * invalid)[: int((invalid & failed).any())]]
        if self.side:
            point[self.row] = self.side * (at_knots[:, worst].min(axis=0) + _SLACK)
        years = YearSums.of(
            first, standing * weights * self.whole, trial, np.vstack([checks, fails[-1]]) @ weights
        )
        fit_weights = (so_far / np.where(totals > 0, totals, 1.0)).mean(axis=0) * totals[-1]
        shares = np.full((self.index + 2, failed.sum()), 1.0 if job.event.sections == 1 else np.nan)
        floor = 0.0025 if self._interpolates else 0.001 * abs(self.side)
        failing = trial[failed], so_far[-1, failed], shares, invalid[failed]
        return Failures(self.index, trials, *failing, point, u, fit_weights, floor=floor, years=years)
