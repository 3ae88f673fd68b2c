"""A field's values in some samples: the soil's own scatter, joined to the errors of its statistics and test.

    value = T F⁻¹(Φ(m + Σ aᵢ Rᵢ + Σ bⱼ fⱼ))

F is the marginal and m the kriged mean. R is a nested structure, or its error of kriging, and f is a shape of
the trend's error. The weights a and b come from the statistical error, and T is the transformation's factor.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from georel.contract import Array, Value
from georel.fields.averaging import averaged
from georel.fields.conditioning import Rows
from georel.fields.reading import GridField
from georel.fields.source import CONTRAST, Source, at_section, centre_of
from georel.inputs.conditional import Conditional
from georel.inputs.kinds import RandomField


@dataclass(frozen=True, eq=False)
class FieldSamples:
    """`normals` are by form, at `section` or at them all. `weights` are a and b, and `factor` is T.

    `mixing` lists the sources that the field's normals are made of, each with its weight. Where a section
    averages the field along y, `correction` is the κ of `averaging`.
    """

    field: RandomField
    source: Source
    mixing: Sequence[tuple[Source, float]]
    normals: Mapping[str, Array]
    section: int | None
    weights: tuple[Array, Array] | None
    factor: Array | None
    correction: float | None = None

    @cached_property
    def within(self) -> Array:
        """By sample, the std of the normal field within a section's average."""
        count = self.normals[""].shape[-1]
        if self.correction is None:
            return np.zeros(count)
        variances = self.source.rotation[0][:, None] ** 2 if self.weights is None else self.weights[0] ** 2
        whole, lost = variances.sum(axis=0), np.zeros(count)
        for source, weight in self.mixing:
            own = variances if source is self.source else np.outer(source.rotation[0] ** 2, whole)
            lost += weight**2 * (source.averaged_out @ own)
        return np.asarray(np.sqrt(np.maximum(whole - self.correction**2 * (whole - lost), 0)))

    def _centre(self, form: str) -> Array:
        return at_section(self.source.centre[form], self.section)

    @cached_property
    def scatter(self) -> Array:
        """Σ a R, at the nodes."""
        return self._scatter("")

    def _scatter(self, form: str) -> Array:
        usual = (
            self.normals[form] - self._centre(form)[..., :1]
            if self.source.conditioning
            else self.normals[form]
        )
        if self.weights is None:
            return usual if self.correction is None else self.correction * usual
        first, *second = (self.correction or 1.0) * self.source.rotation @ self.weights[0]
        return np.asarray(
            first * usual + second[0] * self.normals[CONTRAST + form] if second else first * usual
        )

    def scores(self, form: str = "") -> Array:
        """The underlying normal field."""
        if self.weights is None and self.correction is None:
            return self.normals[form]
        scatter = self._scatter(form) if form else self.scatter
        return np.asarray(scatter + self._centre(form) @ self._on_centre) if self.source.centre else scatter

    @property
    def _on_centre(self) -> Array:
        """The weights of the mean and of the shapes, as (column, sample)."""
        ones = np.ones((1, self.normals[""].shape[-1]))
        return ones if self.weights is None else np.vstack([ones, self.weights[1]])

    def values(self, scores: Array, z: Any, samples: Any = slice(None)) -> Array:
        """In the field's own unit. `samples` says which one each entry of the last axis belongs to."""
        if isinstance(marginal := self.field.marginal, Conditional):
            return scores  # its parameters follow other inputs, which are not known here
        within = 0.0 if self.correction is None else self.within[samples]
        values = averaged(marginal, scores, within, self.field.mean_at(z))
        return values if self.factor is None else values * self.factor[samples]

    def at_points(self, scatter: GridField, z: Value, x: Value) -> Array:
        """Between the nodes: the straight line through the `scatter`, scaled back to its whole variance."""
        straight, count = scatter.interpolated(z, x), self.normals[""].shape[-1]
        sections, samples = np.divmod(np.arange(len(scatter.columns)), count)
        shares = 1.0 if self.weights is None else self.weights[0][:, samples] ** 2
        kriged = None
        if given := self.source.conditioning:
            found = given.by_neighbourhood(self._kriged, x, z, sections + (self.section or 0))
            whole, kept, kriged = found[0], found[1], np.moveaxis(found[2:], 0, -1)
        else:
            whole, kept = 1.0, 0.0
            for source, weight in self.mixing:
                own = shares / np.sum(shares, axis=0) if source is self.source else source.rotation[0] ** 2
                for share, part in zip(np.atleast_1d(own), source.structures, strict=False):
                    between = part.kept_between_nodes(scatter.x, x) * part.kept_between_nodes(scatter.z, z)
                    kept = kept + weight**2 * share * between
        scores = straight * np.sqrt(whole / kept)
        if self.source.centre:
            centre = centre_of(self.field.trend_at(z), kriged)
            scores = scores + (centre * self._on_centre[:, samples].T).sum(axis=-1)
        return self.values(scores, z, samples)

    def _kriged(self, number: int, x: Array, z: Array, section: Rows) -> Array:
        """In one neighbourhood: the two variances of `between_nodes`, and then the kriged means."""
        given = self.source.conditioning
        assert given is not None
        y = given.krigings[number].nodes["y"][section]
        means = given.neighbourhoods[number].mean(x, z, y, given.length)
        return np.vstack([given.krigings[number].between_nodes(x, z, section), means.T])
