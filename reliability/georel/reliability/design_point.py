"""The search for one design point, from one start.

    u* = argmin |u|  subject to  g(u) ≤ 0,    β = |u*|    (Hasofer and Lind 1974)

It is sequential quadratic programming with a line search on a merit function (Zhang and Der Kiureghian
1995), and turns to cutting planes at a corner of the surface. Everything is measured in standard deviations,
so the margin's unit does not matter. The difference step is the least over which the margin shows no noise
(after Moré and Wild 2012), which is measured again at each point found. It finds only the design point that
the start leads to.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import isfinite, sqrt
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import ndtri

from georel.contract import Array
from georel.reliability.halfspaces import intersection
from georel.reliability.noise import noise_at

Surface = Callable[[Array], Array]
"""Margins at points given as columns. They are positive at the origin."""
_Plane = tuple[Array, float, float]
"""A tangent plane at a point: its normal, the distance to it and the margin's slope."""

FINE = 1e-5
_STEPS = {FINE: 1e-4, 1e-2: 2e-3, 0.1: 2e-2, 0.4: np.inf}
"""Difference steps, each with the most noise that it can bear, as a share of the change over one step."""
_FAR = 40.0
_WIDEST = max(_STEPS)
_PLACES = np.array([0.0, 0.9, 2.1, 2.9, 4.2, 5.0]) - 2.5
_OFF_PARABOLA = np.eye(len(_PLACES)) - np.vander(_PLACES, 3) @ np.linalg.pinv(np.vander(_PLACES, 3))
"""From values at `_PLACES` to what the nearest parabola leaves of them."""


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """`normal` is the unit vector into the failure region, and `beta` the signed distance along it.

    `equivalent` is the index of a plane with the same probability: more than `beta` at a corner.
    There, `faces` has a point on each face, and the weight of its gradient in the normal. `noise` is the size
    of the margin's jumps near it, in standard normals.
    """

    beta: float
    normal: Array
    equivalent: float
    slope: float
    step: float
    faces: tuple[tuple[Array, float], ...] = ()
    noise: float = 0.0

    @property
    def point(self) -> Array:
        return self.beta * self.normal

    @property
    def rough(self) -> bool:
        """Whether the noise may move β by a tenth."""
        error = _error_of_direction(self.noise, self.step, len(self.normal))
        return self.noise / 2 + abs(self.beta) * error**2 > 0.1


class Search(NamedTuple):
    surface: Surface
    iterations: int
    rng: np.random.Generator


def length_of(vector: Array) -> float:
    return sqrt(vector @ vector)


def _unit(vector: Array) -> Array:
    return np.asarray(vector / length_of(vector))


def _steps(g: Surface, u: Array, line: Array) -> list[float]:
    """The difference steps to try, from the first over which the margin is smooth along `line`."""
    for index, (step, bearable) in enumerate(_STEPS.items()):
        values = g(u[:, None] + step * line)
        if np.isfinite(values).all() and (span := values.max() - values.min()) > 0:
            scatter = _OFF_PARABOLA @ ((values - values[0]) / span * 5)
            if length_of(scatter) < bearable * sqrt(len(scatter)):
                return list(_STEPS)[index : index + 2]
    return []


