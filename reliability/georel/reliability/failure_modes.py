"""The failure modes of a limit state: every design point that matters, at every section.

The search starts from the origin, from points scattered wide, and from any failing samples that are known
(after Der Kiureghian and Dakessian 1998). No finite search can promise to find every design point, so the
methods that use them check by sampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from georel.contract import Array
from georel.events.event import Event
from georel.fields.space import generator
from georel.reliability.design_point import DesignPoint, Search, find
from georel.reliability.halfspaces import union_parts
from georel.reliability.job import Job
from georel.reliability.posterior import Peak

NEGLIGIBLE = 1e-3
"""A design point matters if its probability is more than this share of the likeliest one's."""
_MOST = 100
_SCATTER = 500
_PATIENCE = 3
_COVERED = 0.9
_STRAYS = 24
_SHARES = np.array([0.0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9])


@dataclass(frozen=True, eq=False)
class Mode:
    """A design point of one limit state at one section in one year, in that section's own space.

    Given observations, failure is likeliest at `peak` instead. `design` then holds the tangent plane there,
    with its distance from the posterior's mean, and the index of its probability given the observations. It
    lies in one `basin` of the posterior, which has the probability `share`.
    """

    limit_state: int
    section: int
    year: int
    design: DesignPoint
    peak: Peak | None = None
    basin: int = 0
    share: float = 1.0

    @property
    def corner(self) -> bool:
        """Whether more than one surface meets at it."""
        return self.peak.corner if self.peak else abs(self.design.equivalent - self.design.beta) >= 0.01


