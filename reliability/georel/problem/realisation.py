"""From standard normals to the values that a model is called with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from scipy.special import ndtri

from georel.contract import Array, Field, Model, Signature, Value, as_field
from georel.errors import InputError, located
from georel.execution.executor import one_blas_thread
from georel.fields.adaptation import DIGITS, Trace
from georel.fields.averaging import variance_correction
from georel.fields.corners import corners
from georel.fields.grid import Grid
from georel.fields.layers import LayeredField, same_bases
from georel.fields.reading import GridField, Line
from georel.fields.samples import FieldSamples
from georel.fields.source import FORMS, POINTS, Source, at_section
from georel.fields.space import Space
from georel.fields.structure import Structure
from georel.inputs import nataf
from georel.inputs.bias import BiasFit
from georel.inputs.conditional import Conditional
from georel.inputs.distribution import Distribution
from georel.inputs.kinds import Coordinate, Derived, Layered, RandomField, formula_of, marginal_of
from georel.inputs.uncertainties import FieldError, FittedParameter, StatisticalError, Uncertainties
from georel.problem import derivation
from georel.problem.derivation import MEAN, SCORE, Formula
from georel.problem.signature import External

Change = Callable[[str, int, Any], Any]
"""From an input's name, a section and its nominal value there to another value, as a partial factor gives."""


def plain(value: Any) -> Any:
    """One sample's value as a plain number. A field gives its value at the surface."""
    value = value.at(z=0.0) if isinstance(value, Field) else value
    return value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value


def space_of(given: Mapping[str, Any], grid: Grid, groups: tuple[nataf.Group, ...], model: Model) -> Space:
    fields = {name: value for name, value in given.items() if isinstance(value, RandomField)}
    across = {name for name, field in fields.items() if "x" in field.scale_of_fluctuation}
    across |= {name for group in groups if across & set(group.names) for name in group.names}
    sources = {}
    for name, value in given.items():
        if isinstance(value, RandomField):
            with one_blas_thread:
                sources[name] = Source.of(name, value, grid, name in across)
        elif isinstance(value, Distribution | BiasFit | StatisticalError):
            sources[name] = Source(
                (Structure(),) * (value.size if isinstance(value, StatisticalError) else 1)
            )
    return Space(sources, groups, isinstance(model.function, External))


