"""One grid and one surrogate for a range of designs, so that they can share their samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from georel.events.event import Event
from georel.fields.grid import Grid
from georel.inputs.distribution import Distribution
from georel.inputs.families import Uniform
from georel.inputs.kinds import RandomField, marginal_of
from georel.preparation.compilation import resolution_of
from georel.problem.definition import Problem


def _same(first: Grid, second: Grid) -> bool:
    same_nodes = all(np.array_equal(first[axis], second[axis]) for axis in "xz")
    return same_nodes and np.array_equal(first.points, second.points)


def spanning(ends: Sequence[Problem], name: str) -> Problem:
    """A problem in which `name` is drawn from all that it may be in these, for preparing a surrogate."""
    given, reach = ends[0].inputs[name], np.array([-2.0, 2.0])
    random = isinstance(marginal_of(given), Distribution)
    values = np.hstack(
        [end.setup.marginal(name).from_normal(reach) if random else end.inputs[name] for end in ends]
    )
    values = np.append(values, ends[0].timeline.ranges({name: given}).get(name, []))
    wide = Uniform(lower=values.min(), upper=values.max(), yearly=name in ends[0].timeline.yearly)
    spread = replace(given, marginal=wide) if isinstance(given, RandomField) else wide
    return replace(ends[0], inputs={**ends[0].inputs, name: spread})


def common_grid(events: Sequence[Event], anywhere: bool) -> Grid:
    """Their own if they agree. Otherwise the widest and finest of those that may be read anywhere."""
    grids = [resolution_of(event, anywhere).inputs.grid for event in events]
    if all(_same(grids[0], grid) for grid in grids):
        return grids[0]
    grids = [resolution_of(event, True).inputs.grid for event in events]
    return max(grids, key=lambda grid: (round(grid["z"][-1], 6), round(grid["x"][-1], 6), grid.size))
