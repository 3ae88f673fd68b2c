"""The inputs that a field brings with it: its statistical and its transformation uncertainty.

Each is an input of its own, so that every method samples it and every sensitivity has a share for it. They
are the sources of uncertainty that Phoon and Kulhawy (1999) tell from the soil's own variability.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from georel.contract import Array
from georel.inputs.families import LogNormal
from georel.inputs.kinds import Domain, Layered, RandomField


@dataclass(frozen=True, eq=False)
class StatisticalError:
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

    def value(self, u: Array) -> Array:
        """The one number that stands for it: the true median over the fitted one, where it is best known."""
        if (error := self.field.trend_error) is None:
            return np.ones(u.shape[1])
        best = (error.shapes**2).sum(axis=0).argmin()
        shift, mean = error.shapes[:, best] @ self.weights(u)[1], self.field.mean_at(error.depths[best])
        true, fitted = (self.field.marginal.from_normal(own, mean) for own in (shift, 0 * shift))
        return np.asarray(np.divide(true, fitted, out=np.ones(len(true)), where=fitted != 0))

    def nominal_value(self) -> float:
        return 1.0


class Uncertainties(NamedTuple):
    """The names of one field's two further inputs. One that it does not have is empty."""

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


def with_uncertainties(
    inputs: Mapping[str, Any], domain: Domain
) -> tuple[dict[str, Any], dict[str, Uncertainties]]:
    """The inputs with those that the fields bring, and by field the names of those."""

    def unused(name: str) -> str:
        return unused(name + "_") if name in inputs else name

    found, names = dict[str, Any](), {}
    for name, given in inputs.items():
        found[name] = given
        if not isinstance(given, RandomField):
            continue
        if domain.length and (along := given.statistics.along):
            scales = {"y": along, **given.scale_of_fluctuation}
            note = f"The holes give no θy, so {along:.3g} m is taken along the structure. Give it if known."
            found[name] = given = replace(given, scale_of_fluctuation=scales, notes=(*given.notes, note))
        statistics = transformation = ""
        if (error := StatisticalError(given)).size:
            found[statistics := unused(f"{name}_statistics")] = error
        if given.transformation_cov:
            transformation = unused(f"{_sharing(name, inputs)}_transformation")
            found[transformation] = LogNormal(mean=1.0, cov=given.transformation_cov)
        names[name] = Uncertainties(statistics, transformation)
    return found, names
