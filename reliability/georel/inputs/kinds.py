"""The kinds of input beyond constants and random variables, and the ground that fields cover."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from georel.contract import Array
from georel.errors import InputError
from georel.files.frames import as_rows
from georel.inputs.adapter import Adapter
from georel.inputs.autocorrelation import MODELS
from georel.inputs.distribution import Distribution, MeanAndSpread
from georel.inputs.expressions import Expression, parse
from georel.inputs.statistics import CERTAIN, Statistics
from georel.validation import choice, number, positive, whole

AXES = ("x", "z", "y")
"""The order of a field's axes in memory. The samples come last."""

MOST_LAYERS = 100
STEP = 1e-6
"""The thickness in metres over which a mean table steps from one layer to the next."""
SURFACE = 1e-9
"""The z of the surface in an expression, so that a ratio of stresses has its limit there, and not 0 / 0."""


def by_axis(name: str, lengths: object) -> dict[str, float]:
    if not isinstance(lengths, Mapping):
        raise InputError(f"{name} must name its axes, as in {{ z = 1.5, y = 40.0 }}, not be {lengths!r}.")
    for axis in lengths:
        if axis not in AXES:
            raise InputError(f"{name} has no axis {axis!r}. Use x (across), y (along) or z (down).")
    return {axis: positive(f"{name}.{axis}", lengths[axis]) for axis in AXES if axis in lengths}


def check_transformation(cov: object) -> float:
    if not 0 <= (value := number("transformation_cov", cov)) <= 1:
        raise InputError(f"transformation_cov must be from 0 to 1, not {value:g}. 20% is 0.2.")
    return value


@dataclass(frozen=True, eq=False)
class TrendError:
    """A fitted trend's uncertainty: the underlying normal field gains each of `shapes` times N(0, 1)."""

    depths: Array
    shapes: Array


@dataclass(frozen=True, eq=False)
class Measurements:
    """Readings that condition a field. `noise` is their error over the underlying normal field's std."""

    z: Array
    value: Array
    x: Array
    y: Array
    noise: float


@dataclass(frozen=True)
class RandomField:
    """An input that varies in space, with the distribution `marginal` at every point.

    `scale_of_fluctuation` gives Vanmarcke's θ of the underlying normal field along each axis on which
    it varies. `mean` is a table of (depth, mean) that replaces the marginal's own: linear between rows,
    constant beyond them, and a step where a depth is repeated. A cov is then kept at every depth, or a std.
    `notes` become warnings, and each of `doubts` makes every analysis of the field `suspect`. So does its
    use outside `valid_depths`, the top and bottom between which its fitted trend is positive.

    `transformation_cov` is that of one lognormal factor on the whole field, for the error of turning a test's
    readings into strength. `trend_error`, `measurements` and `statistics` come from a fit.
    """

    marginal: Distribution
    scale_of_fluctuation: Mapping[str, float]
    _: KW_ONLY
    correlation: str = "exponential"
    mean: Sequence[tuple[float, float]] | None = None
    trend_error: TrendError | None = None
    measurements: Measurements | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    valid_depths: tuple[float, float] | None = None
    transformation_cov: float = 0.0
    statistics: Statistics = field(default=CERTAIN, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.marginal, Distribution):
            if not Adapter.accepts(self.marginal):
                raise InputError(f"A field's marginal must be a distribution, not {self.marginal!r}.")
            object.__setattr__(self, "marginal", Adapter(self.marginal))
        scales = by_axis("scale_of_fluctuation", self.scale_of_fluctuation)
        object.__setattr__(self, "scale_of_fluctuation", scales)
        choice("correlation", self.correlation, list(MODELS))
        check_transformation(self.transformation_cov)
        if not isinstance(self.doubts, list | tuple) or not all(isinstance(d, str) for d in self.doubts):
            raise InputError(f"doubts must be a list of sentences, not {self.doubts!r}.")
        object.__setattr__(self, "doubts", tuple(filter(str.strip, self.doubts)))
        if (valid := self.valid_depths) is not None:
            if not isinstance(valid, list | tuple) or len(valid) != 2:
                raise InputError(
                    f"valid_depths must be a top and a bottom, as in [2.0, 15.0], not {valid!r}."
                )
            object.__setattr__(self, "valid_depths", tuple(number("valid_depths", depth) for depth in valid))
        if self.mean is not None:
            object.__setattr__(self, "mean", mean_table(self.mean))
            for _, value in self.mean:
                self.marginal.with_mean(value)
        elif not scales:
            raise InputError("scale_of_fluctuation must name at least one of x, y and z.")
        if self.measurements is not None and not isinstance(self.marginal, MeanAndSpread):
            raise InputError("Only a distribution given by its mean can be conditioned on measurements.")

    @cached_property
    def profile(self) -> tuple[Array, Array] | None:
        """The mean table with strictly rising depths: a step becomes a very short ramp above its depth."""
        if self.mean is None:
            return None
        depths, values = np.array(self.mean, dtype=float).T
        depths[:-1] -= STEP * (np.diff(depths) == 0)
        return depths, values

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What has been worked out from its measurements, for every grid that it is drawn on."""
        return {}

    @cached_property
    def nested(self) -> list[tuple[float, dict[str, float]]]:
        """Each nested structure's usual share of the variance, and its θ by axis."""
        scales, own = self.scale_of_fluctuation, self.statistics
        return [
            (float(share), {axis: theta * ratios[axis != "z"] for axis, theta in scales.items()})
            for share, ratios in zip(own.usual[0], own.structures, strict=True)
        ]

    def trend_at(self, z: Any) -> Array:
        """The shapes of the trend's error at depths `z`, along a last axis."""
        if (error := self.trend_error) is None:
            return np.empty((*np.shape(z), 0))
        return np.stack([np.interp(z, error.depths, shape) for shape in error.shapes], axis=-1)

    def mean_at(self, z: Any) -> Array | None:
        return None if self.profile is None else np.asarray(np.interp(z, *self.profile))


