"""A cross-section as the arrays that the kernels read.

A field becomes a table of its means over cells, which is straight between their middles. That is exact for a
mean profile of lines and steps, since the cells are cut at its corners. The boundaries of a layered input
become lines, like the tops of the strata.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from georel.contract import Array, Field, as_field
from softground.cross_section import CrossSection, Line, Stratum
from softground.method_of_slices import arrays as a
from softground.polylines import crossings, heights, joined, polyline, stacked
from softground.profile import Soil, corners_of, distinct, varies

ROWS, COLUMNS = 112, 72
"""Of the cells, at a resolution of 1. With no columns there are three times the rows."""
_LEVELS = 24
"""Those that the search tries in a field."""
_THIN = 1e-5
_DRY = -1e9
_LOADED_DEPTH = 1.0


def properties(stratum: Stratum) -> list[Soil]:
    """In the order of `arrays`."""
    strength = stratum.cohesion if stratum.drained else 0.0 if stratum.su is None else stratum.su
    own = [stratum.unit_weight, strength, stratum.su_gradient]
    own += [0.0 if stratum.friction_angle is None else stratum.friction_angle, stratum.ru]
    own += vars(stratum.shansep).values() if stratum.shansep else [0.0] * 4
    return [*own, *(vars(stratum.anisotropy).values() if stratum.anisotropy else [1.0] * 2)]


def _leaves(field: Field) -> Iterator[Field]:
    """Every layer and every boundary of it."""
    layers, bases = field.layering
    yield from bases
    yield from (leaf for layer in layers for leaf in _leaves(layer)) if bases else layers


class Packing:
    """`sections` is the outcome. `tops` and `datums` give each stratum's among its lines."""

    def __init__(self, section: CrossSection, resolution: int) -> None:
        self.section, self.resolution = section, resolution
        self.surface = polyline(section.surface)
        self.left, self.right = self.surface[0][:, :1], self.surface[0][:, -1:]
        self.soils = [properties(stratum) for stratum in section.strata]
        self.fields = [leaf for own in self.soils for f in own if isinstance(f, Field) for leaf in _leaves(f)]

    @cached_property
    def columns(self) -> Array:
        """Their edges."""
        return self.left + (self.right - self.left) * np.linspace(0, 1, COLUMNS * self.resolution + 1)

    @cached_property
    def x(self) -> Array:
        """The stations: wherever any line bends, or a load ends."""
        s = self.section
        lines = [s.base, s.datum, s.phreatic_line, s.water_level, *(own.pressure for own in s.surcharges)]
        lines += [line for own in s.strata for line in (own.top, own.top_offset, own.datum)]
        parts = [self.surface[0], *(polyline(line)[0] for line in lines if isinstance(line, Sequence))]
        parts += [stacked(own.x) for own in s.surcharges]
        dipping = any(isinstance(own, Field) and own.dips for soil in self.soils for own in soil)
        if dipping or varies("x", *(line for line in lines if isinstance(line, Field))):
            parts.append((self.columns[:, 1:] + self.columns[:, :-1]) / 2)
        x = np.sort(np.clip(joined(parts), self.left, self.right), axis=1)
        return np.unique(x)[None] if len(x) == 1 else x

    def at_stations(self, line: Line, x: Array | None = None) -> Array:
        x = self.x if x is None else x
        if isinstance(line, Sequence):
            return heights(x, polyline(line))
        if not varies("x", line):
            return stacked([line.at() if isinstance(line, Field) else line]) + 0 * x
        middles = (self.columns[:, 1:] + self.columns[:, :-1]) / 2
        return heights(x, (middles, self._cells(as_field(line), np.array([[0.0, _THIN]]))[:, :, 0]))

    def _cells(self, field: Field, z: Array) -> Array:
        """Means as (sample, column, row)."""
        x = self.columns if "x" in field.axes else np.array([[0.0, _THIN]])
        if len(x) == len(z) == 1:
            means = field.cells(z[0], x[0])
        elif "x" in field.axes:
            means = field.cells(z.T, x.T)
        else:
            means = field.average(z=(z.T[:-1], z.T[1:]))
        return np.moveaxis(np.reshape(means, (x.shape[1] - 1, z.shape[1] - 1, -1)), -1, 0)

    @cached_property
    def first_lines(self) -> list[Array]:
        """Down to the top of the last stratum."""
        s, ground = self.section, heights(self.x, self.surface)
        water = self.at_stations(_DRY if s.water_level is None else s.water_level)
        head = water if s.phreatic_line is None else self.at_stations(s.phreatic_line)
        tops = [(own.top, own.top_offset) for own in s.strata[1:] if own.top is not None]
        levels = [self.at_stations(top) + self.at_stations(offset) for top, offset in tops]
        return [ground, np.minimum(self.at_stations(s.base), ground), head, water, *levels]

    @cached_property
    def lowest_ground(self) -> Array:
        return np.asarray(self.surface[1].min(axis=1, keepdims=True) + 0 * self.x)

    @cached_property
    def datums(self) -> list[Array]:
        """By stratum. Those that share one get the same array."""
        lines = [self.section.datum_of(own) for own in self.section.strata]
        found = {id(own): self.lowest_ground if own is None else self.at_stations(own) for own in lines}
        return [found[id(own)] for own in lines]

    @cached_property
    def even_rows(self) -> Array:
        """Edges down to the base, which widen as the slips that reach them do."""
        reading = [datum for datum, soil in zip(self.datums, self.soils, strict=True) if varies("z", *soil)]
        below = [(datum - self.first_lines[a.BASE]).max(axis=1) for datum in reading]
        depth = np.maximum(stacked(below or [1.0]).max(axis=1, keepdims=True), 1e-3)
        scale = np.maximum(np.ptp(self.surface[1], axis=1, keepdims=True), depth / 20)
        shares = np.linspace(0, 1, ROWS * self.resolution * (1 if varies("x", *self.fields) else 3) + 1)
        return np.asarray(np.minimum(scale * np.expm1(shares * np.log1p(depth / scale)), depth))

    @cached_property
    def rows(self) -> Array:
        """With thin cells at either end, and on either side of each corner."""
        even, corners = self.even_rows, np.add.outer(corners_of(*self.fields), [-_THIN, 0.0, _THIN])
        edges = joined([even, np.append(corners, _THIN)[None], even[:, -1:] - _THIN])
        edges = np.sort(np.clip(edges, 0, even[:, -1:]), axis=1)
        return edges if len(edges) > 1 else edges[:, np.diff(edges[0], prepend=-1) > 1e-8]

    def _layers(self, field: Field, top: Any, bottom: Any) -> Iterator[tuple[Any, Field]]:
        """Each with the depth of its top."""
        layers, bases = field.layering
        if not bases:
            yield top, field
        for layer, base in zip(layers, (*bases, None), strict=True) if bases else ():
            foot = bottom if base is None else np.clip(self.at_stations(base), top, bottom)
            yield from self._layers(layer, top, foot)
            top = foot

    def _soil(self) -> tuple[list[Array], list[list[int]], list[list[int]], list[Any], list[Array]]:
        """The lines down to the last boundary, the strata, the layers, their values and their tables."""
        lines, strata, layers = list(self.first_lines), list[list[int]](), list[list[int]]()
        values, tables, starts = list[Any](), list[Array](), dict[int, int]()
        for soil, datum in zip(self.soils, self.datums, strict=True):
            strata.append([])
            for own in soil:
                strata[-1].append(len(layers))
                parts = list(self._layers(own, -np.inf, np.inf)) if isinstance(own, Field) else [(0.0, own)]
                for number, (top, layer) in enumerate(parts):
                    lines += [datum - top] if number else []
                    columns = COLUMNS * self.resolution if varies("x", layer) else int(varies("z", layer))
                    if columns and id(layer) not in starts:
                        starts[id(layer)] = sum(table.shape[1] for table in tables)
                        means = self._cells(as_field(layer), self.rows)
                        tables.append(means.reshape(len(means), -1))
                    layers.append(
                        [len(lines) - 1, starts.get(id(layer), 0), columns, number < len(parts) - 1]
                    )
                    values.append(0.0 if columns else layer.at() if isinstance(layer, Field) else layer)
        return lines, strata, layers, values, tables

    def _guides(self, boundaries: int, datums: list[int]) -> tuple[Array, int]:
        """The base, the lowest ground, the boundaries, corners and sheets, and then any plain levels."""
        lines = [a.BASE, boundaries, *range(a.FIRST_BOUNDARY, boundaries)]
        sharp: dict[tuple[int, Any], None] = dict.fromkeys((line, -a.LIFT) for line in lines)
        sheets = [
            (boundaries, self.lowest_ground[:, 0] - own.elevation - a.LIFT)
            for own in self.section.reinforcement
        ]
        tabled = set[int]()
        for soil, datum in zip(self.soils, datums, strict=True):
            leaves = [leaf for own in soil if isinstance(own, Field) for leaf in _leaves(own)]
            sharp |= dict.fromkeys((datum, depth - a.LIFT) for depth in distinct(corners_of(*leaves)))
            tabled |= {datum} if varies("z", *leaves) else set()
        stride = self.even_rows.shape[1] // max(_LEVELS // max(len(tabled), 1), 8)
        levels = [(line, own) for line in sorted(tabled) for own in self.even_rows.T[stride:-1:stride]]
        guides = stacked(value for guide in (*sharp, *sheets, *levels) for value in guide)
        return guides.reshape(len(guides), -1, 2), len(sharp) + len(sheets)

    @cached_property
    def pressure(self) -> Array:
        middles = (self.x + np.roll(self.x, -1, axis=1)) / 2
        total = 0 * middles
        for own in self.section.surcharges:
            ends = stacked(own.x)
            inside = (ends[:, :1] < middles) & (middles < ends[:, 1:])
            total = total + inside * self.at_stations(own.pressure, middles)
        return total

    def _numbers(self) -> Array:
        s, crack = self.section, self.section.tension_crack
        least, loaded = (0.0, _LOADED_DEPTH) if s.min_depth is None else (s.min_depth, s.min_depth)
        if s.min_depth is None:
            height = self.surface[1].max(axis=1) - self.first_lines[a.BASE].min(axis=1)
            widths = [np.maximum(own.x[1] - own.x[0], 0.0) / 4 for own in s.surcharges]
            loaded = stacked([loaded, height / 20, *widths]).min(axis=1)
        width, whole = self.columns[:, 1] - self.columns[:, 0], (self.left, self.right)
        numbers = [
            s.water_unit_weight,
            s.seismic_coefficient,
            *(vars(crack).values() if crack else [0.0, 0.0]),
        ]
        numbers += [least, loaded, self.columns[:, 0] + width / 2, width]
        return stacked([*numbers, *(s.entry or whole), *(s.exit or whole)])

    @cached_property
    def given(self) -> Array:
        """Where a circle dips into the ground more than once, the largest body counts."""
        if (given := self.section.given_surface) is None:
            return np.zeros((1, 2, 0))
        if given.points is not None:
            return np.stack(np.broadcast_arrays(*polyline(given.points)), axis=1)
        assert given.centre is not None
        found = crossings(self.surface, given.centre, given.radius)
        middles, (xc, yc, radius) = (
            (found[:, 1:] + found[:, :-1]) / 2,
            stacked([*given.centre, given.radius]).T[..., None],
        )
        depths = heights(middles, self.surface) - yc + np.sqrt(np.maximum(radius**2 - (middles - xc) ** 2, 0))
        sizes = np.nan_to_num(depths * np.diff(found))
        ends = np.take_along_axis(found, sizes.argmax(axis=1)[:, None] + [0, 1], axis=1)
        x = joined([np.where(sizes.max(axis=1, keepdims=True) > 0, ends, np.nan), stacked([np.nan])])
        return np.stack([x, joined([heights(x[:, :2], self.surface), radius])], axis=1)

    @cached_property
    def sections(self) -> a.Sections:
        s, (lines, strata, layers, values, tables) = self.section, self._soil()
        boundaries, own = len(lines), {id(line): line for line in (self.lowest_ground, *self.datums)}
        datums = [boundaries + list(own).index(id(line)) for line in self.datums]
        for row, stratum, datum in zip(strata, s.strata, datums, strict=True):
            kinds = stratum.drained, stratum.shansep, stratum.anisotropy, stratum.placed is not None
            varying = sum(1 << name for name, layer in enumerate(row) if any(layers[layer][a.COLUMNS :]))
            row += [datum, varying, *map(bool, kinds)]
        guides, sharp = self._guides(boundaries, datums)
        pulls = stacked(v for r in s.reinforcement for v in (r.elevation, *r.x, r.force, r.divided_by_fs))
        depths = (self.rows[:, 1:] + self.rows[:, :-1]) / 2 if tables else np.array([[0.0, 1.0]])
        depths[:, 0] = 0.0
        floats = [
            self.x,
            np.stack(np.broadcast_arrays(*lines, *own.values()), axis=2),
            self.pressure,
            np.stack(np.broadcast_arrays(*self.surface), axis=1),
            self._numbers(),
            pulls.reshape(len(pulls), -1, 5),
            self.given,
            stacked(values),
            joined(tables) if tables else np.zeros((1, 0)),
            depths,
            guides,
        ]
        every: list[Any] = [np.require(array, float, ["C", "W"]) for array in floats]
        return a.Sections._make(
            [*every, np.array(strata, np.int64), np.array(layers, np.int64), boundaries, sharp]
        )
