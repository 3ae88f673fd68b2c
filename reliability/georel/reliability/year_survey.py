"""The years of a life in which to look for failure, from samples that are evaluated in every year.

Ordinary samples show the trend. A year that is bad only for rare values of the inputs does not show in them,
so more samples are scattered as far out as the failures lie.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from georel.contract import Array
from georel.reliability.failure_modes import Mode, location
from georel.reliability.job import Job
from georel.reliability.service_life import knots_for

_SCATTER = 600
_MOST_YEARS = 8


@dataclass(frozen=True)
class Survey:
    """By limit state, the year in which ordinary samples are `weakest`, and the spread of their margins.

    From the years `knots`, the margins of all the others can be interpolated.
    """

    weakest: tuple[int, ...]
    scales: tuple[float, ...]
    knots: tuple[int, ...]


def survey(job: Job) -> Survey:
    """From a few samples in every year. A dear model has one, at the medians."""
    event, rows = job.event.prior.in_years(*job.event.years), len(job.event.labels)
    if len(job.event.years) == 1 or (event.dear and len(event.years) == 1):
        return Survey((event.years[0],) * rows, (1.0,) * rows, event.years)
    u = event.space.draw(job.key("years"), 1 if event.dear else 32) * (not event.dear)
    values, span = job.on(event).by_year(u), len(event.years)
    ranks = np.argsort(np.argsort(values[:, ::-1], axis=1, kind="stable"), axis=1)[:, ::-1]
    weakest = tuple((ranks.mean(axis=2).argmin(axis=1) + 1).tolist())
    values = np.where(np.isfinite(values), values, 0.0)
    scales = tuple(float(own.std()) or 1.0 for own in values)
    trends = [own / scale for own, scale in zip(values, scales, strict=True)]
    quarters = [-(-span * part // 4) for part in ((2,) if event.dear else (1, 2, 3))]
    return Survey(weakest, scales, knots_for(np.hstack(trends), 0.02 / rows, [*weakest, *quarters]))


@dataclass(frozen=True)
class WideSurvey:
    """Scattered points `u`, and their `levels` by year: the margin, in about standard normals.

    `towards` is the nearest design point that was known, if there was one.
    """

    u: Array
    levels: Array
    towards: Array

    @classmethod
    def of(cls, job: Job, index: int, modes: Sequence[Mode]) -> "WideSurvey":
        """So wide that a region as likely as these modes is hit often. A dear model has one design point."""
        job = job.on(job.event.prior.in_years(*job.event.years))
        space, span = job.event.space, len(job.event.years)
        nearest = min(modes, key=lambda mode: mode.design.equivalent, default=None)
        point = location(job.event, nearest)[: space.dimension] if nearest else np.zeros(space.dimension)
        u = towards = point[:, None]
        if not job.event.dear:
            count = int(np.clip(min(0.2 * job.remaining / span, 2**23 / space.dimension), 1, _SCATTER))
            # A remote design point says little of how near the failures of other years may lie.
            spread = np.clip(nearest.design.equivalent / 1.4 if nearest else np.inf, 1.3, 4.5)
            u = space.draw(job.key("years", index), count) * np.resize(
                [spread, min(spread, 2.5), spread, 1.0], count
            )
        margins = job.by_year(u, lenient=True)[index]
        finite = margins[np.isfinite(margins)]
        scale = nearest.design.slope if nearest else float(finite.std() if finite.size else 0.0) / 3 or 1.0
        return cls(u, np.clip(np.where(np.isnan(margins), -np.inf, margins) / scale, -1e6, 1e6), towards)

    def starts(self, year: int) -> Array:
        """The points that fail in a year, and those that come unusually near, moved on towards failure."""
        own = self.levels[year - 1]
        nearly = (own > 0) & (own < np.median(self.levels, axis=0) - 1.5)
        moved = self.u[:, nearly] + self.towards * (own[nearly] + 0.5) / max(
            np.linalg.norm(self.towards), 1.0
        )
        return np.hstack([self.u[:, own <= 0], moved])

    def unlike(self, searched: Iterable[int]) -> list[int]:
        """The fewest years in which points fail, or are far nearer to failing, than in those `searched`."""
        least, found = self.levels[[year - 1 for year in searched]].min(axis=0, initial=1e6), list[int]()
        while len(found) < _MOST_YEARS:
            worse = (least > 0.3) & (self.levels <= np.maximum(np.minimum(least - 1.5, 0.6 * least), 0))
            if not (counts := worse.sum(axis=1)).any():
                break
            tied = np.flatnonzero(counts == counts.max())
            found.append(int(tied[(self.levels * worse)[tied].sum(axis=1).argmin()]) + 1)
            least = np.minimum(least, self.levels[found[-1] - 1])
        return found

    def knots(self, searched: Iterable[int]) -> tuple[int, ...]:
        """These years, and as many more as give the levels of the points that come near to failing."""
        near = self.levels[:, (self.levels.min(axis=0) < 1) & (self.levels.max(axis=0) > -1)]
        return knots_for(near, 0.02, searched, (-1.5, 1.5)) if near.size else tuple(searched)