@dataclass(frozen=True, eq=False)
class Inputs:
    """A problem's inputs on their grid. The model sees one row for each section of each sample.

    `given` holds the inputs that fits bring with them too, and `uncertainties` their names by fitted input.
    It also holds each coordinate that an expression uses.
    """

    given: Mapping[str, Any]
    model: Model
    signature: Signature
    grid: Grid
    space: Space
    uncertainties: Mapping[str, Uncertainties]
    depth: float | None = None
    trace: Trace | None = None

    def on(self, grid: Grid) -> "Inputs":
        """The same inputs on another grid."""
        return replace(self, grid=grid, space=space_of(self.given, grid, self.space.groups, self.model))

    @property
    def sections(self) -> int:
        return len(self.grid["y"])

    @cached_property
    def fields(self) -> dict[str, RandomField]:
        return {name: value for name, value in self.given.items() if isinstance(value, RandomField)}

    @cached_property
    def measured_depths(self) -> Array:
        """Of the readings that condition any field which varies with depth."""
        sources = (own for own in self.space.sources.values() if "z" in own.thetas)
        return np.unique(np.concatenate([[], *(s.conditioning.depths for s in sources if s.conditioning)]))

    @cached_property
    def brought(self) -> set[str]:
        """The inputs that fits bring with them. They reach the model only through the fitted inputs."""
        parameters = {name for name, own in self.given.items() if isinstance(own, FittedParameter)}
        return parameters | {name for names in self.uncertainties.values() for name in names if name}

    @cached_property
    def coordinates(self) -> set[str]:
        """Those of x, y and z that stand for the position."""
        return {name for name, own in self.given.items() if isinstance(own, Coordinate)}

    @cached_property
    def conditionals(self) -> dict[str, Conditional]:
        """The random inputs whose parameters follow other inputs."""
        marginals = {name: marginal_of(own) for name, own in self.given.items()}
        return {name: own for name, own in marginals.items() if isinstance(own, Conditional)}

    @cached_property
    def layered(self) -> dict[str, Layered]:
        return {name: value for name, value in self.given.items() if isinstance(value, Layered)}

    @cached_property
    def places(self) -> Mapping[str, Array]:
        """Where the inputs are shown: at the nodes, with depths for layers even if no field has any."""
        if len(self.grid["z"]) > 1 or not self.layered:
            return self.grid.nodes
        deepest = max(np.max(depth) for name in self.layered for depth in self.nominal[name].boundaries)
        return {**self.grid.nodes, "z": np.linspace(0, self.depth or max(2 * deepest, 1.0), 101)}

    @cached_property
    def used(self) -> set[str]:
        """The inputs that the model takes, or that others are derived from."""
        formulas = filter(None, map(formula_of, self.given.values()))
        taken = self.given if self.signature.takes_any else self.signature.names
        used = {*taken, *(name for formula in formulas for name in formula.names)}
        return used | {own for name in used for own in self.uncertainties.get(name, ()) if own}

    @cached_property
    def missed(self) -> set[str]:
        """The fields that have been read where the grid has no nodes."""
        return set()

    @cached_property
    def _corners(self) -> dict[str, tuple[float, ...]]:
        return corners(self.given, self.grid.bends["z"])

    def _line(self, name: str, axis: str, count: int) -> Line:
        grid, regular = self.grid, self.grid.regular[axis]
        served = None if axis in grid.whole else grid.read.get(axis)
        bounds = (regular[0], regular[-1]) if count > 1 else (-np.inf, np.inf)
        return Line(name, axis, grid[axis][:count], bounds, served, self.missed)

    def _grid_field(self, name: str, values: Array, rows: int, point: Any = None) -> GridField:
        across, down = self._line(name, "x", values.shape[0]), self._line(name, "z", values.shape[1])
        values = values.reshape(*values.shape[:2], -1)
        columns = np.arange(rows) if values.shape[2] == rows else np.arange(rows) % values.shape[2]
        return GridField(across, down, values, columns, point, self.trace, self._corners[name])

    def values(
        self,
        normals: Mapping[str, Array],
        count: int,
        section: int | None = None,
        held: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Every input for `count` samples, at all sections one after the other, or at just one.

        The inputs in `held` have those values instead, and what is derived from them follows.
        """
        sections = self.sections if section is None else 1
        values = {name: np.float64(v) if isinstance(v, float) else v for name, v in (held or {}).items()}
        for name, given in self.given.items():
            if name in values:
                continue
            if isinstance(given, Coordinate):
                values[name] = self._coordinate(name, count, section)
            elif name not in normals:
                values[name] = self._dependent(name, values, sections * count)
            elif isinstance(given, StatisticalError):
                for own, found in given.values(name, normals[name][:, 0, 0]).items():
                    values.setdefault(own, np.tile(found, sections))
            elif isinstance(given, BiasFit):
                values[name] = given.from_normal(normals[name][0, 0, 0], given.formula(values), sections)
            else:
                values[name] = self._random(name, normals, count, section, values)
        return values

    def _coordinate(self, axis: str, count: int, section: int | None) -> Any:
        if axis == "y":
            return np.repeat(self.grid["y"] if section is None else self.grid["y"][section], count)
        nodes = derivation.position(axis, self.grid["z"][None, :, None], self.grid["x"][:, None, None])
        rows = count * (self.sections if section is None else 1)
        return self._by_position(axis, nodes, rows, partial(derivation.position, axis))

    def _by_position(
        self, name: str, nodes: Array, rows: int, at: Callable[[Value, Value], Any]
    ) -> GridField:
        """A field that is the same in every sample, and is known exactly `at` any z and x."""
        field = self._grid_field(name, nodes, rows)
        return replace(field, point=partial(derivation.exactly, field, at))

    @cached_property
    def _corrections(self) -> dict[str, float]:
        """The κ of `averaging`, for each field that a section averages along y."""
        found = {}
        for name in self.fields:
            parts = [(self.space.sources[other], weight**2) for other, weight in self.space.mixing[name]]
            if any(own.averaged_out.any() for own, _ in parts):
                along = partial(_correlation_along, parts)
                found[name] = variance_correction(self.marginal(name), along, self.grid.averaging_length)
        return found

    def samples_of(self, name: str, normals: Mapping[str, Array], section: int | None) -> FieldSamples:
        """One field, with its uncertainties."""
        (statistics, factor), sources = self.uncertainties[name], self.space.sources
        error = self.given.get(statistics)
        return FieldSamples(
            self.fields[name],
            sources[name],
            [(sources[other], weight) for other, weight in self.space.mixing[name]],
            {form: at_section(normals[name + form], section) for form in FORMS if name + form in normals},
            section,
            error.weights(normals[statistics][:, 0, 0]) if isinstance(error, FieldError) else None,
            self.given[factor].from_normal(normals[factor][0, 0, 0]) if factor else None,
            self._corrections.get(name),
        )

    def _random(
        self,
        name: str,
        normals: Mapping[str, Array],
        count: int,
        section: int | None,
        values: Mapping[str, Any],
    ) -> Any:
        """A variable or a field, from its normals and from the `values` of the inputs before it."""
        given, rows = self.given[name], count * (self.sections if section is None else 1)
        samples = self.samples_of(name, normals, section) if isinstance(given, RandomField) else None
        if samples:
            nodes = samples.values(samples.scores(), self.grid["z"][:, None, None])
        else:
            nodes = given.from_normal(at_section(normals[name], section))
        own: Any
        if samples and nodes.shape[:2] != (1, 1):
            point = partial(self._point, name, samples, self._grid_field(name, samples.scatter, rows))
            if POINTS in samples.normals and min(nodes.shape[:2]) > 1:
                point = partial(self._scattered, samples, samples.scores(POINTS), rows, point)
            own = self._grid_field(name, nodes, rows, point)
        else:
            own = nodes.ravel() if nodes.size == rows else np.tile(nodes.ravel(), rows // count)
        if name not in self.conditionals:
            return own
        within, factor = (
            (samples.within[0], self.uncertainties[name].transformation) if samples else (0.0, "")
        )
        drawn = partial(derivation.conditional_value, self.conditionals[name], within, factor)
        return self._given_others(name, drawn, own, values, rows)

    def _given_others(
        self, name: str, formula: Formula, score: Any, values: Mapping[str, Any], rows: int
    ) -> Any:
        """A conditional input, which is derived point by point from its own `score` and from the others."""
        bare = {other: values[other] for other in self.conditionals[name].formula.bare} | {SCORE: score}
        if (field := self.fields.get(name)) and (means := field.mean_at(self.grid["z"])) is not None:
            bare[MEAN] = self._by_position(
                name, means[None, :, None], rows, partial(derivation.mean_at, field)
            )
        with located(f"inputs.{name}"):
            return self._derived(name, formula, values, bare, rows)

    def marginal(self, name: str, held: Mapping[str, float] | None = None) -> Distribution:
        """A random input's distribution, at the nominal values of any inputs that it follows.

        Those that are `held` have other values. If they vary with depth, it is that at the middle, or else at
        the first depth that has one.
        """
        if (own := self.conditionals.get(name)) is None:
            return cast(Distribution, marginal_of(self.given[name]))
        values, errors = self.nominal_at(0, held) if held else self.nominal, []
        fields = {other: values[other] for other in own.formula.bare if isinstance(values[other], Field)}
        for z in self.grid.regular["z"][-1] * np.array([0.5, 1.0, 0.25, 0.05, 0.0]):
            try:
                return own.at(values, {other: field.at(z=z) for other, field in fields.items()})
            except InputError as error:
                errors.append(error)
        raise InputError(f"inputs.{name}: with the other inputs at their nominal values, {errors[0]}")

    def from_regular(self, name: str, field: Any) -> Any:
        """One sample of an input on the regular grid, carried to this one."""
        if isinstance(field, LayeredField):
            return replace(field, layers=tuple(self.from_regular(name, own) for own in field.layers))
        if not isinstance(field, GridField):
            return field
        x, z = (
            np.clip(self.grid[line.axis][: None if line.axis in field.axes else 1], *line.bounds)
            for line in (field.x, field.z)
        )
        return self._grid_field(name, field.at(z[:, None], x[:, None, None]), 1, field.at)

    def _scattered(
        self,
        field: FieldSamples,
        scores: Array,
        rows: int,
        elsewhere: Callable[..., Array],
        z: Value,
        x: Value,
    ) -> Array:
        """A field at points: exactly at those that it was drawn at, and otherwise from its nodes."""
        known, wanted = self.grid.points @ [1, 1j], np.round(x, DIGITS) + 1j * np.round(z, DIGITS)
        index = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        drawn, table, every = known[index] == wanted, scores.reshape(len(known), -1), np.arange(rows)
        exact = field.values(table[index, every % table.shape[1]], z, every % scores.shape[-1])
        if drawn.all():
            return exact
        first = (self.grid[axis][0] for axis in "zx")
        return np.where(drawn, exact, elsewhere(*map(partial(np.where, drawn), first, (z, x))))

    def _point(self, name: str, field: FieldSamples, scatter: GridField, z: Value, x: Value) -> Array:
        if self.fields[name].mean is not None and "z" not in scatter.axes:
            self._line(name, "z", len(self.grid["z"])).refuse_outside(np.asarray(z))
        return field.at_points(scatter, z, x)

    def _dependent(self, name: str, values: Mapping[str, Any], rows: int) -> Any:
        given = self.given[name]
        if isinstance(given, Layered):
            layers = tuple(derivation.as_part(name, part, values) for part in given.layers)
            bases = tuple(derivation.as_part(name, part, values) for part in given.boundaries)
            return LayeredField(name, layers, bases, rows)
        if isinstance(given, FittedParameter):
            return np.float64(given.value)
        if not isinstance(given, Derived):
            return np.float64(given) if isinstance(given, float) else given
        bare = {other: values[other] for other in given.formula.names if other in given.formula.bare}
        return self._derived(name, given.formula, values, bare, rows)

    def _derived(
        self, name: str, formula: Formula, values: Mapping[str, Any], bare: Mapping[str, Any], rows: int
    ) -> Any:
        """`bare` holds what each name stands for outside a reading. Layers are worked out one by one."""
        if layered := {other: own for other, own in bare.items() if isinstance(own, LayeredField)}:
            first, *_ = layered.values()
            alike = {other: own for other, own in layered.items() if same_bases(own, first)}
            layers = (
                self._derived(name, formula, values, {**bare, **dict(zip(alike, own, strict=True))}, rows)
                for own in zip(*(field.layers for field in alike.values()), strict=True)
            )
            return LayeredField(name, tuple(map(as_field, layers)), first.bases, rows)
        spatial = {other: own for other, own in bare.items() if isinstance(own, GridField)}
        nodes = formula(values, {**bare, **{other: f.values[..., f.columns] for other, f in spatial.items()}})
        if not spatial:
            return nodes
        return self._grid_field(
            name, nodes, rows, partial(derivation.derived_point, formula, dict(values), bare)
        )

    def _nominal_nodes(self, name: str, marginal: Distribution) -> Array:
        """The mean, or the characteristic quantile, as (x, z, y). Without readings it is the same along y."""
        space, field, source = self.space, self.fields[name], self.space.sources[name]
        mean = None if name in self.conditionals else field.mean_at(self.grid["z"][:, None])
        if marginal.nominal is not None or not source.conditioning:
            varying = {axis for other, _ in space.mixing[name] for axis in space.sources[other].thetas}
            varying |= {"z"} if source.centre else set()
            shape = [len(self.grid[axis]) if axis in varying else 1 for axis in "xz"]
            return np.zeros((*shape, 1)) + marginal.nominal_value(mean)
        centre, spread = source.centre[""][..., 0], np.sqrt(source.variance)
        if marginal.characteristic is not None:
            return marginal.from_normal(centre + spread * ndtri(marginal.characteristic), mean)
        points, weights = np.polynomial.hermite_e.hermegauss(12)
        return np.average([marginal.from_normal(centre + spread * u, mean) for u in points], 0, weights)

    @cached_property
    def _nominal_fields(self) -> dict[str, Array]:
        return {name: self._nominal_nodes(name, own.marginal) for name, own in self.fields.items()}

    @cached_property
    def _mean_fields(self) -> dict[str, Array]:
        marginals = {name: replace(own.marginal, characteristic=None) for name, own in self.fields.items()}
        return {name: self._nominal_nodes(name, own) for name, own in marginals.items()}

    @property
    def nominal_sections(self) -> int:
        """How many sections differ at nominal values: one, unless y is used or a field honours readings."""
        if "y" in self.coordinates:
            return self.sections
        return max((nodes.shape[2] for nodes in self._nominal_fields.values()), default=1)

    @cached_property
    def nominal(self) -> dict[str, Any]:
        """The nominal values at the middle section."""
        return self.nominal_at(self.nominal_sections // 2)

    def nominal_of(self, name: str, section: int, values: Mapping[str, Any] | None = None) -> Any:
        """One random input at its nominal value, as one sample. `values` are those of any that it follows."""
        given = self.given[name]
        if name in self.conditionals:
            return self._conditional_nominal(name, section, values, True)
        if not isinstance(given, RandomField):
            return np.full(1, 1.0 if isinstance(given, BiasFit) else given.nominal_value())
        return self._at_section(name, self._nominal_fields[name], section)

    def mean_of(self, name: str, section: int) -> Any:
        """The same for a field's mean, where its nominal value is a fractile."""
        if name in self.conditionals:
            return self._conditional_nominal(name, section, None, False)
        return self._at_section(name, self._mean_fields[name], section)

    def _conditional_nominal(
        self, name: str, section: int, values: Mapping[str, Any] | None, fractile: bool
    ) -> Any:
        """Like any nominal field, it is known by its nodes alone."""
        score = self._at_section(name, self._nominal_fields.get(name, np.zeros((1, 1, 1))), section)
        nominal = partial(derivation.conditional_nominal, self.conditionals[name], fractile)
        return derivation.by_nodes(
            self._given_others(
                name, nominal, score, self.nominal_at(section) if values is None else values, 1
            )
        )

    def _at_section(self, name: str, nodes: Array, section: int) -> Any:
        nodes = nodes.take([section], axis=2, mode="clip")
        return nodes[0, 0] if nodes.size == 1 else self._grid_field(name, nodes, 1)

    def nominal_at(
        self, section: int, held: Mapping[str, float] | None = None, change: Change | None = None
    ) -> dict[str, Any]:
        """Every input at its nominal value, as one sample, but for those that are `held` at another.

        What is derived from an input follows its `change`.
        """
        values: dict[str, Any] = {name: np.float64(value) for name, value in (held or {}).items()}
        for name in [name for name in self.given if name not in values]:
            if name in self.coordinates:
                own = self._coordinate(name, 1, section)
            elif name in self.space.sources:
                own = self.nominal_of(name, section, values)
            else:
                own = self._dependent(name, values, 1)
            values[name] = change(name, section, own) if change else own
        return values

    @cached_property
    def nominal_numbers(self) -> dict[str, Any]:
        """The nominal values as plain numbers (a field's at the surface), with the model's defaults."""
        numbers = {name: plain(value) for name, value in self.nominal.items()}
        return {**self.signature.defaults, **numbers}

    def arguments(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The model's keyword arguments."""
        signature = self.signature
        names = signature.names
        if signature.takes_any:
            names = tuple(n for n in values if n not in self.brought and n not in self.coordinates)
        arguments = {name: values[name] for name in names if name in values}
        for name in signature.fields:
            value = arguments.get(name, signature.defaults.get(name))
            if value is not None:
                arguments[name] = as_field(value)
        return arguments


def _correlation_along(parts: list[tuple[Source, float]], lags: Array) -> Array:
    return np.asarray(sum(share * source.along(lags) for source, share in parts))
