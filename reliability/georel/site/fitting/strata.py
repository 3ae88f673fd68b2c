"""Boundaries between strata: the steps in each sounding that are clear, and that most soundings share.

A step in level has to be told from the wandering of a correlated soil. So each stretch of a profile has a
line, a variance, a θ and a noise of its own. All four are integrated out, so a stretch has one number, its
evidence, and the likeliest division follows by dynamic programming.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import gammaln

from georel.contract import Array
from georel.site.fitting.likelihood import Factor
from georel.site.readings.series import Series

MAX_STRATA = 12
_LEAST_STEP = np.log(1.2)
_LEAST_CONTRAST = 1.25  # a step over the scatter beside it
_DENSE = 0.25  # m between readings, at most, in a hole that is searched by itself
_COARSE = 0.2  # m: a cone smooths a step over about this length
_CHANGE = 0.4  # m of readings that it takes to outvote one change of soil, and so twice that for a seam
_MOST_HOLES, _MOST_READINGS = 20, 1000
_DIP = 2.0  # m that one boundary may lie above or below its depth in a middling hole
_THINNEST = 0.5  # m: anything thinner is a seam
_CRUST_TOP, _CRUST_BASE = 1.5, 5.0  # m: the readings start above the first, and a crust ends above the second
_LEAST_CRUST = np.log(1.4)
_FEWEST = 3  # readings in a stretch
_THETAS, _RATIOS = (0.2, 0.6, 1.8, 5.0), (0.003, 0.08, 0.8)
_SCATTER, _WEIGHT = 0.12, 2.0  # the prior on a stretch's standard deviation, and its worth in readings
_SLOPE = 6.0  # the prior spread of its slope against `_abscissa`, in standard deviations
_PENALTY = 6.0  # the log of the odds against a step at any one place, with the spread of its level
_WINDOWS, _EACH = (0.0, 0.3, 1.0), 8  # candidates are the sharpest contrasts over these lengths, in m

_Rows = NDArray[np.intp]
_Step = tuple[float, float]  # its depth and its size


@dataclass(frozen=True)
class Boundary:
    """The depth of a boundary in m, in each hole that shows it, or by the name "" in all of them pooled."""

    by_hole: Mapping[str, float]

    @property
    def depth(self) -> float:
        return round(float(np.mean(list(self.by_hole.values()))), 2)

    @property
    def std(self) -> float:
        """Its scatter between the holes."""
        return float(np.std(list(self.by_hole.values()), ddof=1)) if len(self.by_hole) > 1 else 0.0


def find_boundaries(series: Series) -> tuple[Boundary, ...]:
    """The boundaries from the top down, in a series that is sorted by hole and depth."""
    positive = series.value[series.value > 0]
    if len(positive) < max(0.5 * len(series), 1):
        return ()
    # The shift keeps readings near zero, at the surface, from standing out as a stratum.
    logs = np.log(np.maximum(series.value, 0) + 0.2 * np.quantile(positive, 0.1))
    holes = series.by_hole()
    long = [name for name, rows in holes.items() if len(rows) > 10]
    dense = [name for name in long if np.median(np.diff(series.depth[holes[name]])) <= _DENSE]
    dense = sorted(dense, key=lambda name: -np.ptp(series.depth[holes[name]]))[:_MOST_HOLES]
    profiles = {name: (series.depth[holes[name]], logs[holes[name]]) for name in dense}
    steps = {name: _clear_steps(*profile) for name, profile in profiles.items()}
    steps = {name: _with_soil_changes(own, series.take(holes[name])) for name, own in steps.items()}
    found = _shared(steps, profiles)
    if len(holes) > 1 or not dense:  # together, the holes may show what none does alone
        for depth, _ in _clear_steps(series.depth, _levelled(series.depth, logs, list(holes.values())), logs):
            if all(abs(depth - other.depth) > 2 * (_THINNEST + other.std) for other in found):
                found.append(Boundary({"": depth}))
    below = min((boundary.depth for boundary in found), default=np.inf)
    clay = (series.depth < below) & ~series.drained
    found += [Boundary({"": base}) for base in _crust(series.depth[clay], logs[clay])]
    found = sorted(found, key=lambda boundary: -len(boundary.by_hole))[: MAX_STRATA - 1]
    return tuple(sorted(found, key=lambda boundary: boundary.depth))


def _medians(depth: Array, logs: Array, length: float, shift: float = 0.0) -> tuple[Array, Array, _Rows]:
    """The mean depth and the median in each cell of this length that has readings, and each one's cell."""
    cell = np.unique(np.floor((depth + shift) / length + 1e-6), return_inverse=True)[1]
    numbers = np.arange(cell.max() + 1)
    return ndimage.mean(depth, cell, numbers), ndimage.median(logs, cell, numbers), cell


