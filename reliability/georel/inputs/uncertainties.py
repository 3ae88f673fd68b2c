"""The inputs that a fit brings with it: its statistical and any transformation uncertainty.

Each is an input of its own, so that every method samples it and every sensitivity has a share for it. They
are the sources of uncertainty that Phoon and Kulhawy (1999) tell from the soil's own variability.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from georel.contract import Array
from georel.inputs.conditional import Conditional
from georel.inputs.expressions import Expression, naming
from georel.inputs.families import LogNormal
from georel.inputs.kinds import Domain, Layered, RandomField, marginal_of
from georel.inputs.location_scale import LocationScale
from georel.inputs.sample_fit import SampleFit


class StatisticalError(ABC):
    """What the data leave open about a fit, as a function of a few standard normals."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many normals it takes."""

    @abstractmethod
    def values(self, name: str, u: Array) -> dict[str, Array]:
        """From (normal, sample): a factor that stands for it, under `name`, and any inputs it sets."""

    def nominal_value(self) -> float:
        return 1.0


def _ratio(true: Array, fitted: Array) -> Array:
    return np.asarray(np.divide(true, fitted, out=np.ones(len(true)), where=fitted != 0))


@dataclass(frozen=True, eq=False)
class SampleError(StatisticalError):
    """The error of a distribution's fitted parameters. `names` gives the input that holds each."""

    fit: SampleFit
    names: Mapping[str, str]
    maxima: bool

    @property
    def size(self) -> int:
        return self.fit.size

    def values(self, name: str, u: Array) -> dict[str, Array]:
        """The factor is the true median over the fitted one, or for maxima the same of the 100-year value."""
        drawn, level = self.fit.drawn(u), np.full(u.shape[1], ndtri(0.99 if self.maxima else 0.5))
        with np.errstate(all="ignore"):
            found = {name: _ratio(drawn.quantile(level), self.fit.best.quantile(level[:1]))}
        return found | {own: np.asarray(drawn.keys[key]) for key, own in self.names.items()}


@dataclass(frozen=True)
class FittedParameter:
    """Its nominal `value` is the best fit's. In a sample, the error that `formula` names sets it."""

    value: float
    formula: Expression


@dataclass(frozen=True, eq=False)
class FieldError(StatisticalError):
    """The error of a field's fitted trend, cov and θ. Its normals are the trend's, then the others'."""

    field: RandomField

    @property
    def _shapes(self) -> int:
        return len(self.field.trend_error.shapes) if self.field.trend_error else 0

    @property
    def size(self) -> int:
        return self._shapes + self.field.statistics.size

    def weights(self, u: Array) -> tuple[Array, Array]:
        """From (normal, sample): those of the field's nested structures, and of its trend's shapes."""
        amplitudes, size = self.field.statistics.amplitudes(u[self._shapes :])
        return amplitudes, size * u[: self._shapes]

    def values(self, name: str, u: Array) -> dict[str, Array]:
        """The factor is the true median over the fitted one, where it is best known."""
        if (error := self.field.trend_error) is None:
            return {name: np.ones(u.shape[1])}
        best = (error.shapes**2).sum(axis=0).argmin()
        shift, mean = error.shapes[:, best] @ self.weights(u)[1], self.field.mean_at(error.depths[best])
        return {name: _ratio(*(self.field.marginal.from_normal(own, mean) for own in (shift, 0 * shift)))}


class Uncertainties(NamedTuple):
    """The names of one fit's two further inputs. One that it does not have is empty."""

    statistics: str = ""
    transformation: str = ""


def _sharing(name: str, inputs: Mapping[str, Any]) -> str:
    """Layers with one transformation_cov share one factor, which is named for the layered input."""
    for whole, given in inputs.items():
        if isinstance(given, Layered) and name in given.layers:
            covs = [getattr(inputs.get(str(own)), "transformation_cov", 0) for own in set(given.layers)]
            if len(set(covs) - {0}) == 1 and np.count_nonzero(covs) > 1:
                return whole
    return name


def _on_its_parameters(
    name: str, own: LocationScale, fit: SampleFit, unused: Callable[[str], str]
) -> tuple[dict[str, Any], Conditional]:
    """The inputs that a sample's fit brings, with its error first, and its distribution given those."""
    keys, error = own.values.keys, unused(f"{name}_statistics")
    names = {key: unused(f"{name}_{key}") for key in keys if key in (*fit.free, "rate")}
    brought: dict[str, Any] = {error: SampleError(fit, names, own.maxima)}
    brought |= {names[key]: FittedParameter(float(keys[key]), naming(error)) for key in names}
    statement = keys | {key: naming(held) for key, held in names.items()}
    return brought, Conditional(own.family, statement, own, **own.options)


def with_uncertainties(
    inputs: Mapping[str, Any], domain: Domain
) -> tuple[dict[str, Any], dict[str, Uncertainties]]:
    """The inputs with those that the fits bring, and by fitted input the names of those."""

    def unused(name: str) -> str:
        return unused(name + "_") if name in inputs else name

    found, names = dict[str, Any](), {}
    for name, given in inputs.items():
        found[name], statistics, transformation = given, "", ""
        if isinstance(own := marginal_of(given), LocationScale) and own.fit and own.fit.size:
            brought, conditional = _on_its_parameters(name, own, own.fit, unused)
            given = replace(given, marginal=conditional) if isinstance(given, RandomField) else conditional
            found, statistics = found | {name: given} | brought, next(iter(brought))
            names[name] = Uncertainties(statistics)
        if not isinstance(given, RandomField):
            continue
        if (domain.length or domain.averaging_length) and (along := given.statistics.along):
            scales = {"y": along, **given.scale_of_fluctuation}
            note = f"The holes give no θy, so {along:.3g} m is taken along the structure. Give it if known."
            found[name] = given = replace(given, scale_of_fluctuation=scales, notes=(*given.notes, note))
        if (error := FieldError(given)).size:
            found[statistics := unused(f"{name}_statistics")] = error
        if given.transformation_cov:
            transformation = unused(f"{_sharing(name, inputs)}_transformation")
            found[transformation] = LogNormal(mean=1.0, cov=given.transformation_cov)
        names[name] = Uncertainties(statistics, transformation)
    return found, names
