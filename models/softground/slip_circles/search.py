"""The factor of safety of every trial circle in every sample, and the least of them.

    F = min over the circles of  R ∫ su ds / M

R is a circle's radius, and M the driving moment about its centre. `bishop` adds the friction of a fill.

Reference: the circular-arc method for undrained clay (φ = 0), as in Taylor (1937).

Limits: it is plane strain, on a finite set of circles. A surface of another shape may have a lower F.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from georel.contract import Array, Check, Field, Value
from softground.profile import corners_of, distinct
from softground.slip_circles import bishop
from softground.slip_circles.circles import Arcs, TrialCircles, default_circles
from softground.slip_circles.clay import Integral
from softground.slip_circles.driving import moment_below, surcharge_moment
from softground.slip_circles.ground import Mesh, SlopeGeometry, of_samples

MAX_FACTOR = 1e3
"""The factor of safety of a slope that nothing drives."""
_TINY = 1e-12
_WATER_STEPS = 48
_SHARP, _BLURRED = 2e-3, 0.25
"""In depths below the crest: corners nearer than the first make a step, and the mesh blurs the second."""
_SHARED_BATCH, _OWN_BATCH = 2**17, 2**17
"""The most values in one array of a batch of samples, chosen to stay in the processor's cache."""


@dataclass(frozen=True)
class Section:
    """All that decides a factor of safety. `unit_weight` is that of the soil above the toe.

    `chosen_depths` replace the usual `depths`.
    """

    ground: SlopeGeometry
    su: Field
    su_gradient: Field
    unit_weight: Field
    water_level: Value
    water_unit_weight: Value
    surcharge: Value
    bias: Value
    resolution: int
    cohesion: Value = 0.0
    friction_angle: Value = 0.0
    chosen_depths: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if "x" in self.unit_weight.axes:
            raise ValueError("unit_weight may vary with depth and along y, but not along x.")

    @cached_property
    def depths(self) -> tuple[float, ...]:
        """Where the mean strength changes too quickly for the mesh: its corners, and thirds between them.

        In a seam whose strength is a V, the critical circle touches a third of the way up its lower side.
        """
        if self.chosen_depths is not None:
            return self.chosen_depths
        if not (corners := corners_of(self.su, self.su_gradient)):
            return ()
        ground, found = self.ground, set[float]()
        height, toe_z, base = (np.mean(v) for v in (ground.height, ground.toe_z, ground.base_depth))
        for top, bottom in pairwise([0.0, *corners]):
            if (share := (bottom - top) / (height + max(top - toe_z, 0.0))) < _BLURRED:
                found.update(np.linspace(top, bottom, 4 if share > _SHARP else 2).tolist())
        deepest = toe_z + base if ground.shared else np.inf
        return tuple(depth for depth in distinct(found) if depth < deepest)

    @cached_property
    def grounds(self) -> list[SlopeGeometry]:
        """The whole ground, and then that above each boundary and each of `depths`, which circles touch."""
        levels = (*self.su.boundaries, *self.su_gradient.boundaries, *self.depths)
        return [self.ground, *map(self.ground.cut_at, levels)]


@dataclass(frozen=True)
class SearchSet:
    """What is searched in one of a section's grounds."""

    trials: TrialCircles
    mesh: Mesh


@cache
def _default_set(bank: bool, cut: bool, fineness: int, stride: int) -> SearchSet:
    return SearchSet(default_circles(bank, cut, fineness, stride), Mesh(fineness, cut))


def default_sets(section: Section, fineness: int, stride: int = 1) -> list[SearchSet]:
    return [
        _default_set(own.is_bank, index > 0, fineness, stride) for index, own in enumerate(section.grounds)
    ]


@dataclass(frozen=True)
class Soil:
    """A section as it is read on one mesh. The samples are the last axis of each array."""

    su: Array
    su_gradient: Array
    unit_weight: Array
    water_level: Array
    water_unit_weight: Array
    surcharge: Array
    cohesion: Array
    friction: Array

    @classmethod
    def read(cls, section: Section, ground: SlopeGeometry, mesh: Mesh) -> "Soil":
        su, gradient, weight = (
            mesh.read(f, ground) for f in (section.su, section.su_gradient, section.unit_weight)
        )
        level = section.water_level + ground.toe_z - section.ground.toe_z
        loads = (level, section.water_unit_weight, section.surcharge, section.cohesion)
        friction = np.tan(np.radians(np.clip(section.friction_angle, 0.0, 80.0)))
        return cls(
            su, gradient, weight[0, 0], *(np.atleast_1d(np.maximum(v, 0.0)) for v in (*loads, friction))
        )

    def side(self, index: int) -> "Soil":
        """The clay of just one side of a bank."""
        su, gradient = (cells[[index % len(cells)]] for cells in (self.su, self.su_gradient))
        return replace(self, su=su, su_gradient=gradient)