class SectionSearch:
    """The search on one section. If the origin itself fails, it looks for the nearest safe points instead."""

    def __init__(self, job: Job, index: int, section: int, iterations: int) -> None:
        self.job, self.index, self.section = job.on(job.event.smooth.at_section(section)), index, section
        self.space, self.iterations = self.job.event.coordinates, iterations
        self.rng = generator(job.key("search", index, section))
        self.found: list[DesignPoint] = []
        self.strays: list[Array] = []
        """Points of the surface from which the search led nowhere."""
        self.strays_drawn_in = 0
        self.sign, self.crossed, self.reach = 1.0, False, 0.0

    def surface(self, v: Array) -> Array:
        values: Array = self.sign * self.job.margins(v, lenient=True)[self.index, 0]
        self.crossed |= bool((values <= 0).any())
        return values

    def from_origin(self) -> None:
        """Start a little off the origin, which may have no gradient or lead straight to a saddle."""
        offset = self.rng.standard_normal(self.space.dimension)
        offset *= 0.2 / np.linalg.norm(offset)
        values = self.job.margins(np.stack([0 * offset, offset], axis=1))[self.index, 0]
        self.sign = -1.0 if values[0] < 0 or (values[0] == 0 == values[1]) else 1.0
        self._try(offset)

    def explore(self, count: int) -> None:
        """Scatter points so wide that a region as near as the known ones is hit dozens of times.

        That holds in any number of dimensions. It is repeated for as long as it finds something new.
        """
        for spread in [max(self.nearest() / 1.4, 1.3)] if self.found else [1.5, 3.0, 6.0]:
            known, points = len(self.found), spread * self.rng.standard_normal((self.space.dimension, count))
            self.reach, failed = 2 * spread, self.surface(points) <= 0
            if failed.any():
                self.from_points(self._unexplained(points[:, failed]))
                if any(map(self._matters, self.found[known:])):
                    self.explore(count)
                return

    def from_scatter(self, points: Array) -> None:
        self.from_points(self._unexplained(points[:, self.surface(points) <= 0]))

    def _unexplained(self, points: Array) -> Array:
        """Failing points, with those beyond a known plane drawn back in front of it. There most are safe."""
        if not self.found:
            return points
        beyond = np.max([point.normal @ points / max(point.beta, 1e-9) for point in self.found], axis=0)
        drawn = points[:, beyond >= _COVERED] * (_COVERED - 0.01) / beyond[beyond >= _COVERED]
        still = drawn[:, self.surface(drawn) <= 0] if drawn.size else drawn
        return np.hstack([points[:, beyond < _COVERED], still])

    def from_points(self, points: Array) -> None:
        """Start from failing points that no known design point accounts for, until that stops paying."""
        points = points[:, self._cover(points) < 0]
        points = self._onto_surface(points[:, :: points.shape[1] // 60 + 1])
        fruitless = 0
        while points.size and fruitless < _PATIENCE and len(self.found) < _MOST:
            lengths = np.linalg.norm(points, axis=0)
            pick = int(np.argmin(self._cover(points) if fruitless % 2 and self.found else lengths))
            start = points[:, pick]
            fruitless = 0 if self._try(start) else fruitless + 1
            apart = start @ points < 0.9 * lengths[pick] * lengths
            points = points[:, apart & (self._cover(points) < 0)]
        self.strays += list(points.T)

    def nearest_strays(self) -> Array:
        """The nearest few, each with every input drawn in as far as it still fails.

        A failure that needs a jump in one input gives a search no slope to follow. A point scattered there is
        far out in all the others too, for no reason.
        """
        if len(self.strays) > self.strays_drawn_in and not self.job.event.dear:
            points = np.array(sorted(self.strays, key=lambda point: point @ point)[:_STRAYS]).T
            with self.job.allowing(0.2 * self.job.remaining):
                for rows in self.space.owners.values():
                    points[rows] = self._drawn_in(points, rows)
            self.strays, self.strays_drawn_in = list(points.T), points.shape[1]
        return np.reshape(self.strays, (-1, self.space.dimension)).T

    def _drawn_in(self, points: Array, rows: slice) -> Array:
        trials = np.repeat(points[:, None], len(_SHARES), axis=1)
        trials[rows] *= _SHARES[:, None]
        fails = self.surface(trials.reshape(len(points), -1)).reshape(len(_SHARES), -1) <= 0
        return np.asarray(points[rows] * np.where(fails, _SHARES[:, None], 1.0).min(axis=0))

    def nearest(self) -> float:
        return min(point.equivalent for point in self.found)

    def _cover(self, points: Array) -> Array:
        """How far beyond the nearest known tangent plane each point lies, allowing for curvature."""
        depths = [point.normal @ points - _COVERED * point.beta for point in self.found]
        return np.asarray(np.max(depths, axis=0)) if depths else np.full(points.shape[1], -np.inf)

    def _onto_surface(self, points: Array) -> Array:
        safe, failing = np.zeros(points.shape[1]), np.ones(points.shape[1])
        for _ in range(5 if points.size else 0):
            middle = (safe + failing) / 2
            fails = self.surface(points * middle) <= 0
            safe, failing = np.where(fails, safe, middle), np.where(fails, middle, failing)
        return points * failing

    def _try(self, start: Array) -> bool:
        """Whether `start` leads to a new design point that matters."""
        point = find(Search(self.surface, self.iterations, self.rng), start, self.found)
        if point is None:
            self.strays += [start] * bool(np.linalg.norm(start) > 0.21)
            return False
        for index, other in enumerate(self.found):
            if np.linalg.norm(point.point - other.point) < 0.15 * max(other.beta, 1):
                if point.beta < other.beta - 0.01:
                    self.found[index] = point
                return False
        self.found.append(point)
        return self._matters(point)

    def _matters(self, point: DesignPoint) -> bool:
        return bool(log_ndtr(-point.equivalent) - log_ndtr(-self.nearest()) > np.log(NEGLIGIBLE))

    def design_points(self, every: bool) -> list[DesignPoint]:
        """Those that matter, or `every` one, the likeliest first. β is negative if the origin fails."""
        points = sorted((p for p in self.found if every or self._matters(p)), key=lambda p: p.equivalent)
        if self.sign > 0 or not points:
            return points
        # The origin fails: one plane stands for the whole safe region.
        normals, betas = np.array([p.normal for p in points]), np.array([p.equivalent for p in points])
        safe = union_parts(betas, normals @ normals.T).sum()
        equivalent = float(ndtri(min(safe, 1 - 1e-12))) if safe > 0 else -points[0].equivalent
        return [replace(points[0], beta=-points[0].beta, normal=-points[0].normal, equivalent=equivalent)]


class ModeSearch:
    """The search over the whole length in one year, before any observation. One of like sections serves."""

    def __init__(self, job: Job, index: int, iterations: int = 100) -> None:
        self.event, self.index, prior = job.event, index, job.on(job.event.prior)
        sections = range(1 if job.event.alike else job.event.sections)
        self.searches = [SectionSearch(prior, index, section, iterations) for section in sections]

    def run(self, scatter: int) -> None:
        for search in self.searches:
            search.from_origin()
        nearest = min((s.nearest() for s in self.searches if s.found), default=np.inf)
        for search in self.searches:
            if not search.found or search.nearest() < nearest + 1:
                search.explore(scatter)

    def from_failures(self, u: Array, sections: Array) -> None:
        """More starts: failing samples of the whole space, each with the section at which it fails."""
        starts: dict[int, list[Array]] = {}
        for section in np.unique(sections).tolist():
            projected = projected_on(self.event, section, u[:, sections == section])
            starts.setdefault(0 if self.event.alike else section, []).append(projected)
        for section, points in starts.items():
            if (search := self.searches[section]).sign > 0:
                known = len(search.found)
                search.from_points(np.hstack(points))
                if len(search.found) > known + 1:
                    search.explore(_SCATTER)

    def from_scatter(self, u: Array) -> None:
        """More starts: those that fail of some points that were scattered wide, in the whole space."""
        for search in self.searches:
            if search.sign > 0:
                sections = range(self.event.sections) if self.event.alike else [search.section]
                points = np.hstack(
                    [projected_on(self.event, at, u) for at in sections[:: len(sections) // 8 + 1]]
                )
                search.from_scatter(points)

    @property
    def out_of_reach(self) -> bool:
        """Whether nothing failed, however far the search went."""
        return all(s.sign > 0 and not s.crossed and not s.found and s.reach > 8 for s in self.searches)

    @property
    def crowded(self) -> bool:
        """Whether the search gave up with design points still to be found."""
        return any(len(search.found) >= _MOST for search in self.searches)

    @property
    def complete(self) -> bool:
        """Whether every section has a design point, or cannot fail."""
        return all(search.found or not search.crossed for search in self.searches)

    def modes(self) -> list[Mode]:
        """Observations may rule out the likeliest, so then the negligible ones are kept too."""
        return [
            Mode(self.index, section, self.event.years[0], point)
            for search in self.searches
            for point in search.design_points(bool(self.event.observed))
            for section in (range(self.event.sections) if self.event.alike else [search.section])
        ]

    def strays(self) -> list[Array]:
        """Failing points, in the whole space, that no design point was found for."""
        return [
            lifted(self.event, search.section, point)
            for search in self.searches
            if search.sign > 0
            for point in search.nearest_strays().T
        ]


def distinct(modes: Sequence[Mode]) -> list[Mode]:
    """A mode for each design point, the likeliest first. One that sections share is at the middle."""
    shared: dict[int, list[Mode]] = {}
    for mode in sorted(modes, key=lambda mode: mode.design.equivalent):
        shared.setdefault(id(mode.design), []).append(mode)
    return [own[len(own) // 2] for own in shared.values()]


def by_basin(modes: Sequence[Mode]) -> list[tuple[float, list[Mode]]]:
    """Each basin's probability, with its modes as they are given that basin. Basins exclude each other."""
    basins: dict[tuple[int, float], list[Mode]] = {}
    for mode in modes:
        if mode.share < 1:
            chance = min(log_ndtr(-mode.design.equivalent) - np.log(mode.share), -1e-12)
            mode = replace(mode, design=replace(mode.design, equivalent=float(-ndtri_exp(chance))))
        basins.setdefault((mode.basin, mode.share), []).append(mode)
    return [(share, own) for (_, share), own in basins.items()]


def projected_on(event: Event, section: int, u: Array) -> Array:
    """The section's own coordinates at points of the whole space."""
    space = event.inputs.space
    return space.section(section).project(u[: space.dimension])


def lifted(event: Event, section: int, v: Array) -> Array:
    """A vector of a section's own space, in the whole space."""
    own = event.inputs.space.section(section).lift(v[:, None])[:, 0]
    return np.append(own, np.zeros(event.one_year.dimension - len(own)))


def location(event: Event, mode: Mode) -> Array:
    """The design point in the whole space. Like sections share a peak, which is carried along to this one."""
    if (peak := mode.peak) is None:
        return lifted(event, mode.section, mode.design.point)
    if peak.section == mode.section:
        return peak.point
    here, there = (event.one_year.section(section) for section in (peak.section, mode.section))
    return there.lift(here.project(peak.point[:, None]))[:, 0]


def _direction(event: Event, mode: Mode) -> Array:
    """The normal of the plane that is equivalent to a mode, where the posterior is standard normal."""
    normal = lifted(event, mode.section, mode.design.normal)
    if (peak := mode.peak) is None:
        return normal
    if peak.corner:
        normal = peak.narrowing((location(event, mode) - peak.mean)[:, None], -1)[:, 0]
    else:
        normal = peak.narrowing(normal[:, None])[:, 0]
    return np.asarray(normal / (np.linalg.norm(normal) or 1.0))


def correlation(event: Event, modes: list[Mode]) -> Array:
    """The correlation between the modes' linearised margins."""
    if event.observed or not event.alike:
        normals = np.array([_direction(event, mode) for mode in modes])
        return np.asarray(normals @ normals.T)
    normals, at = np.array([mode.design.normal for mode in modes]), [mode.section for mode in modes]
    total = normals @ normals.T
    start = 0
    for structure in (own for source in event.one_year.sources.values() for own in source.structures):
        own, start = normals[:, start : start + structure.plane.terms], start + structure.plane.terms
        if structure.along.nodes > 1:
            along = np.array([structure.along.row(section) for section in range(event.sections)])
            total += (own @ own.T) * ((along @ along.T)[np.ix_(at, at)] - 1)
    return np.asarray(total)


def union(event: Event, modes: list[Mode]) -> Array:
    """What each of the modes of one year adds to the probability that any of them occurs."""
    betas, parts = np.array([mode.design.equivalent for mode in modes]), np.zeros(len(modes))
    if modes:
        chances = log_ndtr(-betas)
        keep = np.flatnonzero(chances - chances.max() > np.log(NEGLIGIBLE / len(modes)))
        parts[keep] = union_parts(betas[keep], correlation(event, [modes[i] for i in keep]))
    return parts
