"""The failure event, which is all that a method sees of a problem.

An event maps independent standard normals u to a margin g(u) for each limit state, and to the
log-likelihood ln L(u) of what was observed. The failure probability is

    pf = E[1(g ≤ 0) L] / E[L].

A plain `Event` is one section in its first year, with nothing observed. `along_length` and `over_life` make
it a series system of sections and of years, `updated` adds the observations, and `surrogate` changes the
function that gives the margins. Each returns a new event, so they combine in any order.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import log2

import numpy as np

from georel.contract import SYSTEM, Array
from georel.events import likelihood
from georel.events.likelihood import Normals, Observed
from georel.events.margins import Margins
from georel.fields.space import SectionSpace, Space, copy_of
from georel.problem.observations import Measured
from georel.problem.realisation import Inputs
from georel.problem.timeline import YEAR, Timeline

_SAMPLES = 2**14
"""The most samples in one call of the model: enough to hide Python's overhead, few enough for the cache."""
_ROWS = 2**15
"""The most samples times sections. With fewer, threads would wait on each other for Python's lock."""
_VALUES = 2**20
_SCALAR_ROWS = 2**8
_CALLS = 2**7
"""The samples in a block of a dear model, whose calls run side by side."""


@dataclass(frozen=True, eq=False)
class Event:
    """Failure at `section`, or at any section if that is None, in any of `years`.

    `one_year` holds the model's own coordinates, then each observation's draw of the yearly inputs. If
    `renewed`, a draw for each later year follows. Otherwise every year meets the same draw. With `scales`,
    the least of the margins over them is one more limit state, the system.
    """

    model: Margins
    one_year: Space
    section: int | None = 0
    years: tuple[int, ...] = (1,)
    renewed: bool = False
    observed: tuple[Observed, ...] = ()
    scales: tuple[float, ...] = ()

    @classmethod
    def of(cls, model: Margins) -> "Event":
        """The failure that the model's problem asks about."""
        return updated(over_life(along_length(cls(model, model.inputs.space))))

    def at_section(self, section: int) -> "Event":
        """Failure of one section, as a function of the fewer `coordinates` that it depends on."""
        return replace(self, section=section)

    def in_years(self, *years: int) -> "Event":
        """Failure in any of these years, under one draw of the yearly inputs."""
        return replace(self, years=years if self.timeline.dated else (1,), renewed=False)

    def with_models(self, change: Callable[[Margins], Margins]) -> "Event":
        survived = {own.observation.key: change(own.model) for own in self.observed}
        return surrogate(self, change(self.model), survived)

    def on(self, inputs: Inputs) -> "Event":
        """The same event with the inputs on another grid, or with other constants."""
        drawn = [own.observation.key for own in self.observed if own.yearly]
        moved = self.with_models(lambda own: own if own.inputs is inputs else replace(own, inputs=inputs))
        return replace(moved, one_year=inputs.space.with_copies(self.timeline.yearly, drawn))

    @property
    def prior(self) -> "Event":
        """The same event with nothing observed."""
        return replace(self, one_year=self.inputs.space, observed=())

    @property
    def smooth(self) -> "Event":
        """The same event for a method that takes gradients."""
        if self.model.smooth is None and not any(own.model.smooth for own in self.observed):
            return self
        return self.with_models(lambda own: replace(own, function=own.smooth or own.function, smooth=None))

    @property
    def measured(self) -> "Event":
        """The same event with the measurements alone, whose likelihood takes no call of the model."""
        return replace(self, observed=tuple(o for o in self.observed if isinstance(o.observation, Measured)))

    @property
    def inputs(self) -> Inputs:
        return self.model.inputs

    @property
    def timeline(self) -> Timeline:
        return self.model.problem.timeline

    @property
    def dear(self) -> bool:
        return self.model.dear

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.names

    @property
    def labels(self) -> tuple[str, ...]:
        return (*self.names, SYSTEM) if len(self.names) > 1 else self.names

    @cached_property
    def sections(self) -> int:
        return self.inputs.sections if self.section is None else 1

    @property
    def alike(self) -> bool:
        """Whether every section has the same distribution of inputs, before any observation."""
        conditioned = any(own.conditioning for own in self.one_year.sources.values())
        return self.sections == 1 or not (conditioned or "y" in self.inputs.coordinates)

    @cached_property
    def space(self) -> Space:
        later = [f"year {year}" for year in self.years[1:]] if self.renewed else []
        return self.one_year.with_copies(self.timeline.yearly, later)

    @cached_property
    def coordinates(self) -> Space | SectionSpace:
        """The space in which points are given."""
        return self.space if self.section is None else self.space.section(self.section)

    @cached_property
    def measurements(self) -> int:
        return len(self.measured.observed)

    @property
    def survived(self) -> int:
        """How many survived events there are. Each takes one call of the model for a sample."""
        return len(self.observed) - self.measurements

    @cached_property
    def _tied(self) -> list[set[str]]:
        """For each observation, the time-invariant inputs that it depends on."""
        seen = (self.timeline.behind_observation(own.observation) for own in self.observed)
        return [names - set(self.timeline.yearly) for names in seen]

    @cached_property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The inputs in groups that are independent of each other, labelled as "a + b"."""
        sources, sets = self.inputs.space.sources, list(map(set, self.inputs.space.independent_sets.values()))
        for tied in self._tied:
            sets = [s for s in sets if not s & tied] + [set().union(*(s for s in sets if s & tied))]
        ordered = (tuple(n for n in sources if n in own) for name in sources for own in sets if name in own)
        return {" + ".join(names): names for names in ordered}

    @cached_property
    def updated_inputs(self) -> set[str]:
        """Those whose distribution the observations may change."""
        seen = set().union(*self._tied)
        return {name for names in self.groups.values() if seen.intersection(names) for name in names}

    @cached_property
    def block(self) -> int:
        """Samples in a block: a power of two that depends on the problem alone."""
        rows = ((self.inputs.model.block or _ROWS) if self.model.vectorized else _SCALAR_ROWS) / self.sections
        room = max(_VALUES, self.space.kriging_size / 16)  # a block reads every kriging matrix once
        values = room * self.inputs.sections / self.sections / max(self.space.nodes, len(self.years))
        return min(2 ** max(int(log2(min(rows, values))), 0), _CALLS if self.dear else _SAMPLES)

    def held(self, year: int) -> dict[str, float]:
        """What the year is to the model, if it reads it."""
        return {YEAR: float(year)} if self.timeline.dated else {}

    def nominal(self) -> tuple[Array, list[int]]:
        """Each limit state's nominal (margin, resistance, load) in its weakest year, and those years."""
        years = self.in_years(*self.years).years
        table = np.array([self.model.nominal(self.held(year)) for year in years])
        weakest = table[:, 0].argmin(axis=0)
        return table[weakest, :, np.arange(len(weakest))].T, [years[row] for row in weakest]

    def each_year(self, normals: Normals, count: int, lenient: bool = False) -> Iterator[Array]:
        """Each year's margins, as (limit state, section, sample)."""
        model, yearly, invariant = self.model, self.timeline.yearly, {}
        if len(self.years) > 1 and model.vectorized:
            values = model.inputs.values(normals, count, self.section)
            invariant = {name: values[name] for name in self.timeline.invariant}
        same = {key: own for key, own in normals.items() if key.partition("/")[0] not in yearly}
        for year in self.years:
            own = same | copy_of(normals, yearly, f"year {year}") if self.renewed and year > 1 else normals
            margins = model(own, count, self.section, lenient, invariant | self.held(year))
            if self.scales:
                system = (margins / np.array(self.scales)[:, None, None]).min(axis=0, keepdims=True)
                margins = np.concatenate([margins, system])
            yield margins

    def of_normals(self, normals: Normals, count: int, lenient: bool = False) -> Array:
        """As `margins`, from the inputs' own normals."""
        years = self.each_year(normals, count, lenient)
        least = next(years)
        for margins in years:
            np.minimum(least, margins, out=least)
        return least

    def margins(self, u: Array, lenient: bool = False) -> Array:
        """The least over the years, as (limit state, section, sample). See `Margins` for `lenient`."""
        return self.of_normals(self.coordinates.normals(u), u.shape[1], lenient)

    def by_year(self, u: Array, lenient: bool = False) -> Array:
        """The least over the sections, as (limit state, year, sample)."""
        years = self.each_year(self.coordinates.normals(u), u.shape[1], lenient)
        return np.stack([margins.min(axis=1) for margins in years], axis=1)

    def residuals(self, u: Array, lenient: bool = False) -> Array:
        return likelihood.residuals(self.observed, self.one_year.normals(u), u.shape[1])

    def survivals(self, u: Array, lenient: bool = False) -> Array:
        normals = self.coordinates.normals(u)
        return likelihood.survivals(self.observed, normals, u.shape[1], self.section, lenient)

    def log_likelihood(self, u: Array, lenient: bool = False) -> Array:
        """Of all the observations, at most 0. What the model cannot evaluate is not what was seen."""
        return self.log_likelihood_of(self.one_year.normals(u), u.shape[1], lenient)

    def log_likelihood_of(self, normals: Normals, count: int, lenient: bool = False) -> Array:
        total = -(likelihood.residuals(self.observed, normals, count) ** 2).sum(axis=0) / 2
        stood = (likelihood.survivals(self.observed, normals, count, None, lenient) > 0).all(axis=0)
        return np.where(stood & ~np.isnan(total), total, -np.inf)


def along_length(event: Event) -> Event:
    """Failure at any section."""
    return replace(event, section=None)


def over_life(event: Event) -> Event:
    """Failure in any year of the service life. Where no year differs from the first, that one decides."""
    span = event.timeline.years if event.timeline.varies else 1
    return replace(event, years=tuple(range(1, span + 1)), renewed=span > 1)


def updated(event: Event) -> Event:
    """Failure given the problem's observations."""
    observed = tuple(Observed.of(own, event.model) for own in event.timeline.observations)
    return replace(event, observed=observed).on(event.inputs)


def surrogate(event: Event, model: Margins, survived: Mapping[str, Margins]) -> Event:
    """The same event with the margins of `model`. Survived events that have their own are given by key."""
    observed = tuple(replace(own, model=survived.get(own.observation.key, model)) for own in event.observed)
    return replace(event, model=model, observed=observed)
