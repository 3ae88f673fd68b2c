"""Each family's standard variate t, of which x = location + scale · t.

The quantiles are functions of a standard normal u, written so that neither tail loses digits. Every shape may
be an array. The extreme value families follow Coles (2001), whose shape ξ is minus SciPy's c for the GEV.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy import special
from scipy.special import log_ndtr, ndtr, ndtri

from georel.contract import Array, Value

REACH = 37.0
"""The furthest standard normal whose tail probability a float can hold."""
_LOG_ROOT = np.log(2 * np.pi) / 2


def by_tail(u: Array, ppf: Callable[..., Array], isf: Callable[..., Array], *shapes: Any) -> Array:
    """Quantiles at Φ(u), each taken from its own tail so that neither end loses digits."""
    tail = ndtr(-np.minimum(np.abs(u), REACH))
    return np.where(u <= 0, ppf(*shapes, tail), isf(*shapes, tail))


def normal_score(below: Value, above: Value) -> Array:
    """The standard normal with probability `below` under it and `above` over it."""
    return np.asarray(np.where(below <= above, ndtri(below), -ndtri(above)))


def hazard(u: Value) -> Array:
    """−ln Φ(u): a unit exponential, large where `u` is low."""
    return np.asarray(-log_ndtr(np.minimum(np.maximum(u, -REACH), REACH)))


def from_hazard(values: Value) -> Array:
    return normal_score(np.exp(-values), -np.expm1(-values))


def _off_zero(xi: Value, least: float = 1e-12) -> Array:
    return np.where(np.abs(xi) > least, xi, least)


def _reduced(t: Value, xi: Value) -> Array:
    """ln(1 + ξ t) / ξ, which is t for ξ = 0, and infinite beyond the distribution's end."""
    xi = _off_zero(xi)
    return np.asarray(np.log1p(np.maximum(xi * t, -1.0)) / xi)


def _expanded(reduced: Value, xi: Value) -> Array:
    xi = _off_zero(xi)
    return np.asarray(np.expm1(xi * reduced) / xi)