@dataclass(frozen=True, eq=False)
class _Circles:
    """Trial circles placed in a ground, with all that depends on geometry alone."""

    ground: SlopeGeometry
    part: SearchSet

    @cached_property
    def arcs(self) -> Arcs:
        return self.part.trials.arcs(self.ground)

    @cached_property
    def integrals(self) -> tuple[Integral, ...]:
        return tuple(Integral(self.arcs, self.ground, self.part.mesh, by_depth) for by_depth in (False, True))

    @cached_property
    def weight(self) -> Array:
        return moment_below(self.arcs, self.ground, -self.ground.height) / self.arcs.radius

    @cached_property
    def weight_by_row(self) -> Array:
        below = moment_below(self.arcs, self.ground, self.part.mesh.levels(self.ground)[:, None])
        return (below[:-1] - below[1:]) / self.arcs.radius

    @cached_property
    def surcharge(self) -> Array:
        return surcharge_moment(self.arcs, self.ground) / self.arcs.radius

    @cached_property
    def dry_fill(self) -> Array:
        return bishop.totals(bishop.slices(self.arcs, self.ground, 0.0))


_shared_circles = lru_cache(maxsize=32)(_Circles)


@lru_cache(maxsize=4 * _WATER_STEPS)
def _shared_fill(ground: SlopeGeometry, part: SearchSet, water_level: float) -> Array:
    return bishop.totals(bishop.slices(_shared_circles(ground, part).arcs, ground, water_level))


def _clay(circles: _Circles, soil: Soil, side: int) -> Array:
    """The clay's resistance, in kN/m along the arc."""
    plain, by_depth = circles.integrals
    total = plain(soil.su[side % len(soil.su)])
    if soil.su_gradient.any():
        total = total + by_depth(soil.su_gradient[side % len(soil.su_gradient)])
    return np.maximum(total, _TINY)


def _driving(circles: _Circles, soil: Soil) -> Array:
    """The driving moment over the radius. Still water acts as buoyancy below its level."""
    if len(soil.unit_weight) == 1:
        total = circles.weight * soil.unit_weight
    elif circles.weight_by_row.shape[2] == 1:
        total = circles.weight_by_row[..., 0].T @ soil.unit_weight
    else:
        total = np.einsum("kcn,kn->cn", circles.weight_by_row, soil.unit_weight)
    if soil.surcharge.any():
        total = total + circles.surcharge * soil.surcharge
    if soil.water_level.any():
        wet = moment_below(circles.arcs, circles.ground, -soil.water_level) / circles.arcs.radius
        total = total - wet * soil.water_unit_weight
    return np.maximum(total, _TINY / MAX_FACTOR)


def _lower_bounds(
    circles: _Circles, soil: Soil, shared: bool, strengths: Array, clay: Array, driving: Array
) -> Array:
    """Any higher water will do for a bound, so shared circles round a random level up to one of a few."""
    loads, level = (strengths, soil.friction, clay, driving), soil.water_level
    if not level.any():
        return bishop.lower_bound(circles.dry_fill, *loads)
    if not shared:
        cut = bishop.slices(circles.arcs, circles.ground, level + 0 * circles.arcs.radius[0])
        return bishop.lower_bound(bishop.totals(cut), *loads)
    if len(level) == 1:
        return bishop.lower_bound(_shared_fill(circles.ground, circles.part, float(level[0])), *loads)
    step, bounds = float(circles.ground.height) / _WATER_STEPS, np.empty(driving.shape[:1] + level.shape)
    steps = np.minimum(np.ceil(np.nan_to_num(level) / step), _WATER_STEPS)
    for own in np.unique(steps):
        samples = np.flatnonzero(steps == own)
        sums = _shared_fill(circles.ground, circles.part, float(own * step))
        bounds[:, samples] = bishop.lower_bound(
            sums, *(part[..., samples % part.shape[-1]] for part in loads)
        )
    return bounds


