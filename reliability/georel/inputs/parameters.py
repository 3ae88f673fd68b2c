"""A family with values for its parameters, which may differ from sample to sample and from point to point.

With a `rate` of peaks in a year, the variable is the year's highest peak (Coles 2001, section 7.5):

    F(x) = exp(−rate · (1 − G(x)))

G is the distribution of one peak. A year that has none takes the threshold, which is the location.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from georel.contract import Array, Value
from georel.inputs import standard as standards
from georel.inputs.standard import REACH, Standard, from_hazard, hazard, normal_score

_NODES = np.linspace(-8.0, 8.0, 321)
_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()


@dataclass(frozen=True, eq=False)
class Parameters:
    """x = location + scale · t, cut at `lower` and `upper`. Nothing here is checked: see `possible`."""

    standard: Standard
    location: Value
    scale: Value
    shapes: tuple[Value, ...] = ()
    lower: Value | None = None
    upper: Value | None = None
    rate: Value | None = None

    @classmethod
    def of(cls, standard: Standard, given: Mapping[str, Any]) -> "Parameters":
        """From the keys that users write: a mean and a spread, the ends, or a location, scale and shape."""
        own: dict[str, Any] = dict.fromkeys(("mean", "std", "lower", "upper")) | {**given}
        mean, std, lower, upper = own["mean"], own["std"], own["lower"], own["upper"]
        if mean is not None and given.get("cov") is not None:
            std = np.abs(mean) * given["cov"]
        with np.errstate(all="ignore"):
            if standard.bounded:
                return cls._between(standard, given.get("lower", 0.0), given.get("upper", 1.0), given, std)
            location, scale = given.get("location", given.get("threshold", 0.0)), given.get("scale")
            shapes = tuple(given[key] for key in standard.shapes if given.get(key) is not None)
            if scale is None and standard.starts:
                if standard.shape_for and not shapes:
                    shapes = (standard.shape_for(np.divide(std, mean - location)),)
                scale = (mean - location) / standard.moments(*shapes)[0]
            elif scale is None:
                centre, spread = standard.moments(*shapes)
                scale = np.where(np.isfinite(spread), std / spread, np.nan)[()]
                location = mean - scale * centre
            if std is not None and not np.all(positive := np.greater(std, 0)):  # a shape would hide this
                location, scale = np.where(std == 0, mean, location), np.where(positive, scale, std)
        return cls(standard, location, scale, shapes, lower, upper, given.get("rate"))

    @classmethod
    def _between(
        cls, standard: Standard, lower: Any, upper: Any, given: Mapping[str, Any], std: Any
    ) -> "Parameters":
        width, shapes = upper - lower, tuple[Any, ...]()
        if isinstance(standard, standards.Triangular):
            shapes = (np.divide(given["mode"] - lower, width),)
        elif "a" in given:
            shapes = (given["a"], given["b"])
        elif standard.shapes:
            share = np.divide(given["mean"] - lower, width)
            total = share * (1 - share) * np.divide(width, std) ** 2 - 1
            shapes = (total * share, total * (1 - share))
        return cls(standard, lower, width, shapes)

    @property
    def keys(self) -> dict[str, Value]:
        """Those from which `of` gives it again."""
        shapes = dict(zip(self.standard.shapes, self.shapes, strict=True))
        if self.standard.bounded:
            peak = {"mode": self.location + self.scale * shapes.pop("peak")} if "peak" in shapes else {}
            return {"lower": self.location, "upper": self.location + self.scale, **peak, **shapes}
        rest = {key: getattr(self, key) for key in ("rate", "lower", "upper")}
        rest = {key: own for key, own in rest.items() if own is not None}
        return {"location": self.location, "scale": self.scale, **shapes, **rest}

    @property
    def possible(self) -> Any:
        """Where the parameters are those of a distribution."""
        found = (self.scale > 0) & (self.rate is None or self.rate > 0)
        for shape in self.shapes:
            peaked = isinstance(self.standard, standards.Triangular)
            found = found & ((shape >= 0) & (shape <= 1) if peaked else self.standard.signed | (shape > 0))
        return found & (self.cut[2] > 1e-12) if self.truncated else found

    @property
    def certain(self) -> Array:
        """The one value that it has where it has no spread, and NaN elsewhere."""
        value = np.where(self.scale == 0, self.location, np.nan)
        return np.clip(value, self.lower, self.upper) if self.truncated else value

    @property
    def truncated(self) -> bool:
        return self.lower is not None or self.upper is not None

    def _forward(self, u: Array) -> Array:
        if self.rate is not None:
            u = np.maximum(-ndtri(np.minimum(hazard(u) / self.rate, 1.0)), -REACH)
        values = self.standard.quantile(u, *self.shapes) * self.scale
        return np.asarray(values + self.location if np.ndim(self.location) or self.location else values)

    def _backward(self, x: Value) -> Array:
        with np.errstate(all="ignore"):
            u = self.standard.score(np.divide(x - self.location, self.scale), *self.shapes)
            if self.rate is None:
                return u
            return np.where(x > self.location, from_hazard(self.rate * ndtr(-u)), -np.inf)

    @cached_property
    def cut(self) -> tuple[Array, Array, Array]:
        """The probability cut off below, cut off above, and kept."""
        low = -np.inf if self.lower is None else self._backward(self.lower)
        high = np.inf if self.upper is None else self._backward(self.upper)
        return ndtr(low), ndtr(-high), np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))

    def quantile(self, u: Array) -> Array:
        """The value with the same cumulative probability as the standard normal `u`."""
        if not self.truncated:
            return self._forward(u)
        below, above, kept = self.cut
        inner = normal_score(below + kept * ndtr(u), above + kept * ndtr(-u))
        return np.clip(self._forward(np.clip(inner, -REACH, REACH)), self.lower, self.upper)

    def score(self, x: Value) -> Array:
        """The standard normals that give `x`."""
        inner = self._backward(x)
        if not self.truncated:
            return inner
        below, above, kept = self.cut
        return normal_score((ndtr(inner) - below) / kept, (ndtr(-inner) - above) / kept)

    def moments(self) -> tuple[Array, Array]:
        """The median replaces a mean that does not exist."""
        with np.errstate(all="ignore"):
            centre, spread = self.standard.moments(*self.shapes)
            mean, std = self.location + self.scale * centre, self.scale * spread
            median = self.quantile(np.zeros(()))
            if self.truncated or self.rate is not None:
                values = self.quantile(_NODES.reshape(-1, *[1] * median.ndim))
                summed = np.tensordot(_WEIGHTS, values, 1)
                ends = self.upper is not None
                mean = np.where(np.isfinite(mean) | ends, summed, np.inf)
                squares = np.tensordot(_WEIGHTS, (values - summed) ** 2, 1)
                std = np.where(np.isfinite(std) | ends, np.sqrt(squares), np.inf)
        return np.where(np.isfinite(mean), mean, median), np.asarray(std)
