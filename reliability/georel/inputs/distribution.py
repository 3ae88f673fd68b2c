"""What every distribution shares: the map from a standard normal, truncation and the nominal value."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from scipy.special import ndtr, ndtri

from georel.contract import Array, Value
from georel.errors import InputError
from georel.validation import flag, fraction, number, positive

REACH = 37.0
"""The furthest standard normal whose tail probability a float can hold."""

_NODES = np.linspace(-8.0, 8.0, 3201)
_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()


def by_tail(u: Array, ppf: Callable[..., Array], isf: Callable[..., Array], *shapes: Any) -> Array:
    """Quantiles at Φ(u), each taken from its own tail so that neither end loses digits."""
    tail = ndtr(-np.minimum(np.abs(u), REACH))
    return np.where(u <= 0, ppf(*shapes, tail), isf(*shapes, tail))


def normal_score(below: Value, above: Value) -> Array:
    """The standard normal with probability `below` under it and `above` over it."""
    return np.asarray(np.where(below <= above, ndtri(below), -ndtri(above)))


class _Unstated(int):
    """A False that was left at its default."""

    def __repr__(self) -> str:
        return "False"


_UNSTATED = cast(bool, _Unstated())


def stated(flag: bool) -> bool:
    """Whether the user gave this flag a value."""
    return not isinstance(flag, _Unstated)


@dataclass(frozen=True, kw_only=True)
class Distribution(ABC):
    """A random variable. Its nominal value is its mean, or `nominal`, or the quantile `characteristic`.

    A `yearly` one is drawn afresh in each year of a service life, as a year's highest wave is.
    """

    nominal: float | None = None
    characteristic: float | None = None
    yearly: bool = _UNSTATED
    _slow: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.nominal is not None and self.characteristic is not None:
            raise InputError("Give nominal or characteristic, not both.")
        if self.nominal is not None:
            number("nominal", self.nominal)
        if self.characteristic is not None:
            fraction("characteristic", self.characteristic)
        if stated(self.yearly):
            flag("yearly", self.yearly)

    @abstractmethod
    def _quantile(self, u: Array) -> Array:
        """The value with the same cumulative probability as the standard normal `u`."""

    @abstractmethod
    def with_mean(self, mean: float) -> Self:
        """The same distribution about another mean."""

    def from_normal(self, u: Array, mean: Value | None = None) -> Array:
        """Values for standard normals. `mean` replaces the distribution's own, as a mean table does."""
        values = self._quantile(u) if self._spline is None else self._interpolated(u)
        return values if mean is None else values + (mean - self.moments[0])

    @cached_property
    def _spline(self) -> Any:
        """Cubic pieces in place of a slow quantile function. One that does not match it is NaN."""
        if not self._slow or self._discrete:
            return None
        from scipy.interpolate import CubicSpline

        exact = self._quantile(_NODES)
        known = np.isfinite(exact[::2])
        if known.sum() < 2:
            return None
        knots, middles = np.interp(_NODES[::2], _NODES[::2][known], exact[::2][known]), exact[1::2]
        spline, rise = CubicSpline(_NODES[::2], knots, extrapolate=False), np.diff(knots)
        # A piece is a hundredth of a standard normal wide, so this is 1e-7 of one.
        good = np.abs(spline(_NODES[1::2]) - middles) <= 1e-5 * rise + 1e-14 * np.abs(middles)
        spline.c[:, ~(good & known[:-1] & known[1:])] = np.nan
        return spline

    def _interpolated(self, u: Array) -> Array:
        values: Array = self._spline(u)
        if (missing := np.isnan(values)).any():
            values[missing] = self._quantile(np.asarray(u)[missing])
        return values

    @property
    def _discrete(self) -> bool:
        return False

    @cached_property
    def smooth(self) -> bool:
        """Whether the quantiles have no step or kink, short of the far tails."""
        return not self._slow or bool(self._spline and not np.isnan(self._spline.c[0, 300:-300]).any())

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation of the variable as it is sampled."""
        return self._moments()

    def _moments(self) -> tuple[float, float]:
        values = self._quantile(_NODES)
        values, weights = values[np.isfinite(values)], _WEIGHTS[np.isfinite(values)]
        mean = float(values @ weights)
        return mean, float(np.sqrt((values - mean) ** 2 @ weights))

    def nominal_value(self, mean: Array | None = None) -> Value:
        """The nominal value, or one for each of the means in `mean`."""
        if self.nominal is not None:
            return self.nominal
        if self.characteristic is not None:
            return self.from_normal(np.asarray(ndtri(self.characteristic)), mean)
        return self.moments[0] if mean is None else self._expectation(mean)

    def _expectation(self, mean: Array) -> Array:
        return mean


@dataclass(frozen=True)
class MeanAndSpread(Distribution):
    """A distribution given by `mean` with `std` or `cov`. `lower` and `upper` then truncate it."""

    mean: float
    std: float | None = None
    cov: float | None = None
    lower: float | None = None
    upper: float | None = None
    _positive: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        (positive if self._positive else number)("mean", self.mean)
        if (self.std is None) == (self.cov is None):
            raise InputError("Give the spread as std or as cov (std over mean): exactly one of the two.")
        spread = "cov" if self.std is None else "std"
        if getattr(self, spread) == 0:
            raise InputError(f"{spread} must be positive, not 0. Give a constant as a plain number.")
        positive(spread, getattr(self, spread))
        if self.cov is not None and self.mean == 0:
            raise InputError("A cov has no meaning with a mean of 0. Give std instead.")
        if self.cov is not None and self.cov >= 3:
            raise InputError(
                f"cov = {self.cov:g} is {100 * self.cov:g}%. Did you mean {self.cov / 100:g}? "
                "If the spread really is that wide, give std instead."
            )
        for name in ("lower", "upper"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name))
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError(f"lower ({self.lower:g}) must be less than upper ({self.upper:g}).")
        if self.truncated and not self._kept(self.mean, self._spread(self.mean))[2] > 1e-12:
            raise InputError("lower and upper leave none of the distribution. Check them against the mean.")

    @abstractmethod
    def _forward(self, u: Array, mean: Value, std: Value) -> Array:
        """Values for standard normals, before truncation."""

    @abstractmethod
    def _backward(self, x: Value, mean: Value, std: Value) -> Array:
        """The inverse of `_forward`."""

    @property
    def truncated(self) -> bool:
        return self.lower is not None or self.upper is not None

    def _spread(self, mean: Value) -> Value:
        return self.std if self.std is not None else np.abs(mean) * (self.cov or 0.0)

    def _kept(self, mean: Value, std: Value) -> tuple[Array, Array, Array]:
        """The probability cut off below, cut off above, and kept."""
        with np.errstate(all="ignore"):
            low = -np.inf if self.lower is None else self._backward(self.lower, mean, std)
            high = np.inf if self.upper is None else self._backward(self.upper, mean, std)
        kept = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
        return ndtr(low), ndtr(-high), kept

    def _about(self, u: Array, mean: Value) -> Array:
        std = self._spread(mean)
        if not self.truncated:
            return self._forward(u, mean, std)
        below, above, kept = self._kept(mean, std)
        inner = normal_score(below + kept * ndtr(u), above + kept * ndtr(-u))
        return np.clip(self._forward(np.clip(inner, -REACH, REACH), mean, std), self.lower, self.upper)

    def _quantile(self, u: Array) -> Array:
        return self._about(u, self.mean)

    def from_normal(self, u: Array, mean: Value | None = None) -> Array:
        if mean is None:
            return super().from_normal(u)
        if self._positive and self.cov is not None and not self.truncated:
            return super().from_normal(u) * (mean / self.mean)
        return self._about(np.broadcast_to(u, np.broadcast_shapes(np.shape(u), np.shape(mean))), mean)

    def to_normal(self, x: Array, mean: Value) -> Array:
        """The standard normals that give `x`."""
        std = self._spread(mean)
        with np.errstate(all="ignore"):
            inner = self._backward(x, mean, std)
        if not self.truncated:
            return inner
        below, above, kept = self._kept(mean, std)
        return normal_score((ndtr(inner) - below) / kept, (ndtr(-inner) - above) / kept)

    def with_mean(self, mean: float) -> Self:
        """A stated nominal value keeps its place in the distribution when the mean moves."""
        if (nominal := self.nominal) is not None:
            nominal = nominal * mean / self.mean if self.std is None else nominal + mean - self.mean
        return replace(self, mean=mean, nominal=nominal)

    def _moments(self) -> tuple[float, float]:
        return super()._moments() if self.truncated else (float(self.mean), float(self._spread(self.mean)))

    def _expectation(self, mean: Array) -> Array:
        return self._about(_NODES, mean[..., None]) @ _WEIGHTS if self.truncated else mean
