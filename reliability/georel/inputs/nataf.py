"""Correlation between inputs, carried to their underlying normals (the Nataf model)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from georel.contract import Array
from georel.errors import InputError, located
from georel.inputs.correlations import Correlations, Rank
from georel.inputs.distribution import Distribution

_EDGE = 8.0


def _pearson(first: Distribution, second: Distribution, ranked: bool) -> Callable[[float], float]:
    """Pearson's correlation as a function of the normals'. Steps and kinks need a finer grid.

    Given the first normal, the second input's mean is its quantile function under a Gaussian blur. If
    `ranked`, it is the correlation of their ranks, with equal values at their mean rank. Without such ties
    that is (6 / π) arcsin(r / 2).
    """
    # Steps far out in a heavy tail are slow to find, and weigh nothing.
    cells, reach = (2**14, _EDGE) if first.smooth and second.smooth else (2**17, 7.0)
    nodes = (np.arange(cells) + 0.5) * (2 * _EDGE / cells) - _EDGE
    weights = np.exp(-(nodes**2) / 2)
    weights /= weights.sum()

    def standardised(dist: Distribution) -> Array:
        values = dist.from_normal(np.clip(nodes, -reach, reach))
        if ranked:
            which = np.unique(values, return_inverse=True)[1]
            values = (np.cumsum(masses := np.bincount(which, weights)) - masses / 2)[which]
        values = values - values @ weights
        return np.asarray(values / np.sqrt(values**2 @ weights))

    a, spectrum = standardised(first) * weights, scipy.fft.dct(standardised(second))
    frequencies = np.pi * np.arange(cells) / (2 * _EDGE)

    def pearson(r: float) -> float:
        blurred = scipy.fft.idct(spectrum * np.exp(-np.minimum((1 - r**2) * frequencies**2 / 2, 100)))
        return float(a @ np.interp(r * nodes, nodes, blurred))

    return pearson


def normal_correlation(first: Distribution, second: Distribution, rho: float) -> float:
    """The correlation of two normals that gives the inputs the Pearson correlation `rho`, or that `Rank`."""
    key = "rank" if isinstance(rho, Rank) else "rho"
    for which, dist in (("first", first), ("second", second)):
        if dist.moments[1] == 0:
            raise InputError(f"{key} has no meaning, since the {which} does not vary.")
        if key == "rho" and not dist.moments[1] < np.inf:
            raise InputError(f"rho has no meaning, since the {which} has no finite variance. Give rank.")
    pearson = _pearson(first, second, key == "rank")
    least, most = pearson(-1.0), pearson(1.0)
    if not least < rho < most:
        word, limit = ("least", least) if rho <= least else ("most", most)
        raise InputError(f"{key} = {rho:g} is impossible: the {word} that these two can have is {limit:.3g}.")
    return float(scipy.optimize.brentq(lambda r: pearson(r) - rho, -1, 1, xtol=1e-12))


@dataclass(frozen=True, eq=False)
class Group:
    """Inputs that are correlated. Input i's normal is `factor[i]` times the group's independent ones."""

    names: tuple[str, ...]
    factor: Array


def groups(marginals: Mapping[str, Distribution], rhos: Correlations) -> tuple[Group, ...]:
    """The sets of inputs linked by `rhos`, each factored in the order of `marginals`."""
    linked = [(pair, rho) for pair, rho in rhos.items() if rho != 0]
    names = [name for name in marginals if any(name in pair for pair, _ in linked)]
    if not names:
        return ()
    matrix = np.eye(len(names))
    for (a, b), rho in linked:
        with located(f"correlations between '{a}' and '{b}'"):
            normal = normal_correlation(marginals[a], marginals[b], rho)
        matrix[names.index(a), names.index(b)] = matrix[names.index(b), names.index(a)] = normal
    count, labels = scipy.sparse.csgraph.connected_components(matrix != 0)
    found = []
    for label in range(count):
        members = np.flatnonzero(labels == label)
        group = tuple(names[i] for i in members)
        try:
            found.append(Group(group, np.linalg.cholesky(matrix[np.ix_(members, members)]).astype(float)))
        except np.linalg.LinAlgError:
            raise InputError(
                f"correlations among {', '.join(map(repr, group))} cannot all hold: once mapped to normals "
                "their matrix is not positive definite. Weaken them, or add the pairs that are missing."
            ) from None
    return tuple(found)
