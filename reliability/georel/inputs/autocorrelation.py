"""Correlation along one axis, as a function of the lag over θ. Each integrates to 1 over the line."""

from collections.abc import Callable

import numpy as np
from scipy.special import erfc

from georel.contract import Array, Value

_SHORT = 1e-4
"""In θ: an average over less is taken as a point, since its formula would lose its digits."""


def exponential(lag: Array) -> Array:
    return np.asarray(np.exp(-2 * np.abs(lag)))


def squared_exponential(lag: Array) -> Array:
    return np.exp(-np.pi * lag**2)


def second_order_markov(lag: Array) -> Array:
    return np.asarray((1 + 4 * np.abs(lag)) * np.exp(-4 * np.abs(lag)))


MODELS: dict[str, Callable[[Array], Array]] = {
    model.__name__: model for model in (exponential, squared_exponential, second_order_markov)
}


def _tails(model: Callable[[Array], Array], lag: Value) -> tuple[Array, Array]:
    """The integral of the correlation beyond this lag, and the integral of that."""
    t = np.abs(lag)
    if model is exponential:
        return model(t) / 2, model(t) / 4
    if model is squared_exponential:
        return (first := erfc(np.sqrt(np.pi) * t) / 2), model(t) / (2 * np.pi) - t * first
    return (0.5 + t) * np.exp(-4 * t), (3 / 16 + t / 4) * np.exp(-4 * t)


def to_average(model: Callable[[Array], Array], lag: Array, length: float) -> Array:
    """The covariance of a point and of the average over `length` that is centred `lag` away, both over θ."""
    if length < _SHORT:
        return model(lag)
    after, before = (
        np.sign(end) * (0.5 - _tails(model, end)[0]) for end in (lag + length / 2, lag - length / 2)
    )
    return np.asarray((after - before) / length)


def between_averages(model: Callable[[Array], Array], lag: Array, length: float) -> Array:
    """The covariance of two such averages. At no lag it is Vanmarcke's variance function."""
    if length < _SHORT:
        return model(lag)
    before, here, after = (_tails(model, lag + shift)[1] for shift in (-length, 0.0, length))
    return np.asarray((np.maximum(length - np.abs(lag), 0) + before - 2 * here + after) / length**2)