def yearly(given: Any) -> Any:
    """The same distribution or field, drawn afresh in each year of a service life.

    It serves for those of SciPy and chaospy, which have no `yearly` of their own.
    """
    if isinstance(given, RandomField):
        return replace(given, marginal=yearly(given.marginal))
    if isinstance(given, type) or not (isinstance(given, Distribution) or Adapter.accepts(given)):
        raise InputError(f"yearly takes a distribution or a field, not {given!r}.")
    return replace(given, yearly=True) if isinstance(given, Distribution) else Adapter(given, yearly=True)


def mean_table(rows: Any) -> tuple[tuple[float, float], ...]:
    """Checked (depth, mean) rows."""
    try:
        pairs = [(depth, value) for depth, value in as_rows(rows)]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError("A mean table must be rows of depth and value, as in [[0, 3.0], [10, 10.0]].")
    table = tuple((number("A depth", depth), number("A mean", value)) for depth, value in pairs)
    depths = np.array([depth for depth, _ in table])
    if depths[0] < 0 or (np.diff(depths) < 0).any() or (depths[2:] == depths[:-2]).any():
        raise InputError("A mean table's depths must rise from 0 or more. Give a depth twice for a step.")
    return table


@dataclass(frozen=True)
class Derived:
    """An input computed from others. Arithmetic on a field over x or z gives a field.

    `x`, `y` and `z` stand for the position, unless an input has that name.
    """

    expression: str
    formula: Expression = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "formula", parse(self.expression))


@dataclass(frozen=True)
class Layered:
    """Ground in `layers`, from the top down, that meet at the depths `boundaries` below the surface.

    Each layer and boundary is a number, or the name of an input. A layer reaches down to its own boundary
    from the deepest one before it, so it is absent where those cross. z is always measured from the surface.
    """

    layers: Sequence[str | float]
    boundaries: Sequence[str | float]

    def __post_init__(self) -> None:
        for key in ("layers", "boundaries"):
            given = getattr(self, key)
            if not isinstance(given, list | tuple | np.ndarray) or len(given) > MOST_LAYERS:
                raise InputError(f"{key} must be a list of up to {MOST_LAYERS} numbers or names of inputs.")
            for item in given:
                if not isinstance(item, str | Real):
                    raise InputError(f"{key} takes numbers and names: make {item!r} an input, and name it.")
            parts = tuple(item if isinstance(item, str) else number(f"Each of {key}", item) for item in given)
            object.__setattr__(self, key, parts)
        if len(self.layers) < 2 or len(self.boundaries) != len(self.layers) - 1:
            raise InputError(
                f"Give two layers or more, and one boundary fewer, not {len(self.layers)} and "
                f"{len(self.boundaries)}. The first layer starts at the surface, and the last has no bottom."
            )
        depths = [depth for depth in self.boundaries if not isinstance(depth, str)]
        if depths != sorted(depths) or min(depths, default=0.0) < 0:
            raise InputError("boundaries are depths below the surface, so they must rise from 0 or more.")

    @property
    def formula(self) -> Expression:
        """One that only names the inputs which this is made of."""
        names = [part for part in (*self.layers, *self.boundaries) if isinstance(part, str)]
        return Expression("", (), tuple(dict.fromkeys(names)), frozenset(names))


@dataclass(frozen=True)
class Coordinate:
    """The position along an axis, which the input `user` is the first to use."""

    axis: str
    user: str


def marginal_of(given: Any) -> Any:
    """A field's marginal, and any other input itself."""
    return given.marginal if isinstance(given, RandomField) else given


def formula_of(given: Any) -> Expression | None:
    """What an input takes from the others, if anything."""
    formula = getattr(marginal_of(given), "formula", None)
    return formula if isinstance(formula, Expression) else None


def following(inputs: Mapping[str, Any], axes: str) -> list[str]:
    """The coordinates along these axes, and the inputs that vary with them. `inputs` are in order of use."""
    found: list[str] = []
    for name, given in inputs.items():
        formula = formula_of(given)
        if given.axis in axes if isinstance(given, Coordinate) else formula and formula.bare & {*found}:
            found.append(name)
    return found


@dataclass(frozen=True)
class Domain:
    """The ground that fields cover: z from 0 to `depth`, x within `width` / 2 of 0, y from 0 to `length`.

    The length is cut into `sections`, each checked at its centre. `spacing` overrides the grid along x or z.
    With an `averaging_length`, a section reads each field averaged over that much of y about its centre.
    """

    depth: float | None = None
    width: float | None = None
    length: float | None = None
    sections: int | None = None
    spacing: Mapping[str, float] = field(default_factory=dict)
    averaging_length: float | None = None

    def __post_init__(self) -> None:
        for name in ("depth", "width", "length", "averaging_length"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.length and (self.averaging_length or 0.0) > self.length:
            raise InputError(
                f"averaging_length ({self.averaging_length:g}) is that of one slip or one caisson, so it "
                f"cannot exceed the structure's length ({self.length:g}). Shorten it, or leave length out."
            )
        if self.sections is not None:
            object.__setattr__(self, "sections", whole("sections", self.sections))
            if self.length is None and self.sections > 1:
                raise InputError("sections needs a length to divide. Give length too.")
        object.__setattr__(self, "spacing", by_axis("spacing", self.spacing))
        if "y" in self.spacing:
            raise InputError("spacing has no y: the grid along the structure is set by sections.")
