"""The error between the levels of an input that a grid of runs has at only a few values.

Leaving one run out does not test it, since other runs share that run's level. So each inner level is left out
whole, and predicted by a line or a parabola through the nearest others. A kink between levels shows in that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from georel.contract import Array
from georel.runs.run import Columns, count_of, taken

_MOST, _RUNS = 6, 20
_SHARE = 0.4
"""Of that misfit, the standard deviation half-way between two levels. It falls with more than four."""


@dataclass(frozen=True, eq=False)
class Levels:
    """`error` is the standard deviation half-way between two of the `values` of the input `name`."""

    name: str
    values: Array
    error: float

    def deviation(self, columns: Columns) -> Array:
        place = np.interp(columns[self.name].mean(axis=0), self.values, range(len(self.values))) % 1
        return np.asarray(4 * place * (1 - place) * self.error)


def _misfit(positions: Array, outputs: Array) -> float:
    """Of the inner levels, each predicted from up to three others. `outputs` are (level, run)."""
    errors = []
    for level in range(1, len(positions) - 1):
        others = np.delete(np.arange(len(positions)), level)[max(min(level, len(positions) - 3) - 1, 0) :][:3]
        offsets = (positions[others] - positions[level]) / np.ptp(positions)
        errors.append(np.linalg.lstsq(np.vander(offsets), outputs[others])[0][-1] - outputs[level])
    return float(np.sqrt(np.mean(np.square(errors))))


def few_levels(runs: Columns, mean: Callable[[Columns], Array]) -> Iterator[Levels]:
    """`mean` is the process's. A logarithmic scale counts if it fits much better."""
    count = count_of(runs)
    some = taken(runs, np.linspace(0, count - 1, _RUNS).astype(int))
    for name, own in runs.items():
        if len(own) == 1 and 3 <= len(values := np.unique(own)) <= min(_MOST, count / 2):
            outputs = np.array([mean(some | {name: np.full((1, _RUNS), value)}) for value in values])
            logarithmic = 2 * _misfit(np.log(values), outputs) if values[0] > 0 else np.inf
            misfit = min(_misfit(values, outputs), logarithmic)
            yield Levels(name, values, _SHARE * misfit / max(len(values) - 3, 1))
