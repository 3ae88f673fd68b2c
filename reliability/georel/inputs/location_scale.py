"""A distribution by its own location, scale and shape, whether those were given or found."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from georel.contract import Array, Value
from georel.errors import first_few
from georel.inputs.distribution import Parametric, listed
from georel.inputs.parameters import Parameters
from georel.inputs.quantile_fit import Stated
from georel.inputs.sample_fit import SampleFit
from georel.validation import number, positive


@dataclass(frozen=True)
class LocationScale(Parametric):
    """What a `family` gives for a `statement` other than a mean and a spread.

    `origin` is the sample's fit, or the quantiles, that it came from. It has been moved to any `new_mean`.
    `notes` become warnings, and each of `doubts` makes every analysis of it `suspect`.
    """

    values: Parameters
    family: Any
    statement: Mapping[str, Any] = field(compare=False)
    origin: SampleFit | Stated | None = field(default=None, compare=False)
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    new_mean: float | None = None

    def __repr__(self) -> str:
        return f"<{self.words}>"

    @cached_property
    def standard(self) -> Any:  # type: ignore[override]
        return self.values.standard

    @cached_property
    def parameters(self) -> Parameters:
        return self.moved(self.values, self.new_mean)

    @cached_property
    def given(self) -> dict[str, Any]:
        return self.parameters.keys

    @property
    def location(self) -> float:
        return float(self.parameters.location)

    @property
    def scale(self) -> float:
        return float(self.parameters.scale)

    @property
    def shape(self) -> float | None:
        return float(self.parameters.shapes[0]) if self.parameters.shapes else None

    @property
    def mean(self) -> float:
        return self.moments[0]

    @property
    def std(self) -> float:
        return self.moments[1]

    @property
    def fit(self) -> SampleFit | None:
        return self.origin if isinstance(self.origin, SampleFit) else None

    @property
    def maxima(self) -> bool:
        return self.standard.maxima or self.values.rate is not None or "return_values" in self.statement

    @property
    def words(self) -> str:
        given = {key: own for key, own in self.given.items() if own or key != "location"}
        if "threshold" in self.statement:
            given = {"threshold": given.pop("location", 0.0), **given}
        found, origin = f"{self.standard.name}, {listed(given)}", self.origin
        if not self.maxima and self.standard.name != "normal" and np.isfinite(self.std):
            found += f" (mean {self.mean:.4g}, std {self.std:.3g})"
        if isinstance(origin, SampleFit):
            source = f" in {origin.readings.source}" * bool(origin.readings.source)
            what = "readings" if origin.years is None else f"peaks of {origin.years:.3g} years"
            found += f", fitted to {len(origin.readings.values):,} {what}{source}"
            found += ", and taken as certain" * (not origin.statistical_uncertainty)
        elif origin:
            each = [f"{origin.words(index)} {value:g}" for index, value in enumerate(origin.values)]
            found += f", from the {first_few(each, 6, ' and the ')}"
        return found + ("" if self.new_mean is None else f", moved to a mean of {self.new_mean:.4g}")

    @cached_property
    def keeps_cov(self) -> bool:
        """One that starts at 0 is scaled to another mean, and any other is shifted."""
        return bool(self.standard.starts and self.values.location == 0)

    @cached_property
    def _whole_mean(self) -> float:
        """Before any truncation."""
        return float(replace(self.values, lower=None, upper=None).moments()[0])

    def moved(self, own: Parameters, mean: Value | None) -> Parameters:
        """Its own parameters, or a draw of them, moved as it would be to have this mean."""
        if mean is None:
            return own
        if self.keeps_cov:
            return replace(own, scale=own.scale * (mean / self._whole_mean))
        return replace(own, location=own.location + (mean - self._whole_mean))

    def from_normal(self, u: Array, mean: Value | None = None) -> Array:
        return super().from_normal(u) if mean is None else self.moved(self.values, mean).quantile(u)

    def _expectation(self, mean: Array) -> Array:
        return np.asarray(self.moved(self.values, mean).moments()[0])

    def with_mean(self, mean: float) -> Self:
        """A stated nominal value keeps its place in the distribution when the mean moves."""
        mean, nominal = (positive if self.keeps_cov else number)("mean", mean), self.nominal
        if nominal is not None:
            before = self._whole_mean if self.new_mean is None else self.new_mean
            nominal = nominal * mean / before if self.keeps_cov else nominal + mean - before
        return replace(self, new_mean=mean, nominal=nominal)
