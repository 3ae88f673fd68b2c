"""Grid refinement: trace what the model reads of its fields, and refine until that changes nothing."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import or_

import numpy as np

from georel.contract import Array
from georel.errors import GeorelError, InputError
from georel.events.event import Event
from georel.events.likelihood import reading
from georel.fields.adaptation import (
    MOST_POINTS,
    Trace,
    adapted,
    bisected,
    near_reading,
    whole_domain,
    with_depths,
)
from georel.fields.expansion import LARGEST_SMOOTH
from georel.fields.grid import FEW_DEPTHS, LARGEST, Grid, curved_profiles, with_landmarks
from georel.preparation.probes import AIM, DOUBT, Probes, comparison, first_year, near_failure, pooling_errors
from georel.problem.observations import Measured
from georel.problem.realisation import Inputs

_TRACED = 24
_PROBES = 32
_MOST_VALUES = 2**13
"""Refinement stops at this many values in a section, or four times as many as it began with."""
_MOST_SMOOTH = 1000
_MOST_MEASURED = 2**18
_HALVINGS = 10
_POOLED = (
    "The readings are too many to condition on one by one, and pooling them overstates the scatter that is "
    "left where the structure fails. Use only the nearest holes."
)


@dataclass(frozen=True)
class Resolution:
    """The inputs on the grid to use, and by limit state any reason to doubt that it is fine enough."""

    inputs: Inputs
    reasons: Mapping[str | None, str] = field(default_factory=dict)


def _smooth(inputs: Inputs) -> bool:
    return any(own.correlation != "exponential" for own in inputs.fields.values())


def _largest(inputs: Inputs) -> int:
    """The most nodes along an axis."""
    return LARGEST_SMOOTH // 2 if _smooth(inputs) else 4 * MOST_POINTS


def _traced(event: Event, u: Array) -> Trace:
    """What the model and the observations read at the samples `u` in every year, up to any error."""
    calls, together = [], event.model.vectorized and not event.dear
    for part in [u] if together else np.hsplit(u, u.shape[1]):
        traced = event.on(inputs := replace(event.inputs, trace=(trace := Trace())))
        values = partial(inputs.values, inputs.space.normals(part), part.shape[1], 0)
        for year in event.in_years(*event.years).years:
            with suppress(GeorelError):
                traced.model.rehearse(values(event.held(year)))
        for own in traced.observed:
            with suppress(GeorelError):
                if isinstance(own.observation, Measured):
                    reading(own.observation, inputs, values())
                else:
                    own.model.rehearse(values(own.observation.values))
        calls.append(trace)
    return calls[0] if together else Trace.of_single_samples(calls)


@dataclass
class _Refinement:
    """A grid on its way to being fine enough. `halvings` lists the axes that have been halved."""

    regular: Event
    trace: Trace
    halvings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.longest = _MOST_SMOOTH if _smooth(self.regular.inputs) else np.inf
        self._cut()

    def _cut(self) -> None:
        inputs = self.regular.inputs
        grid = adapted(inputs.grid, self.trace, _largest(inputs), checked=not self.regular.dear)
        self.most = min(max(_MOST_VALUES, 4 * grid.size), LARGEST // len(grid["y"]))
        for axis in self.halvings:
            grid = bisected(grid, axis)
        self.event = self.regular.on(self.regular.inputs.on(grid))

    @property
    def axes(self) -> list[str]:
        """Those along which anything is read between nodes, and a finer grid can be tried."""
        grid, fields = self.event.inputs.grid, self.regular.inputs.fields.values()
        rough = {axis for own in fields for axis in own.scale_of_fluctuation}
        rough |= {"z"} if curved_profiles(self.regular.inputs.given) else set()
        rough |= self.regular.inputs.coordinates
        return [a for a, read in grid.read.items() if a in rough and read.any() and len(read) < self.longest]

    def learn(self, trace: Trace) -> bool:
        """Take in more readings, and say whether they changed the nodes."""
        before = self.event.inputs.grid
        self.trace |= trace
        self._cut()
        after = self.event.inputs.grid
        return not all(np.array_equal(before[a], after[a]) for a in "xz") or before.size != after.size

    def unpool(self, count: int) -> dict[str | None, str]:
        """Give dense readings nodes of their own while their pooling matters. By limit state, any doubt."""
        inputs = self.event.inputs
        if len(inputs.measured_depths) <= FEW_DEPTHS:
            return {}
        depths, first = near_reading(inputs.grid, inputs.measured_depths, 1.0), self.regular
        left = pooling_errors(self.event, count)
        for stride in (own for own in (8, 4, 2, 1) if own == 1 or len(depths) > 100 * own):
            if left.max() <= 1:
                break
            try:
                self.regular = first.on(first.inputs.on(with_landmarks(first.inputs.grid, depths[::stride])))
            except InputError:  # too many to condition on
                break
            self._cut()
            left = pooling_errors(self.event, count)
        return {name: _POOLED for name, own in zip(first.names, left, strict=True) if own > DOUBT / AIM}

    def _finer(self, grid: Grid, u: Array) -> tuple[Event, Array]:
        """The event on a finer grid, and the samples on it, each twice, with opposite added detail."""
        coarse = self.event.inputs
        fine = coarse.on(grid)
        free = fine.space.draw((0, "detail", len(self.halvings)), u.shape[1])
        free -= coarse.space.expected(fine.space.expected(free, coarse.space), fine.space)
        centre = coarse.space.expected(u, fine.space)
        return self.event.on(fine), np.hstack([centre + free, centre - free])

    def refine(self, probes: list[Probes]) -> tuple[Array, str]:
        """Halve the grid while that matters. The error left by limit state, and its main axis."""
        u = probes[0].u if probes[0].beta is None else np.hstack([own.u for own in probes])
        while axes := self.axes:
            grid, error_of = self.event.inputs.grid, comparison(self.event, probes, u)
            trials = {axis: self._finer(bisected(grid, axis), u) for axis in axes}
            # One halving shows half of the error of moving points, and three quarters of a window's.
            errors = [error_of(*trials[axis], 2.0 if axis in grid.whole else 1.4) for axis in axes]
            if "z" in axes:  # a halving may chance to miss what the readings show between the nodes
                full = with_depths(grid, self.event.inputs.measured_depths)
                if grid.size < full.size <= _MOST_MEASURED / len(grid["y"]) and len(full["z"]) < self.longest:
                    row = axes.index("z")
                    errors[row] = np.maximum(errors[row], error_of(*self._finer(full, u), 1.0))
            left, axis = np.sum(errors, axis=0), axes[int(np.max(errors, axis=1).argmax())]
            finer, points = trials[axis]
            if left.max() <= 1 or finer.inputs.grid.size > self.most or len(self.halvings) >= 2 * _HALVINGS:
                return left, axis
            self.event, u = finer, points[:, : u.shape[1]]
            self.halvings.append(axis)
        return np.zeros(len(probes)), ""

    def doubt(self, error: float, axis: str) -> str:
        grid = self.event.inputs.grid
        spacing = np.diff(grid[axis])[grid.read[axis]].max() / min(2 * error, 16)
        return (
            f"The answer depends on the grid: a finer field along {axis} moves β by "
            f"{min(error * AIM, 0.2):.0%} or more. Set spacing = {{ {axis} = {float(f'{spacing:.1g}'):g} }} "
            "in the domain, and make the domain no larger than the ground that is read."
        )


def resolve(regular: Event, anywhere: bool) -> Resolution:
    """The same for every seed and analysis. With `anywhere`, the grid serves readings that no trace saw."""
    grid = regular.inputs.grid
    if grid.size == 1:
        return Resolution(regular.inputs)
    block = first_year(regular).event.block
    count = int(np.clip(block, 4, _TRACED if regular.model.vectorized and not regular.dear else 6))
    u = regular.inputs.space.draw((0, "trace"), count)
    # Ordinary samples go alone too, since an error at an extreme one would hide the readings after it.
    trace = _traced(regular, u) | _traced(regular, 2.5 * u)
    work = _Refinement(regular, trace | whole_domain(grid) if anywhere else trace)
    count, names = int(np.clip(block, 8, _PROBES if regular.model.vectorized else 16)), regular.names
    pooled = work.unpool(count)
    if regular.dear:
        return Resolution(work.event.inputs, pooled | _unchecked(work))
    if not work.axes:
        return Resolution(work.event.inputs, pooled)
    ordinary = work.event.inputs.space.draw((0, "ordinary"), count)
    gross, rough_axis = work.refine([Probes(index, ordinary) for index in range(len(names))])
    for again in (True, True, False):
        probes, halvings = near_failure(work.event, count), len(work.halvings)
        read = [_traced(work.event, own.u[:, :: 1 if regular.model.vectorized else 4]) for own in probes]
        if again and work.learn(reduce(or_, read)):
            continue
        left, axis = work.refine(probes)
        if len(work.halvings) <= halvings + 1:  # the samples were found on nearly this grid
            break
    if gross.max() > max(left.max(), 1):
        left, axis = np.maximum(left, gross), rough_axis
    doubted = {name: float(error) for name, error in zip(names, left, strict=True) if error > DOUBT / AIM}
    coarse: dict[str | None, str] = {name: work.doubt(error, axis) for name, error in doubted.items()}
    return Resolution(work.event.inputs, coarse | pooled)


def for_derived(regular: Inputs) -> Inputs:
    """The inputs on the regular grid, with nodes added where derived inputs read a field."""
    if regular.grid.size == 1:
        return regular
    inputs = replace(regular, trace=(trace := Trace()))
    inputs.values(inputs.space.normals(inputs.space.draw((0, "trace"), 4)), 4, 0)
    if trace == Trace():
        return regular
    return regular.on(adapted(regular.grid, trace | whole_domain(regular.grid), _largest(regular)))


def _unchecked(work: _Refinement) -> dict[str | None, str]:
    """A model too slow to try on a finer field is doubted where its positions move over a coarse grid."""
    grid, fields = work.event.inputs.grid, work.regular.inputs.fields.values()
    for axis in sorted(grid.whole.intersection(work.axes)):
        fine = min(own.scale_of_fluctuation.get(axis, np.inf) for own in fields) / 64
        if np.diff(grid[axis]).max() > 1.001 * fine:
            note = (
                f"The positions that are read along {axis} differ between samples, and the model is too "
                f"slow to try on a finer field. Set spacing = {{ {axis} = {fine:.4g} }} or less in the "
                "domain, and under a tenth of the distance between them."
            )
            return dict.fromkeys(work.regular.names, note)
    return {}
