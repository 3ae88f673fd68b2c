"""The plain wrapper of the kernels: factors of safety, slip surfaces and slices, for samples of a section."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from georel.contract import Array
from softground.cross_section import CrossSection
from softground.method_of_slices import arrays as a
from softground.method_of_slices.packing import Packing
from softground.method_of_slices.search import Search, blank

METHODS = {"spencer": a.SPENCER, "bishop": a.BISHOP, "morgenstern_price": a.MORGENSTERN_PRICE}


@dataclass(frozen=True, eq=False)
class Slices:
    """One surface: its record, a row for each slice, and what else was found. x is the section's own."""

    slip: Array
    rows: Array
    findings: Array

    @property
    def factor(self) -> float:
        return min(float(self.slip[a.FACTOR]), a.MAX_FACTOR)

    @property
    def side(self) -> float:
        return float(self.slip[a.SIDE])

    @property
    def lengths(self) -> Array:
        return self.rows[:, a.WIDTH] / self.rows[:, a.COS]

    @property
    def points(self) -> Array:
        """Rows of x and y, from the entry to the exit."""
        rows, half = self.rows, self.lengths[:, None] / 2
        along = half * np.column_stack([self.side * rows[:, a.COS], -rows[:, a.SIN]])
        return np.vstack([rows[:, :2] - along, rows[-1:, :2] + along[-1:]])


@dataclass(frozen=True, eq=False)
class Solver:
    """For all the samples of one section. A surface is a row, in a form that suits any other sample too."""

    arrays: a.Sections
    method: str
    free: bool
    avoided: int = -1

    @classmethod
    def of(cls, section: CrossSection, resolution: int | None = None) -> "Solver":
        arrays = Packing(section, resolution or section.resolution).sections
        return cls(arrays, section.method, section.shape == "any")

    def __len__(self) -> int:
        return max(len(own) for own in self.arrays[:-4])

    @property
    def given(self) -> bool:
        return bool(self.arrays.given.shape[2])

    def take(self, samples: slice) -> "Solver":
        floats = self.arrays._asdict().items()
        own = {name: array[samples] for name, array in list(floats)[:-4] if len(array) > 1}
        return replace(self, arrays=self.arrays._replace(**own))

    @cached_property
    def _sides(self) -> list[a.Ground]:
        method = METHODS[self.method]
        right, left = (a.Ground.for_samples(self.arrays, side, method, self.avoided) for side in (1.0, -1.0))
        return [right, left._replace(tables=right.tables, buckets=right.buckets)]

    def _run(self, sides: Sequence[a.Ground], task: a.Task, slips: Array, found: Array) -> None:
        from softground.method_of_slices.tasks import run  # Numba takes half a second to import

        run(self.arrays, sides[0], sides[-1], task, slips, found)

    def _each_sample(self, task: a.Task, slips: Array, more: int = 0) -> Array:
        found = np.zeros((len(self), a.SLIP + more))
        self._run(self._sides, task, np.require(slips, float, ["C", "W"]), found)
        return found

    def symmetrical(self, sample: int = 0) -> bool:
        """Whether it is its own mirror image, so that one direction serves for both. It loads the sample."""
        for side in self._sides:
            self._run([side], a.Task(a.LOAD, number=sample), blank(0), blank(0))
        right, left = self._sides
        pairs = [
            (getattr(right, name), getattr(left, name)) for name in ("x", "lines", "pressure", "numbers")
        ]
        even = not len(right.reinforcement) and right.layers[:, a.COLUMNS].max() <= 1
        return bool(even and all(np.abs(own - other).max() < 1e-9 for own, other in pairs))

    def widened(self) -> "Solver":
        """With the ground and all in it carried on level at both ends, each by the width of the section."""
        s, ends = self.arrays, [(0, 0), (1, 1)]
        x, numbers = np.pad(s.x, ends, "edge"), s.numbers + 0 * s.x[:, :1]
        surface, more = np.pad(s.surface + 0 * x[:, :1, None], [(0, 0), *ends], "edge"), np.ptp(x, axis=1)
        for end, sign in ((0, -1), (-1, 1)):
            limits = numbers[:, a.ENTRY_FROM - end :: 2]
            limits += sign * more[:, None] * (sign * (limits - x[:, end, None]) >= 0)
            x[:, end] = surface[:, 0, end] = x[:, end] + sign * more
        lines = np.pad(s.lines, [*ends, (0, 0)], "edge")
        pressure = np.pad(s.pressure[:, :-1], [(0, 0), (1, 2)], "edge")
        return replace(
            self, arrays=s._replace(x=x, lines=lines, pressure=pressure, surface=surface, numbers=numbers)
        )

    def minima(self, sample: int = 0) -> Array:
        """The local minima of F that a search of one sample finds, from the least, in one row or more."""
        if self.given:
            return self.take(slice(sample, sample + 1)).screen(blank(0), 0)
        return _remembered(_Contents(self)).copy() if len(self) == 1 else self.searched(sample)

    def searched(self, sample: int) -> Array:
        found = [blank(1)]
        for ground in self._sides[: 2 - self.symmetrical(sample)]:
            search = Search(ground, partial(self._run, [ground]))
            found.append(search.stored(circles := search.circles()))
            found += [search.stored(search.free_surfaces(circles))] if self.free else []
        slips = np.vstack(found)
        return slips[np.argsort(slips[:, a.FACTOR], kind="stable")[: max(len(slips) - 1, 1)]]

    def search(self) -> Array:
        """Each sample's critical surface."""
        if self.given:
            return self.screen(blank(0), 0)
        return np.array([self.minima(sample)[0] for sample in range(len(self))])

    def screen(self, library: Array, trials: int) -> Array:
        """Each sample's best surface of the library, after about so many `trials` to lower its F."""
        return self._each_sample(a.Task(a.SCREEN, number=trials), library)

    def factors(self, library: Array) -> Array:
        """As (sample, surface). One that is far above its sample's least is rough."""
        return self._each_sample(a.Task(a.SCREEN), library, len(library))[:, a.SLIP :]

    def describe(self, slips: Array) -> list[Slices]:
        """Of one surface for each sample."""
        described = []
        for row in self._each_sample(a.Task(a.DESCRIBE), slips, a.FINDINGS + self._sides[0].slices.size):
            slip, findings, rest = np.split(row, [a.SLIP, a.SLIP + a.FINDINGS])
            rows = rest.reshape(-1, a.SLICE)[: int(findings[a.SLICES])].copy()
            rows[:, a.X] *= slip[a.SIDE]
            findings[a.AXIS_X] *= slip[a.SIDE]
            described.append(Slices(slip.copy(), rows, findings.copy()))
        return described


class _Contents(tuple[object, ...]):
    """A solver, as a key that is equal for equal problems."""

    solver: Solver

    def __new__(cls, solver: Solver) -> "_Contents":
        arrays = (np.asarray(own).tobytes() for own in solver.arrays)
        self = super().__new__(cls, (*arrays, solver.method, solver.free, solver.avoided))
        self.solver = solver
        return self


@lru_cache(128)
def _remembered(contents: _Contents) -> Array:
    """An analysis asks for the nominal section of each year several times."""
    return contents.solver.searched(0)
