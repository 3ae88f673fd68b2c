"""What a limit-state model needs from georel, and nothing else.

A model is a plain function. A random input arrives as an array with one value for each sample, a
constant as a scalar, and a parameter annotated `Field` as a `Field`. It returns a margin (failure is
margin <= 0), a `Check`, or a dict of them. `Model` adds what the registry and the report show.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Value: TypeAlias = float | Array
Span: TypeAlias = Value | tuple[Value, Value]
"""A position, or the two ends of a window."""

SYSTEM = "system"
"""The results' name for the failure of any limit state. A model with several may not use it."""

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Check:
    """A resistance against a load, in one unit. It fails where the load reaches the resistance."""

    resistance: Value
    load: Value

    @property
    def margin(self) -> Value:
        return self.resistance - self.load


class Field(ABC):
    """An input as it varies over one cross-section: z down from the ground surface, and x across.

    Positions broadcast against the samples, which are always the last axis. A scalar or shape (n,)
    gives (n,), and shape (k, 1) or (k, n) gives (k, n). Left out, x is the centre line.
    """

    @property
    @abstractmethod
    def axes(self) -> frozenset[str]:
        """Which of "x" and "z" the values vary along."""

    @property
    def boundaries(self) -> tuple[Value, ...]:
        """The depths at which layers meet, on the centre line: each a number, or one for each sample."""
        return ()

    @property
    def dips(self) -> bool:
        """Whether any of those boundaries varies along x."""
        return False

    @property
    def layering(self) -> tuple[Sequence["Field"], Sequence["Field"]]:
        """Its layers from the top down, and the depth at which each but the last ends."""
        return (self,), ()

    @property
    def corners(self) -> tuple[float, ...]:
        """The depths at which the mean bends, as at the rows of a table or a lens in a sounding.

        A step is two of them, a micrometre apart. A model that tries depths of its own should try these too.
        """
        return ()

    @abstractmethod
    def at(self, z: Value | None = None, x: Value | None = None) -> Array:
        """The value at a point."""

    @abstractmethod
    def average(self, z: Span | None = None, x: Span | None = None) -> Array:
        """The mean over a line or a rectangle. A window of no length gives the value at that point."""

    def cells(self, z: Array, x: Array) -> Array:
        """Means over the cells between the rising edges `z` and `x`: shape (len(x) - 1, len(z) - 1, n).

        Edges that differ between samples have the shape (edges, n).
        """
        down, across = z.reshape(1, len(z), -1), x.reshape(len(x), 1, -1)
        return self.average(z=(down[:, :-1], down[:, 1:]), x=(across[:-1], across[1:]))


@dataclass(frozen=True)
class UniformField(Field):
    """A field with one value everywhere, for each sample."""

    value: Value

    @property
    def axes(self) -> frozenset[str]:
        return frozenset()

    def at(self, z: Value | None = None, x: Value | None = None) -> Array:
        return self.average(z, x)

    def average(self, z: Span | None = None, x: Span | None = None) -> Array:
        ends = [end for span in (z, x) for end in (span if isinstance(span, tuple | list) else [span])]
        found = np.empty(np.broadcast(self.value, *(end for end in ends if end is not None)).shape)
        found[...] = self.value
        return found


def as_field(value: Field | Value) -> Field:
    """`value` itself if it is a field, or else a uniform field of it."""
    return value if isinstance(value, Field) else UniformField(value)


@dataclass(frozen=True)
class Quantity:
    """An input or a limit state as users see it. The limits bind constants and nominal values."""

    unit: str
    description: str
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()

    def broken_by(self, value: float) -> str:
        """The limit that a value breaks, in words, or nothing."""
        if self.above is not None and value <= self.above:
            return f"more than {self.above:g}"
        if self.at_least is not None and value < self.at_least:
            return f"at least {self.at_least:g}"
        return f"at most {self.at_most:g}" if self.at_most is not None and value > self.at_most else ""


@dataclass(frozen=True)
class Signature:
    """A model's parameters: which have defaults, which are read as fields, and whether it takes any name.

    A function whose parameters follow from its settings carries one as its attribute `signature`.
    """

    names: tuple[str, ...]
    defaults: Mapping[str, Any]
    fields: frozenset[str]
    takes_any: bool = False


@dataclass(frozen=True, eq=False)
class Profile:
    """An input's nominal `values` at the rising depths `z`: linear between them, and constant beyond."""

    z: Array
    values: Array

    def at(self, z: Value) -> Array:
        return np.asarray(np.interp(z, self.z, self.values))


@dataclass(frozen=True)
class Shape:
    """Part of a drawing of the section, through (x, z) points in metres.

    "structure", "soil", "fill" and "water" are filled outlines, painted in the order given. "load" is
    an arrow from the first point to the last, "pressure" a load spread down onto the line between its last
    two points from the level of its first, and the other kinds are lines.

    If `upward`, the points are of x and elevation. An outline `reads` its soil from some inputs, whose z is 0
    on the line `datum`, if that is given.
    """

    kind: Literal[
        "structure", "soil", "fill", "water", "load", "pressure", "slip", "phreatic line", "reinforcement"
    ]
    points: Sequence[tuple[float, float]]
    label: str = ""
    upward: bool = False
    reads: Sequence[str] = ()
    datum: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True, eq=False)
class SliceTable:
    """By name, each column's unit and symbol, and its value in each slice. The `note` adds them up."""

    columns: Mapping[str, tuple[Quantity, NDArray[Any]]]
    note: str = ""


