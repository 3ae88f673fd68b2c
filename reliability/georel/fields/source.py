"""The independent normals that one input owns, and the normal field that they make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from georel.contract import Array
from georel.fields.conditioning import Conditioning, krige
from georel.fields.grid import Grid
from georel.fields.structure import NO_POINTS, Basis, Drawn, Structure
from georel.inputs.autocorrelation import MODELS
from georel.inputs.kinds import RandomField

POINTS, CONTRAST = "/points", "/contrast"
FORMS = ("", POINTS, CONTRAST, CONTRAST + POINTS)
"""What follows an input's name in the keys of its normals.

A field is given at its nodes, and at any scattered points. With two nested structures, it is their sum in
the usual shares, and the contrast is the combination at right angles to that.
"""


def owner(key: str) -> str:
    """The input that a key of the normals belongs to."""
    return key.removesuffix(POINTS).removesuffix(CONTRAST)


def at_section(values: Array, section: int | None) -> Array:
    """Of an array whose third axis runs along the length, if it varies there."""
    return values if section is None or values.shape[2] == 1 else values[:, :, section : section + 1]


def slices(sizes: Sequence[int]) -> list[slice]:
    """One after the other."""
    return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]


@dataclass(frozen=True, eq=False)
class Source:
    """One input's coordinates: those of each of its nested `structures`.

    An input that is a list of normals, as a field's statistical error is, has a plain structure for each.
    `centre` is by form: the kriged mean, and then what the readings leave of each shape of the trend's
    error, along the last axis.
    """

    structures: tuple[Structure, ...] = (Structure(),)
    given: RandomField | None = None
    centre: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, given: RandomField, grid: Grid, scattered: bool) -> "Source":
        """`scattered` says that it is wanted at the grid's points as well as its nodes."""
        points = grid.points if scattered else NO_POINTS
        read = krige(name, given, grid) if given.measurements else None
        structures = (
            Structure.of(thetas, given.correlation, grid, points, read) for _, thetas in given.nested
        )
        places = {"": ((read.nodes if read else grid)["x"][:, None], grid["z"][None])}
        places |= {POINTS: (points[:, :1], points[:, 1:])} if len(points) else {}
        centre = {
            form: centre_of(given.trend_at(z[..., None]), read.mean(x, z) if read else None)
            for form, (x, z) in places.items()
            if read or given.trend_error
        }
        return cls((*structures,), given, centre)

    @property
    def thetas(self) -> Mapping[str, float]:
        return self.given.scale_of_fluctuation if self.given else {}

    @property
    def correlation(self) -> str:
        return self.structures[0].plane.model

    @property
    def conditioning(self) -> Conditioning | None:
        return self.structures[0].conditioning

    @cached_property
    def rows(self) -> list[slice]:
        """Each structure's coordinates."""
        return slices([own.size for own in self.structures])

    @property
    def size(self) -> int:
        return int(self.rows[-1].stop)

    @property
    def terms(self) -> int:
        return sum(own.terms for own in self.structures)

    @property
    def variance_kept(self) -> float:
        return min(prod(each.variance_kept for each in own.expansions) for own in self.structures)

    @cached_property
    def rotation(self) -> Array:
        """From the structures to their usual sum and to the contrast."""
        usual = np.sqrt([share for share, _ in self.given.nested]) if self.given else np.ones(1)
        return np.array([usual, [-usual[-1], usual[0]]][: len(usual)])

    @cached_property
    def averaged_out(self) -> Array:
        """The share of each structure's variance that a section's average along y loses."""
        return np.array([1 - own.reduction for own in self.structures])

    def along(self, lags: Array) -> Array:
        """Its correlation along y."""
        nested = self.given.nested if self.given else [(1.0, {})]
        model = MODELS[self.correlation]
        return np.asarray(sum(share * model(lags / own.get("y", np.inf)) for share, own in nested))

    def normals(self, u: Array) -> dict[str, Array]:
        """By form, as (x, z, y, sample), from this input's own coordinates."""
        if self.given is None:
            return {"": u[:, None, None]}
        pairs = zip(self.structures, self.rows, strict=True)
        return self._forms([own.normals(u[rows]) for own, rows in pairs], None)

    def _forms(self, drawn: Sequence[Drawn], section: int | None) -> dict[str, Array]:
        found: dict[str, Any] = {}
        for form, parts in zip(("", POINTS), zip(*drawn, strict=True), strict=True):
            if parts[0] is None:
                continue
            found[form] = parts[0]
            for name, (first, second) in zip(("", CONTRAST), self.rotation, strict=True) if parts[1:] else ():
                found[name + form] = first * parts[0] + second * parts[1]
            if self.conditioning:
                found[form] += at_section(self.centre[form], section)[..., :1]
        return found

    def expected(self, u: Array, other: "Source") -> Array:
        """The mean of the same input's coordinates on another grid, given these."""
        trios = zip(self.structures, self.rows, other.structures, strict=True)
        return np.concatenate([own.expected(u[rows], there) for own, rows, there in trios])

    @cached_property
    def variance(self) -> Array:
        """Of a conditioned field on the grid (x, z, y), with the trend's error, at the usual statistics.

        It counts the scatter within a section's average too.
        """
        assert self.conditioning is not None
        soil = np.concatenate([own.variance for own in self.conditioning.krigings], axis=2)
        return np.asarray(
            soil + self.rotation[0] ** 2 @ self.averaged_out + (self.centre[""][..., 1:] ** 2).sum(axis=-1)
        )

    def section_basis(self, section: int) -> Basis[dict[str, Array]]:
        if self.given is None:
            return Basis(self.size, np.asarray, np.asarray, self.normals)
        bases = [own.section_basis(section) for own in self.structures]
        parts = list(zip(bases, slices([own.size for own in bases]), self.rows, strict=True))
        return Basis(
            sum(own.size for own in bases),
            lambda v: np.concatenate([own.lift(v[few]) for own, few, _ in parts]),
            lambda u: np.concatenate([own.project(u[every]) for own, _, every in parts]),
            lambda v: self._forms([own.normals(v[few]) for own, few, _ in parts], section),
        )


def centre_of(shapes: Array, kriged: Array | None) -> Array:
    """The mean and the shapes, along the last axis. Where readings pin a field, its trend matters no more."""
    centre = np.concatenate([np.zeros((*shapes.shape[:-1], 1)), shapes], axis=-1)
    return centre if kriged is None else centre + kriged * np.r_[1.0, -np.ones(shapes.shape[-1])]
