"""The families of distribution. Each maps standard normals to values without losing its tails."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from scipy import special
from scipy.special import log_ndtr, ndtr

from georel.contract import Array, Value
from georel.errors import InputError
from georel.inputs.distribution import REACH, Distribution, MeanAndSpread, by_tail, normal_score
from georel.validation import number


def _hazard(u: Array) -> Array:
    """−ln Φ(u): a unit exponential, large where `u` is low."""
    return np.asarray(-log_ndtr(np.minimum(np.maximum(u, -REACH), REACH)))


def _from_hazard(hazard: Value) -> Array:
    return normal_score(np.exp(-hazard), -np.expm1(-hazard))


@dataclass(frozen=True)
class Normal(MeanAndSpread):
    """The normal distribution."""

    def _forward(self, u: Array, mean: Value, std: Value) -> Array:
        return u * std + mean

    def _backward(self, x: Value, mean: Value, std: Value) -> Array:
        return np.asarray((x - mean) / std)


@dataclass(frozen=True)
class LogNormal(MeanAndSpread):
    """The lognormal distribution. `mean` and the spread are of the variable, not of its logarithm."""

    _positive: ClassVar[bool] = True

    def _forward(self, u: Array, mean: Value, std: Value) -> Array:
        variance = np.log1p((std / mean) ** 2)
        return np.asarray(np.exp(u * np.sqrt(variance) + (np.log(mean) - variance / 2)))

    def _backward(self, x: Value, mean: Value, std: Value) -> Array:
        variance = np.log1p((std / mean) ** 2)
        return np.asarray((np.log(np.maximum(x, 0) / mean) + variance / 2) / np.sqrt(variance))


@dataclass(frozen=True)
class Gumbel(MeanAndSpread):
    """The Gumbel distribution of maxima."""

    def _forward(self, u: Array, mean: Value, std: Value) -> Array:
        return np.asarray(mean - std * np.sqrt(6) / np.pi * (np.euler_gamma + np.log(_hazard(u))))

    def _backward(self, x: Value, mean: Value, std: Value) -> Array:
        return _from_hazard(np.exp((mean - x) * np.pi / (std * np.sqrt(6)) - np.euler_gamma))


def _weibull_power(cov: Value) -> Value:
    """One over the Weibull shape, by Newton's method on the log of the second moment."""
    power = np.minimum(cov, 1 + np.log1p(cov))
    for _ in range(30):
        excess = special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power) - np.log1p(cov**2)
        step = excess / (2 * (special.digamma(1 + 2 * power) - special.digamma(1 + power)))
        power = power - step
        if np.all(np.abs(step) < 1e-10 * power):
            break
    return np.asarray(power)


@dataclass(frozen=True)
class Weibull(MeanAndSpread):
    """The two-parameter Weibull distribution of minima."""

    _positive: ClassVar[bool] = True

    def _parameters(self, mean: Value, std: Value) -> tuple[Value, Value]:
        power = _weibull_power(std / mean)
        return power, mean / special.gamma(1 + power)

    def _forward(self, u: Array, mean: Value, std: Value) -> Array:
        power, scale = self._parameters(mean, std)
        return np.asarray(scale * _hazard(-u) ** power)

    def _backward(self, x: Value, mean: Value, std: Value) -> Array:
        power, scale = self._parameters(mean, std)
        return -_from_hazard((np.maximum(x, 0) / scale) ** (1 / power))


@dataclass(frozen=True)
class Exponential(Weibull):
    """The exponential distribution, by its mean."""

    std: float | None = field(default=None, init=False, repr=False)
    cov: float | None = field(default=1.0, init=False, repr=False)


@dataclass(frozen=True)
class Gamma(MeanAndSpread):
    """The gamma distribution."""

    _positive: ClassVar[bool] = True
    _slow: ClassVar[bool] = True

    def _forward(self, u: Array, mean: Value, std: Value) -> Array:
        shape = (mean / std) ** 2
        unit = by_tail(u, special.gammaincinv, special.gammainccinv, shape)
        return unit * mean / shape

    def _backward(self, x: Value, mean: Value, std: Value) -> Array:
        shape = (mean / std) ** 2
        unit = np.maximum(x, 0) * shape / mean
        return normal_score(special.gammainc(shape, unit), special.gammaincc(shape, unit))


@dataclass(frozen=True)
class GEV(MeanAndSpread):
    """The generalised extreme value distribution of maxima. `shape` ξ > 0 gives a heavy upper tail."""

    shape: float = field(kw_only=True)

    def __post_init__(self) -> None:
        if not -5 < number("shape", self.shape) < 0.5:
            raise InputError(f"shape must lie between -5 and 0.5 for a std to exist, not {self.shape:g}.")
        super().__post_init__()

    def _reduced(self) -> tuple[float, float, float]:
        """ξ, and the mean and signed spread of hazard**−ξ. Near 0 the difference would lose its digits."""
        xi = self.shape if abs(self.shape) > 1e-5 else 1e-5
        first = special.gamma(1 - xi)
        ratio = np.expm1(special.gammaln(1 - 2 * xi) - 2 * special.gammaln(1 - xi))
        return xi, first, np.sign(xi) * first * np.sqrt(ratio)

    def _forward(self, u: Array, mean: Value, std: Value) -> Array:
        xi, centre, spread = self._reduced()
        return np.asarray(mean + std * (_hazard(u) ** -xi - centre) / spread)

    def _backward(self, x: Value, mean: Value, std: Value) -> Array:
        xi, centre, spread = self._reduced()
        return _from_hazard(np.maximum(centre + spread * (x - mean) / std, 0) ** (-1 / xi))


