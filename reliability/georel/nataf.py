"""Correlation between inputs, carried to their underlying normals (the Nataf model)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from georel.contract import Array
from georel.errors import InputError
from georel.marginal import Distribution


def normal_correlation(first: Distribution, second: Distribution, rho: float) -> float:
    """The correlation of two normals that gives the inputs the Pearson correlation `rho`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(64)
    weights /= weights.sum()
    near = np.abs(nodes) < 9
    nodes, weights = nodes[near], weights[near]
    a, b = first._from_normal(nodes), second._from_normal(nodes)
    a, centre = a - a @ weights, b @ weights
    scale = np.sqrt((a**2 @ weights) * ((b - centre) ** 2 @ weights))

    def pearson(r: float) -> float:
        partner = second._from_normal(r * nodes[:, None] + np.sqrt(1 - r**2) * nodes)
        return float((a * weights) @ (partner - centre) @ weights / scale)

    least, most = pearson(-1.0), pearson(1.0)
    if not least < rho < most:
        word, limit = ("least", least) if rho <= least else ("most", most)
        raise InputError(f"rho = {rho:g} is impossible: the {word} that these two can have is {limit:.3g}.")
    return float(brentq(lambda r: pearson(r) - rho, -1, 1, xtol=1e-12))


@dataclass(frozen=True, eq=False)
class Group:
    """Inputs that are correlated. Input i's normal is `factor[i]` times the group's independent ones."""

    names: tuple[str, ...]
    factor: Array


def groups(marginals: Mapping[str, Distribution], rhos: Mapping[tuple[str, str], float]) -> tuple[Group, ...]:
    """The sets of inputs linked by `rhos`, each factored in the order of `marginals`."""
    linked = [(pair, rho) for pair, rho in rhos.items() if rho != 0]
    names = [name for name in marginals if any(name in pair for pair, _ in linked)]
    if not names:
        return ()
    matrix = np.eye(len(names))
    for (a, b), rho in linked:
        try:
            normal = normal_correlation(marginals[a], marginals[b], rho)
        except InputError as error:
            raise InputError(f"correlations between '{a}' and '{b}': {error}") from None
        matrix[names.index(a), names.index(b)] = matrix[names.index(b), names.index(a)] = normal
    count, labels = connected_components(matrix != 0)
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
