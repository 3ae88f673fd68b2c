"""One series of readings down one or more holes, with an account of every row that is not in it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, get_origin

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array
from georel.errors import InputError, first_few, suggest
from georel.files.cells import key, text
from georel.files.units import kilopascals
from georel.site.formats.source import Kind
from georel.site.options import bounded

MAX_HOLES = 2000


@dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    """Readings, with the columns of `ROLES`. Lengths are in m, `value` in `unit`, and other stresses in kPa.

    NaN is unknown. `drift` is how far the cone's zero moved. `typed` marks the readings whose soil type is
    known, and `drained` those in sand. `file` is the name of a file that holds only that reading's hole.
    `test` is the kind of test behind a strength, if that is known. `artefact` is 0 for a sound reading.
    `lowered` is how far a datum has added to a reading's depth.
    """

    source: str
    name: str
    kind: Kind
    test: str
    unit: str | None
    unit_stated: bool
    unused: tuple[str, ...]
    depth: Array
    value: Array
    hole: NDArray[np.str_]
    file: NDArray[np.str_]
    x: Array
    y: Array
    line: NDArray[np.int64]
    qt: Array
    u2: Array
    area_ratio: Array
    top: Array
    grid: NDArray[np.str_]
    level: Array
    datum: NDArray[np.str_]
    water_table: Array
    water_depth: Array
    fs: Array
    tilt: Array
    drift: Array
    typed: NDArray[np.bool_]
    drained: NDArray[np.bool_]
    artefact: NDArray[np.int8]
    lowered: Array
    left_out: Mapping[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.depth)

    @cached_property
    def holes(self) -> list[str]:
        """The holes' names, sorted."""
        return [str(name) for name in np.unique(self.hole)]

    @cached_property
    def index(self) -> NDArray[np.intp]:
        """Each reading's hole, numbered from 0."""
        return np.unique(self.hole, return_inverse=True)[1]

    @cached_property
    def gaps(self) -> Array:
        """Once sorted, the distance from each reading to the next, which is infinite between holes."""
        return np.where(np.diff(self.index) == 0, np.diff(self.depth), np.inf)

    @property
    def spacing(self) -> float | None:
        """The usual distance between readings in a hole, if any hole has two depths."""
        steps = self.gaps[np.isfinite(self.gaps) & (self.gaps > 0)]
        return float(np.median(steps)) if steps.size else None

    @property
    def length(self) -> float:
        """The length of the longest record."""
        return max(float(np.ptp(self.depth[rows])) for rows in self.by_hole().values())

    def by_hole(self) -> dict[str, NDArray[np.intp]]:
        """The rows of each hole, in the series' own order."""
        rows = np.split(np.argsort(self.index, kind="stable"), np.cumsum(np.bincount(self.index))[:-1])
        return dict(zip(self.holes, rows, strict=False))

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Series":
        """These rows, in this order."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_ROW})

    def without(self, rows: NDArray[np.bool_], reason: str) -> "Series":
        """The series less these rows, which are counted under `reason`."""
        counts = Counter(self.left_out) + Counter({reason: int(rows.sum())})
        return replace(self.take(~rows), left_out=dict(counts))

    def noting(self, note: str) -> "Series":
        """The series with a note of something that was chosen."""
        return replace(self, notes=(*self.notes, note))

    def warning(self, warning: str) -> "Series":
        """The series with a warning."""
        return replace(self, warnings=(*self.warnings, warning))

    def error(self, text: str) -> InputError:
        return InputError(f"{self.source}: {text}")

    def or_refuse(self) -> "Series":
        """The series, unless nothing is left of it."""
        if not len(self):
            reasons = "; ".join(f"{count}: {reason}" for reason, count in self.left_out.items())
            raise self.error(f"no readings are left. Rows left out: {reasons or 'none'}.")
        return self


_BY_ROW = [field.name for field in fields(Series) if get_origin(field.type) is get_origin(Array)]


def merge(parts: Sequence[Series], labels: Sequence[str]) -> Series:
    """Several files as one series, in the first one's unit. Holes of one name gain their file's label."""
    first = parts[0]
    if len(parts) == 1:
        return first
    uses = Counter(hole for part in parts for hole in part.holes)
    ready = []
    for part, label in zip(parts, labels, strict=True):
        if part.kind != first.kind or (part.kind == "other" and key(part.name) != key(first.name)):
            raise InputError(
                f"{part.source} holds {part.name} ({part.kind}), and {first.source} holds {first.name} "
                f"({first.kind}). One fit takes one kind of reading. Fit them apart, or choose with value."
            )
        factor = 1.0
        if part.unit != first.unit:
            own, common = kilopascals(part.unit or ""), kilopascals(first.unit or "")
            if own is None or common is None:
                raise InputError(
                    f"{part.source} is in {part.unit or 'no stated unit'}, and {first.source} in "
                    f"{first.unit or 'no stated unit'}. State a known unit in each."
                )
            factor = own / common
        names = np.array([f"{label}:{hole}" if uses[hole] > 1 else hole for hole in part.hole])
        ready.append(replace(part, value=part.value * factor, hole=names))
    columns: dict[str, Any] = {name: np.concatenate([getattr(p, name) for p in ready]) for name in _BY_ROW}
    merged = replace(
        first,
        test=max(part.test for part in parts),
        source=", ".join(part.source for part in parts[:3]) + (", ..." if parts[3:] else ""),
        left_out=dict(sum((Counter(part.left_out) for part in parts), Counter())),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        warnings=tuple(f"{part.source}: {warning}" for part in parts for warning in part.warnings),
        **columns,
    )
    if len(names_seen := {part.name for part in parts} - {"undrained strength"}) > 1 and first.kind == "su":
        return merged.warning(f"Different tests are pooled as they stand: {'; '.join(sorted(names_seen))}.")
    return merged


def select(series: Series, holes: object, depth_range: object) -> Series:
    """The holes and depths that a user chose, sorted by hole and then by depth."""
    if isinstance(holes, str):
        holes = [name.strip() for name in holes.split(",")]
    if holes is not None:
        names: list[Any] = list(holes) if isinstance(holes, list | tuple | set | np.ndarray) else [holes]
        if not names:
            raise InputError("holes is empty. Name at least one, or leave it out to use them all.")
        check_count("holes", len(names))
        chosen = [find_hole(series, str(text(name))) for name in names]
        series = series.without(~np.isin(series.hole, chosen), "in a hole that was not chosen")
    if depth_range is not None:
        top, bottom = _range(depth_range)
        outside = (series.depth < top - 1e-9) | (series.depth > bottom + 1e-9)
        series = series.without(outside, "outside the depth range")
    if (count := len(series.holes)) > MAX_HOLES:
        raise series.error(f"there are {count:,} holes, and the limit is {MAX_HOLES:,}. Choose with holes.")
    return series.take(np.lexsort((series.value, series.depth, series.hole))).or_refuse()


def thinned(series: Series, spacing: float) -> Series:
    """The first depth in each length of a hole, with the mean of the readings there."""
    point = np.cumsum(np.r_[False, series.gaps > 0])
    series = replace(series, value=(np.bincount(point, series.value) / np.bincount(point))[point])
    repeats = np.r_[False, np.isfinite(series.gaps) & (np.diff(np.floor(series.depth / spacing + 1e-6)) == 0)]
    return series.without(repeats, f"thinned to one in {spacing:g} m")


def check_count(option: str, count: int) -> None:
    """Refuse an option that names more holes than a fit takes."""
    if count > MAX_HOLES:
        raise InputError(f"{option} names {count:,} holes, and the limit is {MAX_HOLES:,}.")


def _range(depths: object) -> tuple[float, float]:
    if not isinstance(depths, list | tuple) or len(depths) != 2:
        raise InputError(f"depth_range must be a top and a bottom, as in [2.0, 12.0], not {depths!r}.")
    top = bounded("The top of depth_range", depths[0], 0)
    return top, np.inf if depths[1] == np.inf else bounded("The bottom of depth_range", depths[1], top)


def listed(names: Sequence[str]) -> str:
    """`hole A`, or `holes A, B`, cut short if there are many."""
    return f"hole{'s' * (len(names) > 1)} {first_few(names, 5)}"


def find_hole(series: Series, name: str) -> str:
    """The hole called `name`, whatever its case and spacing, or else the one in a file of that name."""
    holes = series.holes
    found = [name] if name in holes else [hole for hole in holes if key(hole) == key(name)]
    if not found and name:
        files = [file for file in np.unique(series.file) if key(file) == key(name)]
        found = np.unique(series.hole[np.isin(series.file, files)]).tolist()
    if len(found) != 1:
        raise series.error(f"there is no hole '{name}'. {suggest(name, holes)}")
    return found[0]
