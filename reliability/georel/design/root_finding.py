"""Finding where a noisy, costly β reaches a target: a scan, then the secant method within a bracket."""

from collections.abc import Callable

import numpy as np

from georel.contract import Array

POINTS = 9


def scan_points(low: float, high: float, count: int = POINTS) -> Array:
    return np.geomspace(low, high, count) if low > 0 and high > 4 * low else np.linspace(low, high, count)


def crossings(betas: Array, target: float) -> list[int]:
    """The intervals of a scan in which β passes the target."""
    return [int(i) for i in np.flatnonzero((betas[:-1] < target) != (betas[1:] < target))]


def refine(
    beta_at: Callable[[float], float], values: Array, betas: Array, index: int, target: float, near: float
) -> float:
    """From the rough scan's interval `index`, by secant steps in a shrinking bracket, until β is `near`."""
    slope = (betas[index + 1] - betas[index]) / (values[index + 1] - values[index])
    # The scan may be one interval out.
    low, high = values[max(index - 1, 0)], values[min(index + 2, len(values) - 1)]
    value, last = float(values[index] + (target - betas[index]) / slope), None
    for _ in range(16):
        miss = beta_at(value) - target
        step, change = (value - last[0], miss - last[1]) if last else (0.0, 0.0)
        if abs(change) > 2 * near and change * step * slope > 0:
            slope = change / step
        if abs(miss) < near:
            return float(np.clip(value - miss / slope, low, high))
        low, high = (low, value) if miss * slope > 0 else (value, high)
        last, value = (value, miss), float(value - miss / slope)
        if not low < value < high:
            value = float(low + high) / 2
    return value
