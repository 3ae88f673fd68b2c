"""Whether a point lies among the runs, where the surrogate interpolates.

It does if each input is within the runs' range, and the point is in or near their convex hull. A field counts
as one number: its readings' projection on the direction from the runs' mean to the point.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from georel.contract import Array
from georel.runs.run import Columns, count_of, joined
from georel.runs.scaling import has_logarithm, varies

_EDGE, _HULL = 0.02, 0.06
"""How far beyond the range of one input, and beyond the hull, a point may lie: as shares of the ranges."""
_SAME = 1e-3


def _projected(table: Array) -> Array:
    """One number for each sample. The point is the last."""
    if len(table) == 1:
        return np.asarray(table[0])
    table = np.log(table) if has_logarithm(table) else table
    table = table - table[:, :-1].mean(axis=1, keepdims=True)
    return np.asarray(table[:, -1] @ table)


def _slack(runs: Array) -> float:
    """How far beyond these values of one input a point may lie."""
    return float(_EDGE * np.ptp(runs) or _SAME * abs(runs[0]))


def _commonest(runs: Array) -> float:
    values, counts = np.unique(runs, return_counts=True)
    return float(values[counts.argmax()])


def _beyond(name: str, runs: Array, value: float, field: bool) -> str:
    low, high, levels = runs.min(), runs.max(), np.unique(runs)
    slack = _slack(runs)
    if "/" in name:
        return f"no run has {name.replace('/', ' = ', 1)}" * bool(value > high)
    if low - slack <= value <= high + slack:
        between = len(levels) == 2 and np.abs(levels - value).min() > slack and not field
        return f"the runs have only two values of {name}, which cannot show a curve" * bool(between)
    if field:
        return f"no run has a field of {name} like it"
    seen = f"only {low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
    return f"{name} is {value:.4g} there, and the runs have {seen}"


def _never_together(runs: Columns, names: Sequence[str]) -> str:
    """Two of these inputs that were varied only one at a time, from a value that many runs share."""
    moved = {}
    for name in (name for name in names if "/" not in name and len(runs.get(name, ())) == 1):
        moved[name] = runs[name][0] != _commonest(runs[name])
    pairs = (pair for pair in combinations(moved, 2) if moved[pair[0]].any() and moved[pair[1]].any())
    return next(
        (f"no run varies {a} and {b} together" for a, b in pairs if not (moved[a] & moved[b]).any()), ""
    )


def _is_off_base(line: Array) -> bool:
    """Whether the last value differs from the commonest of the others."""
    return bool(abs(line[-1] - _commonest(line[:-1])) > _EDGE * np.ptp(line[:-1]))


def beyond(runs: Columns, samples: Columns) -> dict[str, Array]:
    """For each input, −1 where a sample lies below all the runs, and 1 above. A field has its mean."""
    count, found = count_of(runs), {}
    for name, own in joined([runs, samples]).items():
        tried, wanted = np.split(own.mean(axis=0), [count])
        slack = _slack(tried)
        found[name] = 1.0 * (wanted > tried.max() + slack) - (wanted < tried.min() - slack)
    return found


def outside(runs: Columns, point: Columns) -> str:
    """Why the point is not among the runs, as a clause, or nothing."""
    from scipy.optimize import nnls  # which takes a third of a second to import

    both = joined([runs, point])
    lines = {name: _projected(own) for name, own in both.items()}
    for name, line in lines.items():
        if why := _beyond(name, line[:-1], float(line[-1]), len(both[name]) > 1):
            return why
    if why := _never_together(runs, [name for name, line in lines.items() if _is_off_base(line)]):
        return why
    offsets = [(line[:-1] - line[-1]) / span for line in lines.values() if (span := np.ptp(line[:-1]))]
    # The weights of the nearest point of the hull add up to 1, which a heavy last row enforces.
    matrix = np.vstack([*offsets, np.full(count_of(runs), 100.0)])
    distance = nnls(matrix, np.append(np.zeros(len(offsets)), 100.0), maxiter=100 * matrix.shape[1])[1]
    return "each input is within their range, but no runs combine them so" * bool(distance > _HULL)


def untried(runs: Columns, samples: Columns, most: float) -> str:
    """A sentence on an input of which more than the share `most` of the samples lies beyond the runs."""
    count, sides = count_of(runs), beyond(runs, samples)
    if why := _never_together(runs, [name for name, own in samples.items() if varies(own)]):
        return f"The runs do not show how the inputs act on each other: {why}."
    for name, own in joined([runs, samples]).items():
        (tried, wanted), share = np.split(own.mean(axis=0), [count]), np.abs(sides[name]).mean()
        if share > most and varies(own[:, count:]):
            seen = f"run only from {tried.min():.4g} to" if np.ptp(tried) else "all have"
            return (
                f"In {name} the runs {seen} {tried.max():.4g}, which leaves out {share:.0%} of its samples."
            )
        if len(own) > 1 and varies(own[:, count:] - wanted) and not varies(own[:, :count] - tried):
            return f"{name} is a random field, but it has one shape in all the runs."
    return ""


def any_between(runs: Columns, first: Columns, second: Columns) -> bool:
    """Whether each number that differs between two points has a run between them, or as good as between."""
    both = joined([runs, first, second]).values()
    lines = ((own[0, :-2], np.sort(own[0, -2:]), _SAME * np.ptp(own)) for own in both if len(own) == 1)
    return all(
        ((low - slack <= own) & (own <= high + slack)).any()
        for own, (low, high), slack in lines
        if low < high
    )


def is_catered_for(point: Columns, runs: Sequence[Columns], coming: Sequence[Columns]) -> bool:
    """Whether a run at this point would repeat one of the `runs`, or lie close to one that is `coming`."""
    every, count = joined([*coming, point, *runs]).values(), len(coming)
    close = [np.abs(own[:, :count] - own[:, [count]]) <= 2 * _EDGE * np.ptp(own) for own in every]
    return bool(np.vstack(close).all(axis=0).any()) or any(is_same(run, point) for run in runs)


def is_same(first: Columns, second: Columns) -> bool:
    """Whether two runs have the same inputs, but for rounding."""
    both = joined([first, second]).values()
    return all(np.allclose(own[:, 0], own[:, 1], _SAME, 0.0) for own in both)
