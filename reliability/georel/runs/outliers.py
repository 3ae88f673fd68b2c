"""Rows of a table that do not agree with the others: repeats with other outputs, and slips in typing."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from georel.reliability.active_learning.features import Pooling
from georel.runs.response import Response
from georel.runs.run import Columns, Run, taken

_ROUNDING = 2e-3
_MOST, _FEWEST = 3, 8
_SLIGHT = 0.03
"""An error under this share of the output's spread is not worth a word."""
_DEVIATIONS, _BETTER = 6.0, 4.0


def repeats(runs: Sequence[Run]) -> list[list[Run]]:
    """The runs, in groups that have the same inputs."""
    groups: dict[Any, list[Run]] = defaultdict(list)
    for run in runs:
        groups[run.key].append(run)
    return list(groups.values())


def agree(group: Sequence[Run], output: str) -> bool:
    """Within the rounding of three digits."""
    values = np.array([run.outputs[output] for run in group])
    return bool(
        len(group) == 1 or np.isnan(values).all() or np.ptp(values) <= _ROUNDING * np.abs(values).max()
    )


def _typical_error(response: Response) -> float:
    return float(np.abs(response.cross_validated[0] - response.values).mean())


def mistyped(runs: Columns, response: Response, pooling: Mapping[str, Pooling]) -> dict[int, float]:
    """By their place among `runs`, which all gave a value: those far off, with what the others predict.

    One wrong run spoils the fit, and so hides in it. So the worst few are left out in turn. They stand out
    if the rest then agree far better with each other, and put them many standard deviations off.
    """
    values, kept, fit, found = response.values, np.arange(len(response.values)), response, dict[int, float]()
    spread = float(np.subtract(*np.quantile(values, [0.84, 0.16]))) / 2
    while len(kept) > max(_FEWEST, len(values) - _MOST):
        errors, deviations = fit.left_out
        if np.abs(fit.cross_validated[0] - fit.values).max() <= _SLIGHT * spread:
            break
        kept = np.delete(kept, np.abs(errors / deviations).argmax())
        fit = Response.of(taken(runs, kept), values[kept], pooling)
        draws = fit.draws(taken(runs, out := np.setdiff1d(range(len(values)), kept)))
        off = np.abs(values[out] - draws[0]) > np.maximum(_DEVIATIONS * draws.std(axis=0), _SLIGHT * spread)
        if _BETTER * _typical_error(fit) < _typical_error(response) or len(values) > 100:
            found = dict(zip(out[off].tolist(), draws[0, off].tolist(), strict=True)) or found
    return found