class Standard:
    """`shapes` are the keys of its shape parameters.

    One that `starts` has its lower end at the location, which is 0 unless it is given. One that is `bounded`
    runs from 0 to 1, and is placed by `lower` and `upper`. The shape of a `signed` one may be negative.
    """

    name: ClassVar[str]
    shapes: ClassVar[tuple[str, ...]] = ()
    starts: ClassVar[bool] = False
    bounded: ClassVar[bool] = False
    signed: ClassVar[bool] = False
    maxima: ClassVar[bool] = False
    slow: ClassVar[bool] = False

    quantile: Callable[..., Array]
    """From u and the shapes."""
    score: Callable[..., Array]
    """Its inverse, from t and the shapes."""
    log_density: Callable[..., Array]
    moments: Callable[..., tuple[Value, Value]]
    """The mean and std, from the shapes. One that does not exist is infinite."""
    shape_for: Callable[[Value], Value] | None = None
    """The shape that gives t a cov, where it has one."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return self.name


class Normal(Standard):
    name = "normal"

    def quantile(self, u: Array) -> Array:
        return u

    def score(self, t: Array) -> Array:
        return t

    def log_density(self, t: Array) -> Array:
        return np.asarray(-(t**2) / 2 - _LOG_ROOT)

    def moments(self) -> tuple[Value, Value]:
        return 0.0, 1.0


class LogNormal(Standard):
    """Its shape is the std of ln t, so the scale is the median."""

    name, shapes, starts = "lognormal", ("shape",), True

    def quantile(self, u: Array, shape: Value) -> Array:
        return np.asarray(np.exp(u * shape))

    def score(self, t: Array, shape: Value) -> Array:
        return np.asarray(np.log(np.maximum(t, 0)) / shape)

    def log_density(self, t: Array, shape: Value) -> Array:
        return np.asarray(-((np.log(t) / shape) ** 2) / 2 - np.log(t * shape) - _LOG_ROOT)

    def moments(self, shape: Value) -> tuple[Value, Value]:
        return (mean := np.exp(shape**2 / 2)), mean * np.sqrt(np.expm1(shape**2))

    def shape_for(self, cov: Value) -> Value:
        return np.asarray(np.sqrt(np.log1p(cov**2)))


class Gumbel(Standard):
    name, maxima = "gumbel", True

    def quantile(self, u: Array) -> Array:
        return np.asarray(-np.log(hazard(u)))

    def score(self, t: Array) -> Array:
        return from_hazard(np.exp(-t))

    def log_density(self, t: Array) -> Array:
        return np.asarray(-t - np.exp(-t))

    def moments(self) -> tuple[Value, Value]:
        return np.euler_gamma, np.pi / np.sqrt(6)


class GEV(Standard):
    """F = exp(−(1 + ξ t)^(−1/ξ))."""

    name, shapes, signed, maxima = "gev", ("shape",), True, True

    def quantile(self, u: Array, xi: Value) -> Array:
        return _expanded(-np.log(hazard(u)), xi)

    def score(self, t: Array, xi: Value) -> Array:
        return from_hazard(np.exp(-_reduced(t, xi)))

    def log_density(self, t: Array, xi: Value) -> Array:
        return np.asarray(-(1 + xi) * (reduced := _reduced(t, xi)) - np.exp(-reduced))

    def moments(self, xi: Value) -> tuple[Value, Value]:
        xi = _off_zero(xi, 1e-5)  # nearer to 0 the differences would lose their digits
        first = special.gamma(1 - xi)
        ratio = np.expm1(special.gammaln(1 - 2 * xi) - 2 * special.gammaln(1 - xi))
        std = first * np.sqrt(np.abs(ratio)) / np.abs(xi)
        return np.where(xi < 1, (first - 1) / xi, np.inf), np.where(xi < 0.5, std, np.inf)


class Pareto(Standard):
    """1 − F = (1 + ξ t)^(−1/ξ)."""

    name, shapes, starts, signed = "gpd", ("shape",), True, True

    def quantile(self, u: Array, xi: Value) -> Array:
        return _expanded(hazard(-u), xi)

    def score(self, t: Array, xi: Value) -> Array:
        return -from_hazard(_reduced(np.maximum(t, 0), xi))

    def log_density(self, t: Array, xi: Value) -> Array:
        return np.asarray(-(1 + xi) * _reduced(t, xi))

    def moments(self, xi: Value) -> tuple[Value, Value]:
        mean = np.divide(1, np.maximum(1 - xi, 0))
        return mean, mean / np.sqrt(np.maximum(1 - 2 * xi, 0))

    def shape_for(self, cov: Value) -> Value:
        return (1 - cov**-2.0) / 2


class Weibull(Standard):
    """1 − F = exp(−t^k)."""

    name, shapes, starts = "weibull", ("shape",), True

    def quantile(self, u: Array, k: Value) -> Array:
        return np.asarray(hazard(-u) ** (1 / k))

    def score(self, t: Array, k: Value) -> Array:
        return -from_hazard(np.maximum(t, 0) ** k)

    def log_density(self, t: Array, k: Value) -> Array:
        return np.asarray(np.log(k) + (k - 1) * np.log(t) - t**k)

    def moments(self, k: Value) -> tuple[Value, Value]:
        first, second = special.gammaln(1 + 1 / k), special.gammaln(1 + 2 / k)
        return np.exp(first), np.exp(first) * np.sqrt(np.expm1(second - 2 * first))

    def shape_for(self, cov: Value) -> Value:
        """By Newton's method on the log of the second moment."""
        power = np.minimum(cov, 1 + np.log1p(cov))
        for _ in range(30):
            excess = special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power) - np.log1p(cov**2)
            step = excess / (2 * (special.digamma(1 + 2 * power) - special.digamma(1 + power)))
            power = power - step
            if not np.any(np.abs(step) >= 1e-10 * power):
                break
        return np.asarray(1 / power)


