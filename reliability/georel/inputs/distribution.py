"""What every distribution shares: the map from a standard normal, truncation and the nominal value."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from scipy.special import ndtri

from georel.contract import Array, Value
from georel.errors import InputError
from georel.inputs.parameters import Parameters
from georel.inputs.standard import Standard
from georel.validation import flag, fraction, number, positive

OPTIONS = ("nominal", "characteristic", "yearly")
"""The keys that every distribution has."""

_NODES = np.linspace(-8.0, 8.0, 3201)
_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()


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

    @property
    def _slow(self) -> bool:
        return False

    @property
    def maxima(self) -> bool:
        """Whether it is a distribution of maxima, such as a year's highest wave."""
        return False

    @property
    def words(self) -> str:
        """Its definition in a few words, short of the options that every distribution has."""
        return type(self).__name__

    @property
    def options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in OPTIONS}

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


def listed(values: Mapping[str, Any]) -> str:
    """Parameters as "mean 20, cov 0.3"."""
    return ", ".join(f"{key} {own if isinstance(own, str) else f'{own:.4g}'}" for key, own in values.items())


def check_spread(std: object, cov: object) -> None:
    if (std is None) == (cov is None):
        raise InputError("Give the spread as std or as cov (std over mean): exactly one of the two.")
    key, spread = ("cov", cov) if std is None else ("std", std)
    if spread == 0:
        raise InputError(f"{key} must be positive, not 0. Give a constant as a plain number.")
    if (spread := positive(key, spread)) >= 3 and std is None:
        raise InputError(
            f"cov = {spread:g} is {100 * spread:g}%. Did you mean {spread / 100:g}? "
            "If the spread really is that wide, give std instead."
        )


def check_ends(lower: object, upper: object) -> None:
    low = -np.inf if lower is None else number("lower", lower)
    if upper is not None and low >= (high := number("upper", upper)):
        raise InputError(f"lower ({low:g}) must be less than upper ({high:g}).")


class Parametric(Distribution):
    """A member of one of the families."""

    standard: ClassVar[Standard]

    @cached_property
    def given(self) -> dict[str, Any]:
        """Its parameters, by the keys that it was given."""
        keys = (own.name for own in fields(self) if own.init and own.name not in OPTIONS)
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters.of(self.standard, self.given)

    @property
    def _slow(self) -> bool:
        return self.standard.slow

    @property
    def maxima(self) -> bool:
        return self.standard.maxima

    @property
    def words(self) -> str:
        return f"{self.standard.name}, {listed(self.given)}"

    @property
    def truncated(self) -> bool:
        return not self.standard.bounded and ("lower" in self.given or "upper" in self.given)

    def _quantile(self, u: Array) -> Array:
        return self.parameters.quantile(u)

    def _moments(self) -> tuple[float, float]:
        mean, std = self.parameters.moments()
        if np.isfinite(std) and (self.truncated or self.parameters.rate is not None):
            return super()._moments()
        return float(mean), float(std)


@dataclass(frozen=True)
class MeanAndSpread(Parametric):
    """A distribution given by `mean` with `std` or `cov`. `lower` and `upper` then truncate it."""

    mean: float
    std: float | None = None
    cov: float | None = None
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        (positive if self.standard.starts else number)("mean", self.mean)
        check_spread(self.std, self.cov)
        if self.cov is not None and self.mean == 0:
            raise InputError("A cov has no meaning with a mean of 0. Give std instead.")
        check_ends(self.lower, self.upper)
        if self.truncated and not self.parameters.possible:
            raise InputError("lower and upper leave none of the distribution. Check them against the mean.")

    @property
    def spread(self) -> float:
        """The std before any truncation."""
        return self.std or abs(self.mean) * (self.cov or 0.0)

    def _about(self, mean: Value) -> Parameters:
        return Parameters.of(self.standard, self.given | {"mean": mean})

    def from_normal(self, u: Array, mean: Value | None = None) -> Array:
        if mean is None:
            return super().from_normal(u)
        if self.standard.starts and self.cov is not None and not self.truncated:
            return super().from_normal(u) * (mean / self.mean)
        return self._about(mean).quantile(u)

    def to_normal(self, x: Array, mean: Value) -> Array:
        """The standard normals that give `x`."""
        return self._about(mean).score(x)

    def with_mean(self, mean: float) -> Self:
        """A stated nominal value keeps its place in the distribution when the mean moves."""
        if (nominal := self.nominal) is not None:
            nominal = nominal * mean / self.mean if self.std is None else nominal + mean - self.mean
        return replace(self, mean=mean, nominal=nominal)

    def _moments(self) -> tuple[float, float]:
        return super()._moments() if self.truncated else (float(self.mean), float(self.spread))

    def _expectation(self, mean: Array) -> Array:
        return self._about(mean[..., None]).quantile(_NODES) @ _WEIGHTS if self.truncated else mean