def _crust(depth: Array, logs: Array) -> list[float]:
    """The base of a crust that fades into the clay with no step, if the strength clearly falls with depth."""
    if not len(depth) or depth.min() > _CRUST_TOP or depth.max() < _CRUST_BASE + 2:
        return []
    z, middle, _ = _medians(depth, logs, _THINNEST)
    metre, upper = np.convolve(middle, [0.5, 0.5], "valid"), z[1:] <= _CRUST_BASE
    if upper.sum() < 4 or (~upper).sum() < 4:
        return []
    along = _abscissa(z[1:][~upper])
    scatter = np.std(metre[~upper] - np.polyval(np.polyfit(along, metre[~upper], 1), along), ddof=2)
    peak = int(metre[:3].argmax())
    weakest = metre[upper][peak:].min()
    if metre[peak] - weakest < max(_LEAST_CRUST, 5 * scatter):
        return []
    base = peak + int(np.argmax(metre[peak:] <= weakest + max(0.1, scatter)))
    return [float(z[base : base + 2].mean())]


def _levelled(depth: Array, logs: Array, holes: Sequence[_Rows]) -> Array:
    """The logs less what each long hole reads above the others, so that its end does not pass for a step."""
    logs = logs.copy()
    for _ in range(3):
        _, middle, cell = _medians(depth, logs, _THINNEST)
        for rows in holes:
            logs[rows] -= np.mean(logs[rows] - middle[cell[rows]]) if len(rows) >= 10 else 0.0
    return logs


def _clear_steps(depth: Array, logs: Array, raw: Array | None = None) -> list[_Step]:
    """Each step's depth and size. A pooled profile's steps are judged against the scatter of `raw`.

    A sounding is searched as it was read, for sharp steps, and in cells, for those that the cone smoothed.
    """
    finest = max(float(np.ptp(depth)) / _MOST_READINGS, 0.01)
    coarse = max(finest, _COARSE)
    cells = [(coarse, 0.0)] if raw is not None else [(finest, 0.0), (coarse, 0.0)]
    if raw is None and _is_smooth(logs):  # a smoothed step shows best where it falls between two cells
        cells = [(coarse, shift * coarse) for shift in (0, 1 / 3, 2 / 3)]
    steps: list[float] = []
    for length, shift in cells:
        found = _find_steps(*_medians(depth, logs, length, shift)[:2])
        steps += [float(new) for new in found if all(abs(new - old) >= _THINNEST for old in steps)]
    steps = sorted(steps)
    while steps:
        sizes, scatter = _contrasts(depth, logs if raw is None else raw, steps)
        clarity = np.abs(sizes) / np.maximum(_LEAST_STEP, _LEAST_CONTRAST * scatter)
        if clarity.min() >= 1 and len(steps) < MAX_STRATA:
            return list(zip(steps, sizes.tolist(), strict=True))
        del steps[clarity.argmin()]
    return []