def gradient(g: Surface, u: Array, step: float) -> tuple[float, Array]:
    """The margin and its gradient, in as few batches as memory allows."""
    signs, size = ((1.0,) if step == FINE else (1.0, -1.0)), max(2**22 // len(u), 1)
    value, sides = np.nan, np.empty((len(signs), len(u)))
    for start in range(0, len(u), size):
        rows = np.arange(start, min(start + size, len(u)))
        points = u[:, None].repeat(1 + len(signs) * len(rows), axis=1)
        for side, sign in enumerate(signs):
            points[rows, rows + (1 + side * len(rows) - start)] += sign * step
        values = g(points)
        value, sides[:, start : start + size] = float(values[0]), values[1:].reshape(len(signs), -1)
    with np.errstate(invalid="ignore"):
        return value, (sides[0] - value) / step if step == FINE else (sides[0] - sides[1]) / (2 * step)


def _tangent(g: Surface, u: Array, step: float) -> _Plane | None:
    value, slopes = gradient(g, u, step)
    scale = np.abs(slopes).max()
    if not (isfinite(value) and isfinite(scale) and scale > 0):
        return None
    slope = float(scale * length_of(slopes / scale))
    return slopes / -slope, value / slope, slope


def _inverse_hessian(pairs: Sequence[tuple[Array, Array]], vector: Array) -> Array:
    """The two-loop recursion of limited-memory BFGS."""
    factors = []
    for s, y in reversed(pairs):
        factors.append(s @ vector / (s @ y))
        vector = vector - factors[-1] * y
    for (s, y), factor in zip(pairs, reversed(factors), strict=True):
        vector = vector + (factor - y @ vector / (s @ y)) * s
    return vector


def _line_search(g: Surface, u: Array, move: Array, plane: _Plane, pull: float) -> tuple[Array, float] | None:
    """A point along `move` that lowers the merit ½|u|² + c·|distance|, and the share of the move taken."""
    normal, distance, slope = plane
    weight, length = 2 * max(length_of(u), abs(pull)) + 1, length_of(move)
    end, present = u + move, u @ u / 2 + weight * abs(distance)
    landed = float(g(end[:, None])[0]) / slope
    if abs(landed) < 1e-3 * abs(distance):
        return end, 1.0
    longest = min(1.0, max(4.0, length_of(u)) / max(length, 1e-300))
    if longest == 1 and end @ end / 2 + weight * abs(landed) < present:
        return end, 1.0
    for shares in (np.array([1.0, 0.5, 0.25, 0.125]), 0.5 ** np.arange(4.0, 12.0)):
        points = u[:, None] + move[:, None] * longest * shares
        if shares[0] == longest == 1 and abs(landed) < length:  # step back onto the curved surface
            points[:, 0] += landed * normal
        merit = (points**2).sum(axis=0) / 2 + weight * np.abs(g(points) / slope)
        if (found := np.flatnonzero(merit < present)).size:
            return points[:, found[0]], float(shares[found[0]])
    return None


def _nearest(normals: Array, offsets: Array) -> tuple[Array, Array] | None:
    """The shortest u with normals @ u >= offsets, and how much of each normal it is made of."""
    system = np.vstack([normals.T, offsets])
    weights = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=100 * len(offsets))[0]
    residual = system @ weights
    scale = 1 - residual[-1]
    return (residual[:-1] / scale, weights / scale) if scale > 1e-9 else None


def _tolerances(step: float) -> tuple[float, float]:
    """How near the surface a design point must be, and how near the line of its normal."""
    return (1e-5, 1e-3) if step == FINE else (step / 8, min(1.5 * step, 0.2))


class _Face(NamedTuple):
    """A tangent plane, with the point at which it was taken and the margin's slope there."""

    normal: Array
    offset: float
    point: Array
    slope: float


def _sides(planes: Sequence[_Face]) -> tuple[Array, Array]:
    return np.array([p.normal for p in planes]), np.array([p.offset for p in planes])


def _corner(
    g: Surface, u: Array, step: float, iterations: int, rng: np.random.Generator
) -> DesignPoint | None:
    """Cutting planes: go to the nearest point that lies beyond all the recent tangent planes."""
    near, aligned = _tolerances(step)
    planes: list[_Face] = []
    for _ in range(min(iterations, 40)):
        # A difference across the crease would mix its sides.
        probe = u + 30 * FINE * rng.standard_normal(len(u))
        if (plane := _tangent(g, probe, step)) is None or length_of(u) > _FAR:
            return None
        normal, distance, slope = plane
        planes = [p for p in planes[-11:] if p.normal @ normal < 0.999]
        planes.append(_Face(normal, float(normal @ probe + distance), probe, slope))
        while (solved := _nearest(*_sides(planes))) is None:
            if len(planes) == 1:
                return None
            planes.pop(0)
        moved, (u, pulls) = length_of(solved[0] - u), solved
        active = pulls > 0
        if moved < 3 * aligned and active.any():
            if abs(g(u[:, None])[0]) / slope < max(near, 1e-3):
                normals, offsets = (side[active] for side in _sides(planes))
                beta, chance = length_of(u), intersection(offsets, normals @ normals.T)
                equivalent = max(beta, float(-ndtri(max(chance, 1e-300))))
                held = [(p, float(pull)) for p, pull in zip(planes, pulls, strict=True) if pull > 0]
                faces = tuple((p.point, pull / (beta * p.slope)) for p, pull in held)
                return DesignPoint(beta, _unit(u), equivalent, slope, step, faces)
            if not active[-1]:
                planes.pop(int(np.argmax(active)))  # an old plane cuts too deep
    return None


