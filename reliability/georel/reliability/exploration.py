"""The search for a limit state's failure regions, and the density to sample them from.

Three searches fail in different ways: design points from several starts, points scattered wide, and a short
subset simulation. Over a life they are made in the weakest year, and the first of them in a few more. They
are all made again in any years that fail where those do not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from georel.contract import Array
from georel.reliability import subset_simulation as subset
from georel.reliability.cross_entropy import Proposal
from georel.reliability.estimate import Estimate
from georel.reliability.failure_modes import Mode, ModeSearch, SectionSearch, lifted, union
from georel.reliability.first_passage import FirstPassage
from georel.reliability.importance_sampling import Sampler, on_modes
from georel.reliability.job import Job
from georel.reliability.mixture import Component, Mixture
from georel.reliability.updating import updated_modes
from georel.reliability.year_survey import WideSurvey

_MOST_COORDINATES = 1000


@dataclass(frozen=True)
class Exploration:
    """`scout` is the subset simulation in the weakest year, and `rough` its pf if it found failures."""

    modes: list[Mode]
    search: ModeSearch
    scout: subset.Run | None
    rough: Estimate | None
    strays: list[Array]
    searched: bool

    def proposal(self, job: Job) -> Proposal:
        strays = self.strays
        betas = [mode.design.equivalent for mode in self.modes if mode.design.beta > 0]
        betas += [float(-ndtri(self.rough.pf))] if self.rough else []
        beta = min(betas or [float(np.linalg.norm(point)) for point in strays] or [0.0])
        proposal = Proposal(job, on_modes(job, self.modes), beta)
        proposal.reach(self.scout.points if self.scout else proposal.chains, self.rough, strays)
        return proposal


def _gradients_cost_too_much(job: Job) -> bool:
    """A library of mechanisms has many design points, which take about a hundred gradients to find.

    Beyond `_MOST_COORDINATES`, that is more calls than subset simulation needs for the whole answer. Over a
    life or with observations the points are needed all the same.
    """
    event = job.event
    plain = not (event.timeline.life or event.timeline.observations)
    many = event.at_section(0).coordinates.dimension > _MOST_COORDINATES
    return plain and many and event.inputs.model.prepare is not None


def explore(life: Job, index: int, year: int, pilot: tuple[Array, Array] | None, scatter: int) -> Exploration:
    """`pilot` holds plain samples and their margins in the weakest `year`.

    Without it, the subset simulation is run only if there is no design point.
    """
    job, scout, key = life.in_years(year), None, life.key("scout", index)
    search = ModeSearch(job, index)
    searching = not (pilot and _gradients_cost_too_much(job))
    with job.allowing(0.5 * job.remaining):
        if searching:
            search.run(scatter)
    remote = (modes := search.modes()) and not job.posterior and union(job.event, modes).sum() < 1e-12
    with job.allowing(0.5 * job.remaining):
        if pilot:
            scout = subset.step_down(job, index, key, *pilot, 6 if remote else 12)
        elif not modes:
            scout = subset.simulate(job, index, key, 1000, 12)
    with job.allowing(0.3 * job.remaining):
        if searching and scout is not None and scout.points.size:
            search.from_failures(scout.points, scout.sections)
    modes, last = updated_modes(job, index, year, search.modes(), scout), len(life.event.years)
    strays = search.strays()
    if job.event.timeline.dated and last > 1:
        unlike = (seen := WideSurvey.of(life, index, modes)).unlike([year])
        usual = {1, last, -(-last // 4), -(-last // 2)} if pilot else {1, last}
        for other in sorted(usual.union(unlike) - {year}):
            further = ModeSearch(job.in_years(other), index)
            with job.allowing(0.1 * job.remaining):
                further.run(100)
                if other in unlike:
                    further.from_scatter(seen.starts(other))
            modes += updated_modes(job, index, other, further.modes())
            strays += further.strays()
        with job.allowing(0.3 * job.remaining):
            if unlike:
                scout = subset.simulate(life.in_years(year, *unlike), index, key, 1000, 12, lenient=True)
    rough = scout.failures.estimate() if scout and scout.points.size else None
    return Exploration(modes, search, scout, rough, strays, searching)


def least_about_scatter(job: Job, index: int, pf: float) -> float:
    """The least that pf can be, by a search with no gradient for failures that are likelier than `pf`."""
    search = SectionSearch(job.in_years(*job.event.years), index, section := job.event.sections // 2, 0)
    points = max(-ndtri(pf) / 1.4, 1.3) * search.rng.standard_normal((search.space.dimension, 500))
    search.strays = list(points[:, search.surface(points) <= 0].T)
    near = [own for own in search.nearest_strays().T if ndtr(-np.linalg.norm(own)) > pf]
    if not near:
        return 0.0
    mixture = Mixture.blend((1.0, [Component(1.0, lifted(job.event, section, own)) for own in near]))
    return Sampler(job, index).batch(mixture, job.key("scatter", index), 500).estimate().lower


def _with_knots(job: Job, passage: FirstPassage, mixture: Mixture) -> FirstPassage:
    """At draws from the mixture, and at its centres, since a narrow region may get none of the draws."""
    centres = [own.mean for own in mixture.components[:: len(mixture.components) // 40 + 1]]
    return passage.with_knots(
        job, np.column_stack([mixture.draw(job.event.one_year, job.key("knots"), 48), *centres])
    )


def with_short_cuts(job: Job, passage: FirstPassage, modes: list[Mode], proposal: Proposal) -> FirstPassage:
    """With a threshold if there is one, and as few knots as will do."""
    shorter: list[FirstPassage] = job.map(
        _with_knots, [proposal.mixture], passage.with_threshold(job.event, modes)
    )
    return shorter[0]
