"""The failure probability of every year of a service life.

    pf(t) = 1 − Π (1 − hₛ),  s ≤ t,    hₜ = P(first failure in year t) / P(standing at its start)

hₜ is the annual pf, or hazard (Melchers and Beck 2018, chapter 6). Errors come from leaving out one group of
samples at a time.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, stdtrit

from georel.contract import Array
from georel.reliability.jackknife import GROUPS, replicas, standard_error

SMALL = 1e-4
"""A year whose pf is less than this share of the life's does not have to be precise."""
_MOST_KNOTS = 60


def hazards(first: Array, standing: Array) -> tuple[Array, Array]:
    """pf up to each year, and in it, from the weights that first fail then and that stand at its start."""
    with np.errstate(all="ignore"):
        annual = np.where(standing > 0, np.clip(first / standing, 0, 1), np.nan)
        return -np.expm1(np.cumsum(np.log1p(-np.nan_to_num(annual)), axis=-1)), annual


def _covs(estimates: Array) -> Array:
    """Of the first of some replicas of probabilities. It is 0 where they are."""
    with np.errstate(all="ignore"):
        return np.asarray(np.where(estimates[0] > 0, standard_error(estimates) / estimates[0], 0))


def _table(estimates: Array, floor: float, freedom: float, effective: float) -> Array:
    """(pf, lower, upper, cov), symmetric in the odds' logarithm. With no failure it has no upper end."""
    pf, covs, t = estimates[0], _covs(estimates), stdtrit(np.clip(freedom, 1, GROUPS - 1), 0.975)
    with np.errstate(all="ignore"):
        half = t * np.hypot(covs, floor) / (1 - pf)
        lower = np.where(pf < 1, expit(logit(pf) - half), 1 - min(3.7 / effective, 1.0))
        upper = np.where(pf > 0, np.nan_to_num(expit(logit(pf) + half), nan=1.0), np.nan)
    return np.array([pf, lower, upper, np.hypot(covs, floor) * (pf > 0)])


@dataclass(frozen=True)
class YearSums:
    """Sums of weights as (group, year): of the samples that fail `first` then, and that are `standing`.

    Where failure is rare, those standing are not counted, but taken to be all the rest. `checks` holds the
    weight at which a short cut was wrong, that of the failures it was checked on, and that of the last year's
    failures whatever came before.
    """

    first: Array
    standing: Array
    checks: Array

    @classmethod
    def of(cls, first: Array, standing: Array, trial: Any, checks: Array) -> "YearSums":
        """From weights as (year, sample)."""
        groups = 1.0 * (trial % GROUPS == np.arange(GROUPS)[:, None])
        return cls(groups @ first.T, groups @ standing.T, checks)

    @classmethod
    def joined(cls, parts: Sequence["YearSums"], starts: Iterable[int]) -> "YearSums":
        """`starts` are the numbers of their first trials, so that the groups are dealt out in turn."""
        turned = [
            np.roll([p.first, p.standing], start, axis=1) for p, start in zip(parts, starts, strict=False)
        ]
        first, standing = np.sum(turned, axis=0)
        return cls(first, standing, np.sum([part.checks for part in parts], axis=0))

    @property
    def contradicted(self) -> bool:
        return bool(self.checks[0] > 0.003 * self.checks[1])

    @property
    def stood(self) -> float:
        """The share of the last year's failures that had not failed before."""
        return float(self.first[:, -1].sum() / (self.checks[2] or np.inf))

    def _curves(self, trials: int) -> tuple[Array, Array]:
        first = replicas(self.first)
        rest = trials - np.cumsum(first, axis=1) + first
        return hazards(first, replicas(self.standing) if self.standing.any() else rest)

    def spread(self, trials: int) -> float:
        """The largest cov of pf up to a year that matters, or half that of the highest annual pf."""
        by_year, annual = self._curves(trials)
        pf = by_year[0]
        # Where most samples fail, β hangs on the few that do not.
        covs = _covs(by_year) * np.clip(pf / (1 - pf + 1e-9) / 3, 1, 10)
        worst = np.nan_to_num(_covs(annual)[np.nanargmax(annual[0])])
        return float(covs[pf > SMALL * pf[-1]].max(initial=worst / 2))

    def tables(self, trials: int, floor: float, freedom: float, effective: float) -> list[Array]:
        """For pf up to each year, and in it."""
        return [_table(own, floor, freedom, effective) for own in self._curves(trials)]


def interpolated(knots: Sequence[int], values: Array, span: int) -> Array:
    """Every year's row from those of the `knots`, by monotone cubics."""
    if len(knots) in (1, span):
        return np.broadcast_to(values, (span, values.shape[1]))
    from scipy.interpolate import PchipInterpolator

    return np.asarray(PchipInterpolator(knots, values)(np.arange(1, span + 1)))


def knots_for(
    exact: Array, tolerance: float, wanted: Iterable[int], ends: tuple[float, float] = (-np.inf, np.inf)
) -> tuple[int, ...]:
    """The years `wanted`, and as many more as give every row of `exact` to a mean error within `ends`."""
    span, knots = len(exact), sorted({1, len(exact), *wanted})
    while len(knots) <= min(_MOST_KNOTS, span / 2):
        guess = interpolated(knots, exact[np.array(knots) - 1], span)
        errors = np.abs(np.clip(guess, *ends) - np.clip(exact, *ends)).mean(axis=1)
        if errors.max() <= tolerance:
            return tuple(knots)
        knots = sorted([*knots, int(errors.argmax()) + 1])
    return tuple(range(1, span + 1))
