"""Choosing the next runs among candidates: to fill the space, or to lessen the surrogate's error most.

Space is filled by the maximum projection criterion, which keeps runs apart in every input and not only in
all together (Joseph, Gul and Ba 2015). The error is lessened by the run whose output is best correlated with
those at stake, given the runs that were chosen before it (Cohn 1996; Bect et al. 2012).
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from georel.contract import Array
from georel.runs.candidates import Candidates
from georel.runs.fit import Fit
from georel.runs.run import Columns, count_of, joined
from georel.runs.scaling import varies

_CANDIDATES = 700
_NEAR = 2e-3
"""Runs that differ by less than this share of each input's range are as good as the same."""


def _singles(sets: Sequence[Candidates], picks: Sequence[int]) -> list[Candidates]:
    """By their places in all the sets together."""
    owners = [(own, place) for own in sets for place in range(len(own))]
    return [owners[pick][0].take([owners[pick][1]]) for pick in picks]


def _with_earlier(sets: Sequence[Candidates], earlier: Sequence[Columns]) -> tuple[Columns, int]:
    """The candidates' inputs and then those of the earlier runs, and how many candidates there are."""
    return joined([*(own.columns for own in sets), *earlier]), sum(map(len, sets))


def _likeness(columns: Columns, size: int) -> Callable[[int], Any]:
    """From a sample to which of the first `size` are too like it to be worth a run. A few readings tell."""
    rows = np.vstack([own[:: -(-len(own) // 8)] for own in columns.values()])
    near = _NEAR * np.ptp(rows, axis=1, keepdims=True)
    return lambda pick: (np.abs(rows[:, :size] - rows[:, [pick]]) <= near).all(axis=0)


def space_filling(sets: Sequence[Candidates], earlier: Sequence[Columns], count: int) -> list[Candidates]:
    """Fewer, if there are no more that differ. A field counts by its mean."""
    columns, size = _with_earlier(sets, earlier)
    lines = [own.mean(axis=0) for own in columns.values() if varies(own)]
    if not lines:
        return _singles(sets, [0] * (count > 0 and not earlier))
    ranks = np.array([np.searchsorted(np.sort(line[:size]), line, "right") for line in lines]) / size
    ties = np.array([[max(1 / len(np.unique(line[:size])), 0.07) ** 2] for line in lines])
    like = _likeness(columns, size)

    def crowding(pick: int) -> Array:
        own = -np.log((ranks[:, :size] - ranks[:, [pick]]) ** 2 + ties).sum(axis=0)
        return np.where(like(pick), np.inf, own)

    total = np.logaddexp.reduce([np.full(size, -1e300), *map(crowding, range(size, ranks.shape[1]))])
    picks: list[int] = []
    while len(picks) < count and total.min() < np.inf:
        picks.append(int(total.argmin()))
        total = np.logaddexp(total, crowding(picks[-1]))
    return _singles(sets, picks)


def _thinned(sets: Sequence[Candidates]) -> list[Candidates]:
    """Each set's share of the candidates follows its stakes. Those of most stake stand for the rest."""
    found, total = [], sum(own.stakes.sum() for own in sets)
    for own in sets:
        running = np.cumsum(own.stakes)
        count = int(_CANDIDATES * running[-1] / total) + 2
        picks, times = np.unique(
            running.searchsorted((np.arange(count) + 0.5) / count * running[-1]), return_counts=True
        )
        found.append(kept := own.take(picks))
        kept.stakes[:] = times * running[-1] / count
    return found


def _learn(covariance: Array, pick: int) -> None:
    """Make it that given a run at this sample."""
    covariance -= np.outer(covariance[pick], covariance[pick] / max(covariance[pick, pick], 1e-300))


def most_informative(
    fit: Fit, sets: Sequence[Candidates], pending: Sequence[Columns], count: int
) -> list[Candidates]:
    """`pending` are the runs that have been chosen, but have no outputs yet."""
    if not (sets := [own for own in sets if own.outputs]) or count < 1:
        return []
    columns, size = _with_earlier(sets := _thinned(sets), pending[-200:])
    parts = []
    for name, response in fit.responses.items():
        stakes = np.concatenate([own.stakes * (name in own.outputs) for own in sets])
        for covariance in response.covariances(columns) if count_of(columns) > 1 else ():
            parts.append((stakes / np.maximum(covariance.diagonal()[:size], 1e-300), covariance))
            for pick in range(size, len(covariance)):
                _learn(covariance, pick)
    like, picks = _likeness(joined([columns, fit.columns]), size), list[int]()
    free = ~np.any([like(run) for run in range(size, count_of(columns) + len(fit.runs))], axis=0)
    while parts and len(picks) < count and free.any():
        gains = sum(
            s @ own[:size, :size] ** 2 / np.maximum(own.diagonal()[:size], 1e-300) for s, own in parts
        )
        picks.append(int(np.where(free, gains, -1).argmax()))
        free &= ~like(picks[-1])
        for _, covariance in parts:
            _learn(covariance, picks[-1])
    return _singles(sets, picks)