def _iterate(search: Search, u: Array, step: float, known: Sequence[DesignPoint]) -> DesignPoint | None:
    (near, aligned), g, iterations = _tolerances(step), search.surface, search.iterations
    pairs: list[tuple[Array, Array]] = []
    last: tuple[Array, Array, float] | None = None
    short = 0
    for iteration in range(iterations + 1):
        if (plane := _tangent(g, u, step)) is None:
            break
        normal, distance, slope = plane
        beta = float(normal @ u + distance)
        aside = length_of(u - (normal @ u) * normal)
        if abs(distance) < near * max(1, abs(beta)) and aside < aligned * max(1, beta / 5):
            return DesignPoint(beta, normal, beta, slope, step) if beta > -near else None
        for point in known:
            if length_of(u - point.point) < 0.3 and normal @ point.normal > 0.99:
                return point
        if iteration == iterations or length_of(u) > _FAR:
            return None
        if last is not None and step < 0.1:
            s = u - last[0]
            y = s - last[2] * (slope * normal - last[1])
            if s @ y > 0.05 * (s @ s) and y @ y < 1e4 * (s @ y) and length_of(s) < 2:
                pairs = [*pairs[-9:], (s, y)]
        towards, outwards = _inverse_hessian(pairs, u), _inverse_hessian(pairs, normal)
        pull = float((distance + normal @ towards) / (normal @ outwards))
        move = pull * outwards - towards
        end = u + move
        for point in known:  # a move inwards onto a known point would be kept, and would end the search
            if not point.faces and length_of(end - point.point) < 0.2 and length_of(u) > point.beta:
                return point
        if (found := _line_search(g, u, move, plane, pull)) is None:
            break
        last, (u, share) = (u, slope * normal, pull / slope), found
        if (short := short + (share < 0.2)) >= 4 or iteration >= 30 + iterations // 4:
            break
    return _corner(g, u, step, iterations - iteration, search.rng) if last or plane else None


def _error_of_direction(noise: float, step: float, dimension: int) -> float:
    """In radians, of a gradient from differences of a margin that is rounded to `noise`."""
    return 0.2 * noise * sqrt(dimension) / step


def _confirmed(search: Search, found: DesignPoint, known: Sequence[DesignPoint]) -> DesignPoint:
    """The same point, or the one that a difference step wide enough for the noise there leads to.

    An output that is rounded is flat between its steps. A narrow difference is blind to it, and yet looks
    smooth if another part of the margin is.
    """
    while noise := noise_at(search.surface, found.point, found.normal, found.slope, search.rng):
        errors = {step: _error_of_direction(noise, step, len(found.normal)) for step in _STEPS}
        steps = [step for step, error in errors.items() if error < min(0.02, 20 * step)] or [_WIDEST]
        if found.step >= steps[0]:
            break
        wider = (_iterate(search, found.point, step, known) for step in steps)
        if (other := next(filter(None, wider), None)) is None:
            break
        if any(other is own for own in known):
            return other
        found = replace(other, noise=noise * found.slope / other.slope)
    return replace(found, noise=max(found.noise, noise))


def find(search: Search, start: Array, known: Sequence[DesignPoint]) -> DesignPoint | None:
    """The design point that `start` leads to: a new one, one of `known`, or None."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        line = _unit(search.rng.standard_normal(len(start)))[:, None] * _PLACES
        for step in _steps(search.surface, start, line):
            if (found := _iterate(search, start, step, known)) is not None:
                return found if any(found is own for own in known) else _confirmed(search, found, known)
    return None
