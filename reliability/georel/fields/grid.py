"""The one grid that all of a problem's fields share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from dataclasses import field as default
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array
from georel.errors import InputError
from georel.fields.bends import bends, profiles
from georel.fields.expansion import LARGEST_SMOOTH
from georel.fields.sections import centres_of, count_sections, section_doubts
from georel.inputs.kinds import STEP, Coordinate, Domain, RandomField, formula_of
from georel.inputs.statistics import CERTAIN

CELLS_PER_THETA = 8
"""With this many, an exponential field's average over θ or more has its variance within 1%."""
LEAST_CELLS = 16
LARGEST = 4_000_000
"""The most values that one realisation of one field may hold."""
FEW_DEPTHS = 200
"""Up to this many measured depths each get a node from the start. More get them where that matters."""
_ONE_PROFILE = 1100
"""The same for a field that varies with depth alone, whose grid is small."""

_CURVED = ("Div", "Pow", "sqrt", "log", "exp", "min", "max", "where")
_EXTENT = {"z": "depth", "x": "width", "y": "length"}


@dataclass(frozen=True, eq=False)
class Grid:
    """Node positions by axis. An axis along which nothing varies has one node.

    The regular grid covers the domain. `spacing` is what the fields themselves need, and `landmarks` are
    depths that need a node. `bends` holds, for x and z, where the expressions of it need one. A section reads
    the fields averaged over `averaging_length` of y.

    A grid that is `adapted_from` it covers what a model reads. It marks the gaps that are `read` between
    their nodes, and serves no others, except along the axes that it covers `whole`. Its `points`, rows of
    x and z, lie off the nodes.
    """

    nodes: Mapping[str, Array]
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    spacing: Mapping[str, float]
    landmarks: Array
    bends: Mapping[str, Array]
    averaging_length: float
    adapted_from: "Grid | None" = None
    read: Mapping[str, NDArray[np.bool_]] = default(default_factory=dict)
    whole: frozenset[str] = frozenset("xz")
    points: Array = default(default_factory=lambda: np.empty((0, 2)))

    @property
    def regular(self) -> "Grid":
        return self.adapted_from or self

    @property
    def size(self) -> int:
        """The values in one section."""
        return len(self["x"]) * len(self["z"]) + len(self.points)

    def __getitem__(self, axis: str) -> Array:
        return self.nodes[axis]


def _least_theta(fields: Mapping[str, RandomField], axis: str) -> tuple[float, str] | None:
    """The shortest θ along an axis and whose it is. A mean table varies along z with no θ."""
    found = [
        (f.scale_of_fluctuation[axis], name) for name, f in fields.items() if axis in f.scale_of_fluctuation
    ]
    if axis == "z":
        found += [(np.inf, name) for name, f in fields.items() if f.mean or f.trend_error]
    return min(found, default=None)


def curved_profiles(inputs: Mapping[str, object]) -> list[RandomField]:
    """The fields with a mean table of which a derived field is a curved function, as 1 / E is."""
    behind, found = {name: {name} for name, own in inputs.items() if isinstance(own, RandomField)}, set[str]()
    for name, own in inputs.items():
        if (formula := formula_of(own)) and (sources := formula.bare & behind.keys()):
            behind[name] = behind.get(name, set()).union(*(behind[other] for other in sources))
            for operation, operands in formula.operations(_CURVED):
                bent = set().union(*(part.bare for part in operands[operation == "Div" :]))
                found.update(*(behind[other] for other in bent & sources))
    return [
        own for name, own in inputs.items() if name in found and isinstance(own, RandomField) and own.mean
    ]


def _even_ratios(depths: Array, means: Array) -> Array:
    """The depths between which a mean table changes by a tenth, down to a thousandth of its greatest."""
    levels, found = np.abs(means).max() * 1.1 ** -np.arange(1.0, 73), [np.empty(0)]
    for (top, first), (bottom, last) in pairwise(zip(depths, np.abs(means), strict=True)):
        if bottom - top > 2 * STEP:
            inside = levels[(levels - first) * (levels - last) < 0]
            found.append(top + (bottom - top) * (inside - first) / (last - first or 1.0))
    return np.concatenate(found)[:FEW_DEPTHS]


def _landmarks(fields: Mapping[str, RandomField], curved: list[RandomField], depth: float) -> Array:
    """Depths that must be nodes: the corners of mean tables, and sparse measurements."""
    marks = [np.empty(0), *(_even_ratios(*field.profile) for field in curved if field.profile)]
    for field in fields.values():
        if field.profile is not None:
            marks.append(field.profile[0])
        if field.measurements is not None:
            measured = np.unique(field.measurements.z)
            alone = all(own.scale_of_fluctuation.keys() <= {"z"} for own in fields.values())
            if len(measured) <= FEW_DEPTHS or (alone and (measured < depth).sum() <= _ONE_PROFILE):
                marks.append(measured)
    depths = np.unique(np.concatenate(marks))
    return depths[(depths > STEP / 2) & (depths < depth - STEP / 2)]


def _between_readings(fields: Mapping[str, RandomField]) -> float:
    """The spacing that resolves what sparse readings leave open, where that is all the variance there is."""
    if any(axis != "z" for field in fields.values() for axis in field.scale_of_fluctuation):
        return np.inf
    spacings = [np.inf]
    for field in fields.values():
        if field.measurements and field.correlation == "exponential" and field.scale_of_fluctuation:
            gaps = np.diff(np.unique(field.measurements.z))
            if 0 < len(gaps) < FEW_DEPTHS:
                gap = max(float(np.median(gaps)), field.scale_of_fluctuation["z"] / CELLS_PER_THETA)
                spacings.append(gap / CELLS_PER_THETA)
    return min(spacings)