def _with_soil_changes(steps: list[_Step], hole: Series) -> list[_Step]:
    """The steps, and the depths at which clay and sand meet with no step. In su, sand is not divided."""
    depth, drained = hole.depth[hole.typed], hole.drained[hole.typed]
    if not drained.any():
        return steps
    # Each reading votes for its soil by the length that it stands for, and each change of soil has a price.
    votes = np.where(drained, 1, -1) * np.minimum(np.gradient(depth) if len(depth) > 1 else 0, _DENSE)
    leads = list(accumulate(votes.tolist(), lambda lead, vote: max(-_CHANGE, min(lead, _CHANGE)) + vote))
    sand = np.full(len(depth), leads[-1] > 0)
    for row in range(len(depth) - 2, -1, -1):
        sand[row] = sand[row + 1] if abs(leads[row]) <= _CHANGE else leads[row] > 0
    changes = [
        (float(depth[row : row + 2].mean()), 1.0 if sand[row + 1] else -1.0)
        for row in np.flatnonzero(sand[1:] != sand[:-1])
        if depth[0] + _THINNEST <= depth[row] <= depth[-1] - _THINNEST
    ]
    if hole.kind == "su":
        beside = np.array([-_COARSE, _COARSE])
        steps = [step for step in steps if np.interp(step[0] + beside, depth, sand).min() < 1]
    return sorted(steps + [new for new in changes if all(abs(new[0] - old) >= _THINNEST for old, _ in steps)])


def _is_smooth(logs: Array) -> bool:
    """Whether one change foretells the next, as it does where the cone averages over several readings."""
    changes = np.sign(np.diff(logs))
    return bool(np.mean(changes[1:] * changes[:-1]) > 0.1)


def _contrasts(depth: Array, logs: Array, steps: Sequence[float]) -> tuple[Array, Array]:
    """The size of each step, and the scatter of the two strata that meet there.

    The size is the gap between their lines, unless the readings just beside the step show much less.
    """
    ends, beside, scatter = [], [], []
    for top, bottom in pairwise([-1.0, *steps, depth.max()]):
        rows = (depth > top) & (depth <= bottom)
        if not rows.any():  # between two steps in one gap in the record
            rows[np.abs(depth - top).argmin()] = True
        own, along, values = depth[rows], _abscissa(depth[rows]), logs[rows]
        beside.append([np.median(values[np.abs(own - end) <= _THINNEST]) for end in (own.min(), own.max())])
        offset = along - along.mean()
        slope = np.mean(offset * values) / (np.mean(offset**2) + 0.05**2)  # a thin stratum is taken as level
        ends.append(values.mean() + slope * offset[[offset.argmin(), offset.argmax()]])
        scatter.append(1.48 * np.median(np.abs(values - values.mean() - slope * offset)))
    gaps, local = (np.array(pairs)[1:, 0] - np.array(pairs)[:-1, 1] for pairs in (ends, beside))
    sizes = np.sign(gaps) * np.clip(1.3 * local * np.sign(gaps), 0, np.abs(gaps))
    return sizes, (np.array(scatter[1:]) + scatter[:-1]) / 2


def _shared(steps: dict[str, list[_Step]], profiles: Mapping[str, tuple[Array, Array]]) -> list[Boundary]:
    """The groups of steps, one from each hole and of one sign, that half the holes at their depth show."""

    def group(seed: _Step) -> dict[str, _Step]:
        alike = {
            name: [step for step in own if step[1] * seed[1] > 0 and abs(step[0] - seed[0]) <= _DIP]
            for name, own in steps.items()
        }
        return {name: min(own, key=lambda step: abs(step[0] - seed[0])) for name, own in alike.items() if own}

    found = []
    while groups := [group(seed) for own in steps.values() for seed in own]:
        best = max(groups, key=lambda members: (len(members), -np.ptp([z for z, _ in members.values()])))
        for name, step in best.items():
            steps[name].remove(step)
        boundary = Boundary({name: depth for name, (depth, _) in best.items()})
        reaching = sum(z[0] + _THINNEST < boundary.depth < z[-1] - _THINNEST for z, _ in profiles.values())
        if 2 * len(best) >= reaching:
            found.append(boundary)
    return found


def _abscissa(depth: Array) -> Array:
    """What the logarithm of a strength that grows with depth is nearly a straight line in."""
    return np.log(depth + 2)


