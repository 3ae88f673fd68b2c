"""Lines of a cross-section for many samples at once. The samples are the first axis, of length 1 if alike."""

from collections.abc import Iterable, Sequence

import numpy as np

from georel.contract import Array, Value
from softground.cross_section import Points

_UPRIGHT = 1e-5
"""The run of an upright step, in metres."""


def stacked(values: Iterable[Value]) -> Array:
    """As (sample, value)."""
    values = list(values)
    if all(type(value) is float for value in values):
        return np.array([values], float)
    own = [np.ravel(value) for value in values]
    return np.stack(np.broadcast_arrays(*own), axis=1).astype(float)


def joined(parts: Sequence[Array]) -> Array:
    """Side by side along the second axis."""
    count = max(map(len, parts))
    return np.concatenate([np.broadcast_to(part, (count, *part.shape[1:])) for part in parts], axis=1)


def polyline(points: Points) -> tuple[Array, Array]:
    """Its x and its y. A point that is drawn behind the one before makes an upright step."""
    x, y = stacked(x for x, _ in points), stacked(y for _, y in points)
    steps = _UPRIGHT * np.arange(x.shape[1])
    rising = np.maximum.accumulate(x - steps, axis=1)
    return np.where(rising > x - steps, rising + steps, x), y


def heights(x: Array, line: tuple[Array, Array]) -> Array:
    """Of a line at each x. It is level beyond its ends."""
    xs, ys = line
    if len(xs) == len(ys) == 1:
        return np.asarray(np.interp(x, xs[0], ys[0]))
    total = ys[:, :1] + 0 * x
    for i in range(xs.shape[1] - 1):
        left, right = xs[:, i, None], xs[:, i + 1, None]
        total = total + np.clip((x - left) / (right - left), 0, 1) * (ys[:, i + 1, None] - ys[:, i, None])
    return np.asarray(total)


def crossings(surface: tuple[Array, Array], centre: tuple[Value, Value], radius: Value) -> Array:
    """Each x at which a line passes through the lower half of a circle, in order, and then NaN."""
    xc, yc, radius = (np.reshape(value, (-1, 1)) for value in (*centre, radius))
    x, y = surface[0] - xc, surface[1] - yc
    run, rise, x, y = np.diff(x), np.diff(y), x[:, :-1], y[:, :-1]
    square = run**2 + rise**2
    middle = -(x * run + y * rise) / square
    with np.errstate(invalid="ignore"):
        half = np.sqrt(middle**2 - (x**2 + y**2 - radius**2) / square)
    found = [
        np.where((np.abs(share - 0.5) <= 0.5 + 1e-9) & (y + share * rise <= 1e-9), x + share * run, np.nan)
        for share in (middle - half, middle + half)
    ]
    return np.asarray(np.sort(np.hstack(found), axis=1) + xc)