class Exponential(Standard):
    name, starts = "exponential", True

    def quantile(self, u: Array) -> Array:
        return hazard(-u)

    def score(self, t: Array) -> Array:
        return -from_hazard(np.maximum(t, 0))

    def log_density(self, t: Array) -> Array:
        return -t

    def moments(self) -> tuple[Value, Value]:
        return 1.0, 1.0


class Gamma(Standard):
    name, shapes, starts, slow = "gamma", ("shape",), True, True

    def quantile(self, u: Array, k: Value) -> Array:
        return by_tail(u, special.gammaincinv, special.gammainccinv, k)

    def score(self, t: Array, k: Value) -> Array:
        return normal_score(special.gammainc(k, np.maximum(t, 0)), special.gammaincc(k, np.maximum(t, 0)))

    def log_density(self, t: Array, k: Value) -> Array:
        return np.asarray((k - 1) * np.log(t) - t - special.gammaln(k))

    def moments(self, k: Value) -> tuple[Value, Value]:
        return k, np.sqrt(k)

    def shape_for(self, cov: Value) -> Value:
        return cov**-2.0


class Student(Standard):
    name, shapes, slow = "student_t", ("degrees_of_freedom",), True

    def quantile(self, u: Array, freedom: Value) -> Array:
        return np.asarray(-np.sign(u) * special.stdtrit(freedom, ndtr(-np.minimum(np.abs(u), 20))))

    def score(self, t: Array, freedom: Value) -> Array:
        return normal_score(special.stdtr(freedom, t), special.stdtr(freedom, -t))

    def log_density(self, t: Array, freedom: Value) -> Array:
        constant = special.betaln(freedom / 2, 0.5) + np.log(freedom) / 2
        return np.asarray(-(freedom + 1) / 2 * np.log1p(t**2 / freedom) - constant)

    def moments(self, freedom: Value) -> tuple[Value, Value]:
        return np.where(freedom > 1, 0.0, np.inf), np.sqrt(freedom / np.maximum(freedom - 2, 0))


class Beta(Standard):
    name, shapes, bounded, slow = "beta", ("a", "b"), True, True

    def quantile(self, u: Array, a: Value, b: Value) -> Array:
        return by_tail(np.clip(u, -12, 12), special.betaincinv, special.betainccinv, a, b)

    def score(self, t: Array, a: Value, b: Value) -> Array:
        t = np.clip(t, 0, 1)
        return normal_score(special.betainc(a, b, t), special.betaincc(a, b, t))

    def log_density(self, t: Array, a: Value, b: Value) -> Array:
        return np.asarray((a - 1) * np.log(t) + (b - 1) * np.log1p(-t) - special.betaln(a, b))

    def moments(self, a: Value, b: Value) -> tuple[Value, Value]:
        return a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)


class Uniform(Standard):
    name, bounded = "uniform", True

    def quantile(self, u: Array) -> Array:
        return np.asarray(ndtr(u))

    def score(self, t: Array) -> Array:
        return np.asarray(ndtri(np.clip(t, 0, 1)))

    def moments(self) -> tuple[Value, Value]:
        return 0.5, 12**-0.5


class Triangular(Standard):
    """Its shape is the place of its peak."""

    name, shapes, bounded = "triangular", ("peak",), True

    def quantile(self, u: Array, peak: Value) -> Array:
        below = ndtr(u)
        return np.asarray(np.where(below < peak, np.sqrt(below * peak), 1 - np.sqrt(ndtr(-u) * (1 - peak))))

    def score(self, t: Array, peak: Value) -> Array:
        t = np.clip(t, 0, 1)
        return np.asarray(np.where(t < peak, ndtri(t**2 / peak), -ndtri((1 - t) ** 2 / (1 - peak))))

    def moments(self, peak: Value) -> tuple[Value, Value]:
        return (1 + peak) / 3, np.sqrt((1 - peak + peak**2) / 18)
