"""A family fitted to a sample: its parameters of greatest likelihood, and their posterior.

    p(location, scale, shape | readings) ∝ Π f(xᵢ) / scale

The prior is flat in the location and in ln scale, which gives a normal sample Student's t as its predictive
distribution (Jeffreys 1961). It is flat in ln shape too, or for the ξ of an extreme value family in ξ between
−1 and 1. The rate of peaks is that of a Poisson count, with a prior flat in its logarithm.

The unknowns are the shapes, and the normal scores of the least and the greatest reading, which then give the
location and the scale. So no value of them puts a reading beyond an end of the distribution.

Limits: the readings are taken as independent, and as drawn from one distribution.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from georel.contract import Array
from georel.errors import InputError
from georel.inputs.parameters import Parameters
from georel.inputs.readings import Readings
from georel.inputs.rosenblatt import Rosenblatt, highest
from georel.inputs.standard import Standard

_ENDS, _POOLS = 60, 60
"""Of many readings, so many at each end count singly, and the rest in so many pools."""
_AT_LIMIT = 0.95
_LEAST, _LEAST_FOR_A_TAIL = 3, 10


def _pooled(ordered: Array) -> tuple[Array, Array]:
    """Values and weights that stand for the readings. Two values keep the first three moments of a pool."""
    if len(ordered) <= 2 * (_ENDS + _POOLS):
        return ordered, np.ones(len(ordered))
    cuts = np.unique(np.geomspace(_ENDS, len(ordered) // 2, _POOLS // 2 + 1).round().astype(int))
    first, *pools, last = np.split(ordered, np.union1d(cuts, len(ordered) - cuts))
    values, weights = [first], [np.ones(len(first))]
    for pool in pools:
        std = pool.std()
        half_skew = np.mean(((pool - pool.mean()) / (std or 1.0)) ** 3) / 2
        places = half_skew + np.hypot(1, half_skew) * np.array([-1, 1])
        values.append(np.clip(pool.mean() + std * places, pool[0], pool[-1]))
        weights.append(len(pool) * np.abs(places[::-1]) / np.ptp(places))
    return np.concatenate([*values, last]), np.concatenate([*weights, np.ones(len(last))])


@dataclass(frozen=True, eq=False)
class SampleFit:
    """`known` holds the parameters that were given. `years` is the length of a record of peaks."""

    standard: Standard
    readings: Readings
    known: Mapping[str, float]
    years: float | None
    statistical_uncertainty: bool

    def __post_init__(self) -> None:
        values, name = self.readings.values, self.standard.name
        tail = self.standard.signed and "shape" in self.free
        if len(values) < (least := _LEAST_FOR_A_TAIL if tail else _LEAST):
            simpler = "gumbel" if self.standard.maxima else "exponential"
            fix = (
                f'Give more, or give shape, or use "{simpler}".'
                if tail
                else "Give more, or a mean and a cov."
            )
            what = "peaks over the threshold" if self.years is not None or name == "gpd" else "readings"
            raise InputError(
                f"A {name} fit needs at least {least} {what}, and there are {len(values)}. {fix}"
            )
        if not self.free:
            raise InputError(
                "Every parameter is given, so the sample has nothing to decide. Drop one of the two."
            )
        if (distinct := len(np.unique(values))) < max(len(self.free), 2) + 2 * tail:
            raise InputError(
                f"The readings have only {distinct} different value{'s' * (distinct > 1)}, which cannot show "
                f"the spread of a {name} distribution. Give more digits, or a mean and a cov."
            )
        if self.at_limit and not self.statistical_uncertainty:
            raise InputError(f"{self.at_limit} Give shape, or keep the statistical_uncertainty.")

    @cached_property
    def free(self) -> list[str]:
        return [key for key in (*self.standard.shapes, "location", "scale") if key not in self.known]

    @property
    def size(self) -> int:
        """How many normals its uncertainty takes."""
        return (len(self.free) + (self.years is not None)) * self.statistical_uncertainty

    @cached_property
    def _values(self) -> tuple[Array, Array]:
        return _pooled(np.sort(self.readings.values))

    def _parameters(self, unknowns: Array) -> tuple[Parameters, Any]:
        """And the log of the prior density of these unknowns."""
        standard, rest, values = self.standard, iter(unknowns), self._values[0]
        log_prior: Any = 0.0
        shapes = [self.known[key] if key in self.known else next(rest) for key in standard.shapes]
        for index in (index for index, key in enumerate(standard.shapes) if key not in self.known):
            log_prior = log_prior - 2 * np.log(np.cosh(shapes[index])) * standard.signed
            shapes[index] = np.tanh(shapes[index]) if standard.signed else np.exp(shapes[index])
        location: Any = self.known.get("location")
        scale: Any = self.known.get("scale")
        if len(scores := list(rest)) == 2:
            log_prior = log_prior + scores[1]
            scores = [scores[0] - np.exp(scores[1]), scores[0]]
        places = [standard.quantile(score, *shapes) for score in scores]
        for score, place in zip(scores, places, strict=True):
            log_prior = log_prior - score**2 / 2 - standard.log_density(place, *shapes)
        if scale is None:
            width = places[-1] - (places[0] if location is None else 0.0)
            scale = (values[-1] - (values[0] if location is None else location)) / width
            log_prior = log_prior - len(scores) * np.log(width)
        location = values[-1] - scale * places[-1] if location is None else location
        return Parameters(standard, location, scale, tuple(shapes)), log_prior

    def _log_density(self, unknowns: Array, prior: float) -> Array:
        values, weights = self._values
        with np.errstate(all="ignore"):
            own, log_prior = self._parameters(unknowns)
            total = prior * log_prior - weights.sum() * np.log(own.scale)
            step = max(2**15 // unknowns[0].size, 1)
            for start in range(0, len(values), step):
                some = values[start : start + step].reshape(-1, *[1] * (unknowns.ndim - 1))
                logs = self.standard.log_density((some - own.location) / own.scale, *own.shapes)
                total = total + np.tensordot(weights[start : start + step], logs, 1)
        return np.where(np.isfinite(total), total, -np.inf)

    def _log_posterior(self, unknowns: Array) -> Array:
        return self._log_density(unknowns, 1.0)

    @cached_property
    def _mode(self) -> Array:
        """Of the posterior, from the best of a few starts."""
        shapes = sum(key in self.free for key in self.standard.shapes)
        tried = np.linspace(-1, 1, 5) if self.standard.signed else np.linspace(-9, 11, 21)
        axes = [*[tried] * shapes, np.arange(-1.0, 7.0), np.arange(0.0, 2.6, 0.5)][: len(self.free)]
        starts = np.reshape(np.meshgrid(*axes), (len(axes), -1))
        return highest(self._log_posterior, starts[:, self._log_posterior(starts).argmax()])

    @cached_property
    def _likeliest(self) -> Array:
        return highest(lambda unknowns: self._log_density(unknowns, 0.0), self._mode)

    @cached_property
    def at_limit(self) -> str:
        """A sentence, if the likelihood has no peak within the shapes that are allowed."""
        if self.standard.signed and "shape" in self.free and abs(np.tanh(self._likeliest[0])) > _AT_LIMIT:
            limit = np.sign(self._likeliest[0])
            return f"The readings do not fix the shape: the likeliest is {limit:g} or beyond."
        return ""

    @cached_property
    def best(self) -> Parameters:
        """Those of greatest likelihood, or else of the posterior's mode."""
        own = self._parameters(self._mode if self.at_limit else self._likeliest)[0]
        rate = None if self.years is None else len(self.readings.values) / self.years
        shapes = tuple(map(float, own.shapes))
        return Parameters(self.standard, float(own.location), float(own.scale), shapes, rate=rate)

    @cached_property
    def posterior(self) -> Rosenblatt:
        return Rosenblatt.of(self._log_posterior, self._mode)

    @cached_property
    def long_tailed(self) -> bool:
        """Whether the parameters that the readings leave open give it no variance, or one ruled by a few."""
        if not self.size:
            return False
        far = replace(self.drawn(5.0 * np.hstack([np.eye(self.size), -np.eye(self.size)])), rate=None)
        return bool(not far.moments()[1].max() < 30 * replace(self.best, rate=None).moments()[1])

    def drawn(self, u: Array) -> Parameters:
        """From the posterior, for standard normals as (normal, sample)."""
        with np.errstate(all="ignore"):
            own = self._parameters(self.posterior(u[: len(self.free)]))[0]
        if self.best.rate is None:
            return own
        ninth = 1 / (9 * len(self.readings.values))  # a gamma quantile, after Wilson and Hilferty (1931)
        return replace(own, rate=self.best.rate * np.maximum(1 - ninth + u[-1] * ninth**0.5, 0.1) ** 3)