def _with_fill(
    circles: _Circles, soil: Soil, clay: Array, driving: Array, shared: bool, known: Array
) -> Array:
    """Bishop's F of each circle that could be the least and below `known`. The rest keep a lower bound."""
    weight = np.maximum(soil.unit_weight[0], 0.0)
    normal = (weight, np.maximum(weight - soil.water_unit_weight, 0.0), soil.surcharge)
    strengths = np.stack(np.broadcast_arrays(soil.cohesion, *(soil.friction * part for part in normal)))
    factors = _lower_bounds(circles, soil, shared, strengths, clay, driving)

    def exact(circle: Any, sample: Any) -> Array:
        def own(values: Array) -> Array:
            return values[..., sample % values.shape[-1]]

        arcs = circles.arcs.picked((circle, sample % circles.arcs.radius.shape[1]))
        cut = bishop.slices(arcs, of_samples(circles.ground, sample), own(soil.water_level))
        sides = (values[circle, sample % values.shape[1]] for values in (clay, driving, factors))
        return bishop.solve(cut, own(strengths), own(soil.friction), *sides)

    best, samples = factors.argmin(axis=0), np.arange(factors.shape[1])
    if not (below := np.flatnonzero(~(factors[best, samples] >= known))).size:
        return factors
    factors[best[below], below] = exact(best[below], below)
    rivals = np.nonzero(factors < np.minimum(np.minimum(factors[best, samples], known), MAX_FACTOR))
    factors[rivals] = exact(*rivals)
    return factors


def batches(ground: SlopeGeometry, part: SearchSet, soil: Soil, known: Value = np.inf) -> Iterator[Array]:
    """The factors of safety as (circle, sample), for a few samples at a time. A bank's worse side counts.

    Those above what is already `known` of a sample may be lower bounds.
    """
    known = np.atleast_1d(known)
    own = max(np.size(value) for value in (*vars(ground).values(), part.trials.tangent[0, :1]))
    samples = max(own, *(values.shape[-1] for values in vars(soil).values()))
    shared, rows = ground.shared and own == 1, max(soil.su.shape[2], soil.su_gradient.shape[2], 16)
    size = (
        max(_SHARED_BATCH // len(part.trials), 32)
        if own == 1
        else max(_OWN_BATCH // len(part.trials) // rows, 1)
    )
    circles = _shared_circles(ground, part) if shared else _Circles(ground, part)
    for start in range(0, samples, size):
        batch = slice(start, start + size)
        if own > 1:
            circles = _Circles(
                of_samples(ground, batch), replace(part, trials=of_samples(part.trials, batch))
            )
        some = of_samples(soil, batch)
        clay, driving = _clay(circles, some, 0), _driving(circles, some)
        if max(len(some.su), len(some.su_gradient)) > 1:
            clay = np.minimum(clay, _clay(circles, some, 1))
        least = known[batch] if len(known) == samples else known.max(keepdims=True)
        factors = (
            _with_fill(circles, some, clay, driving, shared, least) if ground.is_bank else clay / driving
        )
        yield np.broadcast_to(factors, (len(factors), min(size, samples - start)))


def least_factor(section: Section, parts: Sequence[SearchSet]) -> Array:
    """The least factor of safety of each sample."""
    least = np.full(1, MAX_FACTOR)
    for ground, part in zip(section.grounds, parts, strict=True):
        if len(part.trials):
            found = batches(ground, part, Soil.read(section, ground, part.mesh), least)
            least = np.minimum(least, np.concatenate([factors.min(axis=0) for factors in found]))
    return least


def slip_check(section: Section, parts: Sequence[SearchSet] | None = None) -> dict[str, Check]:
    """The factor of safety against 1. The moments of the critical circle would jump as it changes."""
    least = least_factor(section, parts or default_sets(section, section.resolution))
    fields = (section.su, section.su_gradient, section.unit_weight)
    values = [*vars(section).values(), *(field.at() for field in fields if not field.axes)]
    plain = (
        len(least) == 1
        and section.ground.shared
        and not any(isinstance(v, np.ndarray) and v.ndim for v in values)
    )
    return {"slip": Check(section.bias * (least[0] if plain else least), 1.0)}