def student_quantile(u: Array, degrees_of_freedom: float) -> Array:
    """Student's t with the cumulative probability of the standard normal `u`."""
    return np.asarray(-np.sign(u) * special.stdtrit(degrees_of_freedom, ndtr(-np.minimum(np.abs(u), 20))))


@dataclass(frozen=True)
class StudentT(MeanAndSpread):
    """Student's t distribution, scaled to the given standard deviation."""

    degrees_of_freedom: float = field(kw_only=True)
    _slow: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if number("degrees_of_freedom", self.degrees_of_freedom) <= 2:
            raise InputError("degrees_of_freedom must be more than 2 for a std to exist.")
        super().__post_init__()

    def _scale(self, std: Value) -> Value:
        return std * float(np.sqrt(1 - 2 / self.degrees_of_freedom))

    def _forward(self, u: Array, mean: Value, std: Value) -> Array:
        return mean + self._scale(std) * student_quantile(u, self.degrees_of_freedom)

    def _backward(self, x: Value, mean: Value, std: Value) -> Array:
        t = (x - mean) / self._scale(std)
        return normal_score(*(special.stdtr(self.degrees_of_freedom, side) for side in (t, -t)))


@dataclass(frozen=True)
class Beta(MeanAndSpread):
    """The beta distribution between `lower` and `upper`."""

    lower: float = 0.0
    upper: float = 1.0
    _slow: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.lower < self.mean < self.upper:
            raise InputError(f"mean must lie between lower ({self.lower:g}) and upper ({self.upper:g}).")
        widest = np.sqrt((self.mean - self.lower) * (self.upper - self.mean))
        if self._spread(self.mean) >= widest:
            raise InputError(f"With this mean, lower and upper, the std must be less than {widest:.4g}.")

    @property
    def truncated(self) -> bool:
        return False

    def _shapes(self, mean: Value, std: Value) -> tuple[Value, Value]:
        total = (mean - self.lower) * (self.upper - mean) / std**2 - 1
        share = (mean - self.lower) / (self.upper - self.lower)
        return total * share, total * (1 - share)

    def _forward(self, u: Array, mean: Value, std: Value) -> Array:
        a, b = self._shapes(mean, std)
        unit = by_tail(np.clip(u, -12, 12), special.betaincinv, special.betainccinv, a, b)
        return self.lower + (self.upper - self.lower) * unit

    def _backward(self, x: Value, mean: Value, std: Value) -> Array:
        a, b = self._shapes(mean, std)
        unit = (x - self.lower) / (self.upper - self.lower)
        return normal_score(special.betainc(a, b, unit), special.betaincc(a, b, unit))


@dataclass(frozen=True)
class Uniform(Distribution):
    """The uniform distribution between `lower` and `upper`."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if number("lower", self.lower) >= number("upper", self.upper):
            raise InputError(f"lower ({self.lower:g}) must be less than upper ({self.upper:g}).")

    def _quantile(self, u: Array) -> Array:
        return np.asarray(self.lower + (self.upper - self.lower) * ndtr(u))

    def _moments(self) -> tuple[float, float]:
        return (self.lower + self.upper) / 2, (self.upper - self.lower) / 12**0.5

    def with_mean(self, mean: float) -> Self:
        shift = mean - self.moments[0]
        places = {name: getattr(self, name, None) for name in ("lower", "upper", "mode", "nominal")}
        return replace(self, **{name: place + shift for name, place in places.items() if place is not None})


@dataclass(frozen=True)
class Triangular(Uniform):
    """The triangular distribution between `lower` and `upper`, with its peak at `mode`."""

    mode: float = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.lower <= number("mode", self.mode) <= self.upper:
            raise InputError(f"mode must lie between lower ({self.lower:g}) and upper ({self.upper:g}).")

    def _quantile(self, u: Array) -> Array:
        width, rise, below = self.upper - self.lower, self.mode - self.lower, ndtr(u)
        rising = self.lower + np.sqrt(below * width * rise)
        falling = self.upper - np.sqrt(ndtr(-u) * width * (width - rise))
        return np.asarray(np.where(below * width < rise, rising, falling))

    def _moments(self) -> tuple[float, float]:
        corners = np.array([self.lower, self.mode, self.upper], dtype=float)
        return float(corners.mean()), float(corners.std() / 2)


FAMILIES: dict[str, type[Distribution]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "gumbel": Gumbel,
    "weibull": Weibull,
    "gamma": Gamma,
    "uniform": Uniform,
    "exponential": Exponential,
    "beta": Beta,
    "triangular": Triangular,
    "gev": GEV,
    "student_t": StudentT,
}