@dataclass(frozen=True)
class Explanation:
    """What stands beside a nominal factor of safety. A `doubt` makes it `suspect`.

    `shapes` draw the section with its critical slip, in place of the model's sketch.
    """

    words: str = ""
    doubt: str = ""
    shapes: Sequence[Shape] = ()
    slices: SliceTable | None = None


@dataclass(frozen=True)
class Extent:
    """The ground that a model reads: z from 0 to `depth`, and x within `width` / 2 of the `centre`.

    Both are `layered` times as large where an input is in layers. `depths` are the top and the bottom of each
    input that counts over only a part of them.
    """

    depth: float
    width: float
    layered: float = 1.0
    centre: float = 0.0
    depths: Mapping[str, tuple[float, float]] = field(default_factory=dict)


class Workbench(Protocol):
    """What the engine lends to a model's preparation step. Every draw is seeded.

    A draw is the model's keyword arguments for `count` single sections. Draws with different
    `stream` numbers are independent.
    """

    @property
    def nominal(self) -> Mapping[str, Any]:
        """The model's keyword arguments at nominal values."""

    @property
    def random(self) -> frozenset[str]:
        """The names of the arguments that differ between samples."""

    def draw(self, count: int, stream: int) -> Mapping[str, Any]:
        """Sections drawn from the inputs' own distributions."""

    def near_failure(
        self, function: Callable[..., Any], count: int, stream: int, detailed: bool = False
    ) -> Mapping[str, Any]:
        """Sections that fail or nearly fail with `function` as the model, as likely as they are to.

        If `detailed`, their fields are drawn on a finer grid than usual.
        """

    def design_points(self, function: Callable[..., Any]) -> Mapping[str, Any] | None:
        """The most likely failing sections with `function` as the model, if any are found."""

    def map(self, task: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        """`task` on each item, spread over the workers, in order."""


@dataclass(frozen=True)
class Prepared:
    """A model after its preparation step: a frozen, fast surrogate and what is known of its error.

    `resistance_error` is the mean share by which `function` overstates the resistance near failure.
    `figures` go into the results. `mechanism` draws the failure of one section, given its arguments.
    `section_errors` are the shares behind that mean, since a few large ones move pf the most. `advice` tells
    the user how to lower the error, and is shown when it matters. `failures` are the slip lines of a sample
    of failing sections.

    `correction` is a share by which `function` has already lowered its resistance, to take out a measured
    error. The errors above are then what is left, and may lie to either side. A `doubt` is a reason to
    distrust them, and makes every probability `suspect`. A `remark` only stands beside it. `mechanisms` are
    the distinct ways to fail, each with its share of pf.

    A `function` that ends in a search of its own has small jumps, which spoil a gradient. The searches for
    design points then use `smooth`, which is nearly the same and has none.
    """

    function: Callable[..., Any]
    resistance_error: float = 0.0
    figures: Mapping[str, float] = field(default_factory=dict)
    mechanism: Callable[[Mapping[str, Any]], Sequence[Shape]] | None = None
    section_errors: Sequence[float] = ()
    advice: str = ""
    failures: Sequence[Shape] = ()
    correction: float = 0.0
    doubt: str = ""
    remark: str = ""
    mechanisms: Mapping[str, float] = field(default_factory=dict)
    smooth: Callable[..., Any] | None = None


@dataclass(frozen=True)
class Function:
    """A function for expressions, as registered under the entry points `georel.functions`.

    It works element by element on numbers and arrays, and its docstring's first line describes it. `review`
    gets every argument by name at nominal values, returns warnings, and raises ValueError on impossible ones.
    """

    function: Callable[..., Value]
    review: Callable[[Mapping[str, Any]], Sequence[str]] | None = None


@dataclass(frozen=True)
class Model:
    """A model function with its description, as registered under the entry points `georel.models`.

    The hooks take every argument of `function` by name, defaults included, as plain numbers (a field's
    value at z = 0), text or booleans:

    - `review` gets nominal values, and a fitted bias's median. It returns warnings, and raises
      ValueError if the values are impossible.
    - `review_profiles` gets those, and a `Profile` of each argument that varies with depth. It warns
      and refuses too.
    - `extent` gets each input's least and greatest plausible values, as two mappings.
    - `sketch` gets nominal values, and draws the section.

    `explain` gets the function's own arguments at nominal values, fields included. By limit state, it returns
    any words or `Explanation` that must stand beside the nominal factor of safety.
    `surface` is the word for z = 0.

    `prepare` runs once for each problem and seed. It refuses inputs with a ValueError, best raised before it
    asks the workbench for any work, so that `georel check` sees it too.

    A model that takes `settings` is only a name until `configure` is given them, and returns the model to
    run. It refuses them with a ValueError. `block` is the most sections to give in one call, if each takes
    much time or memory.
    """

    function: Callable[..., Any]
    name: str = ""
    summary: str = ""
    inputs: Mapping[str, Quantity] = field(default_factory=dict)
    limit_states: Mapping[str, Quantity] = field(default_factory=dict)
    validity: str = ""
    vectorized: bool = True
    review: Callable[[Mapping[str, Any]], Sequence[str]] | None = None
    extent: Callable[[Mapping[str, Any], Mapping[str, Any]], Extent] | None = None
    sketch: Callable[[Mapping[str, Any]], Sequence[Shape]] | None = None
    prepare: Callable[[Workbench], Prepared] | None = None
    review_profiles: Callable[[Mapping[str, Any], Mapping[str, Profile]], Sequence[str]] | None = None
    explain: Callable[[Mapping[str, Any]], Mapping[str, str | Explanation]] | None = None
    surface: str = "ground surface"
    settings: Mapping[str, Quantity] = field(default_factory=dict)
    configure: Callable[[Mapping[str, Any]], "Model"] | None = None
    block: int | None = None