def _find_steps(depth: Array, logs: Array) -> Array:
    """The steps in the logarithms `logs`, each midway between two readings. `depth` must rise."""
    if len(depth) < 2 * _FEWEST:
        return np.zeros(0)
    cuts = np.r_[0, _candidates(depth, logs), len(depth)]
    edges = np.r_[depth[0], (depth[1:] + depth[:-1]) / 2, depth[-1]][cuts]
    allowed = (cuts - cuts[:, None] >= _FEWEST) & (edges - edges[:, None] >= _THINNEST)
    allowed[0, -1] = True
    worth = np.full(allowed.shape, -np.inf)
    for number, start in enumerate(cuts[:-1]):
        stops = allowed[number]
        worth[number, stops] = _evidence(depth[start:], logs[start:], cuts[stops] - start) - _PENALTY
    best, previous = np.zeros(len(cuts)), np.zeros(len(cuts), dtype=int)
    for stop in range(1, len(cuts)):
        totals = best[:stop] + worth[:stop, stop]
        best[stop], previous[stop] = totals.max(), totals.argmax()
    found = [previous[-1]]
    while found[-1]:
        found.append(previous[found[-1]])
    return np.asarray(edges[found[-2::-1]] if found[0] else np.zeros(0))


def _candidates(depth: Array, logs: Array) -> _Rows:
    """The readings at which a new stretch may start."""
    starts = np.arange(_FEWEST, len(depth) - _FEWEST + 1)
    if len(starts) <= _EACH * len(_WINDOWS):
        return starts
    sums, step = np.r_[0, np.cumsum(logs)], float(np.median(np.diff(depth)))
    found: set[int] = set()
    for number, window in enumerate(_WINDOWS):
        width = max(round(window / step), number + 1)
        low, high = np.maximum(starts - width, 0), np.minimum(starts + width, len(depth))
        contrast = (sums[high] - sums[starts]) / (high - starts) - (sums[starts] - sums[low]) / (starts - low)
        size = np.abs(contrast)
        for _ in range(_EACH):
            peak = int(size.argmax())
            # A long window finds a step only roughly. The sharpest change of its sign nearby is the step.
            near = starts[max(peak - width // 3, 0) : peak + width // 3 + 1]
            found.add(int(near[(np.sign(contrast[peak]) * (logs[near] - logs[near - 1])).argmax()]))
            size[np.abs(starts - starts[peak]) <= max(width, _THINNEST / 2 / step)] = -1
    return np.array(sorted(found))


def _evidence(depth: Array, logs: Array, counts: _Rows) -> Array:
    """The log of the evidence for the stretches that hold the first `counts` readings.

    Whitening runs downward only, so running sums give them all.
    """
    along = _abscissa(depth)
    columns = np.column_stack([np.ones(len(depth)), along - along[0], logs - logs[0]])
    terms = []
    for theta, ratio in product(_THETAS, _RATIOS):
        factor = Factor(np.diff(depth), theta, ratio)
        one, z, y = factor.whiten(columns).T * np.sqrt(1 + ratio)
        spread = np.log(factor.diagonal / (1 + ratio))
        terms.append((one * one, one * z, z * z, one * y, z * y, y * y, spread))
    oo, oz, zz, oy, zy, yy, spread = np.cumsum(terms, axis=-1)[..., counts - 1].swapaxes(0, 1)
    zz = zz + _SLOPE**-2
    determinant = oo * zz - oz**2
    squares = np.maximum(yy - (zz * oy**2 - 2 * oz * oy * zy + oo * zy**2) / determinant, 0)
    freedom, prior = counts - 1, _WEIGHT * _SCATTER**2
    each = -(spread + np.log(determinant * _SLOPE**2) + (freedom + _WEIGHT) * np.log(prior + squares)) / 2
    gammas = gammaln((freedom + _WEIGHT) / 2) - gammaln(_WEIGHT / 2)
    constant = gammas + (_WEIGHT * np.log(prior) - freedom * np.log(np.pi)) / 2
    return np.asarray(np.logaddexp.reduce(each) - np.log(len(each)) + constant)