def _merged(regular: Array, marks: Array) -> Array:
    if not len(marks):
        return regular
    nearest = np.abs(regular[:, None] - marks).min(axis=1)
    nearest[[0, -1]] = np.inf
    return np.union1d(regular[nearest > 2 * STEP], marks)


def with_landmarks(regular: Grid, depths: Array) -> Grid:
    """The regular grid, with a node at each of these depths that lie within it."""
    z = regular["z"]
    landmarks = np.union1d(regular.landmarks, depths[(depths > STEP / 2) & (depths < z[-1] - STEP / 2)])
    return replace(regular, nodes={**regular.nodes, "z": _merged(z, landmarks)}, landmarks=landmarks)


def _refuse_if_large(
    counts: Mapping[str, int], fields: Mapping[str, RandomField], users: Mapping[str, str], averaged: bool
) -> None:
    if users and np.prod([float(n) for n in counts.values()]) > LARGEST:
        raise InputError(
            f"The grid of '{min(users.values())}' is too large: the limit is {LARGEST:,} values. Set a wider "
            "spacing or fewer sections in the domain."
        )
    for name, field in fields.items():
        sizes = {
            a: n for a, n in counts.items() if a in field.scale_of_fluctuation or (a == "z" and field.mean)
        }
        smooth = field.correlation != "exponential" and max(sizes.values(), default=1) > LARGEST_SMOOTH
        if averaged and sizes.get("y", 1) > LARGEST_SMOOTH:
            smooth, sizes = True, {"y": sizes["y"]}
        if smooth or np.prod([float(n) for n in sizes.values()]) > LARGEST:
            axis = max(sizes, key=sizes.__getitem__)
            setting = "Lower sections" if axis == "y" else f"Set a wider spacing = {{ {axis} = ... }}"
            limit = f"{LARGEST_SMOOTH:,} along one axis" if smooth else f"{LARGEST:,} in all"
            nodes = " by ".join(f"{n:,} along {a}" for a, n in sizes.items())
            raise InputError(
                f"The grid of '{name}' is too large: {nodes}, and the limit is {limit}. {setting} or a "
                f"smaller {_EXTENT[axis]} in the domain, or check the scale_of_fluctuation."
            )


def make_grid(inputs: Mapping[str, object], domain: Domain, needed: Mapping[str, float]) -> Grid:
    """A grid fine enough for the shortest θ. `needed` is the model's own extent and centre."""
    notes, counts, extents = [], dict.fromkeys("xzy", 1), dict.fromkeys("xz", 0.0)
    fields, spacings = {name: own for name, own in inputs.items() if isinstance(own, RandomField)}, {}
    users = {own.axis: own.user for own in inputs.values() if isinstance(own, Coordinate)}
    for axis, name in users.items():
        if not (getattr(domain, _EXTENT[axis]) or needed.get(_EXTENT[axis])):
            raise InputError(
                f"inputs.{name} uses '{axis}', which is no input. If it is the position along {axis}, give "
                f"the domain a {_EXTENT[axis]}."
            )
    for axis in "zx":
        if (least := _least_theta(fields, axis)) is None and axis not in users:
            continue
        (theta, name), given = least or (np.inf, users[axis]), getattr(domain, _EXTENT[axis])
        # A θx that the holes gave was not asked for, so a model that reads only x = 0 needs no width.
        fitted = axis == "x" and all(
            f.statistics is not CERTAIN for f in fields.values() if "x" in f.scale_of_fluctuation
        )
        if (extent := given or needed.get(_EXTENT[axis], 1.0 if fitted else None)) is None:
            raise InputError(f"'{name}' varies along {axis}, so the domain needs a {_EXTENT[axis]}.")
        usual = min(theta / CELLS_PER_THETA, _between_readings(fields), 1e3)
        spacings[axis] = domain.spacing.get(axis) or usual
        spacing = domain.spacing.get(axis) or min(usual, extent / LEAST_CELLS)
        cells = max(int(np.ceil(extent / spacing - 1e-9)), 1)
        # Where the extent is ours to choose, whole cells keep the nodes in place from case to case.
        counts[axis], extents[axis] = cells + 1, given or cells * spacing
        if spacing > theta / 2:
            notes.append(
                f"The grid spacing along {axis} ({spacing:g} m) is more than half the scale of fluctuation "
                f"of '{name}' ({theta:g} m), so its averages vary more than they should."
            )
    centre, length = needed.get("centre", 0.0), domain.length or 0.0
    ends = {
        "x": (centre - extents["x"] / 2, centre + extents["x"] / 2),
        "z": (0.0, extents["z"]),
        "y": (0.0, length),
    }
    lines = {axis: profiles(inputs, axis, ends) for axis in users}
    counts["y"], note = count_sections(_least_theta(fields, "y"), lines.get("y"), domain)
    _refuse_if_large(counts, fields, users, bool(domain.averaging_length))
    bent = {axis: bends(lines[axis]) if axis in users else np.empty(0) for axis in "xz"}
    landmarks = np.union1d(_landmarks(fields, curved_profiles(inputs), extents["z"]), bent["z"])
    nodes = {
        "x": _merged(np.linspace(-extents["x"] / 2, extents["x"] / 2, counts["x"]) + centre, bent["x"]),
        "z": _merged(np.linspace(0, extents["z"], counts["z"]), landmarks),
        "y": centres_of(counts["y"], domain),
    }
    doubts = section_doubts(lines.get("y"), nodes["y"], domain)
    return Grid(nodes, (*notes, *note), doubts, spacings, landmarks, bent, domain.averaging_length or 0.0)
