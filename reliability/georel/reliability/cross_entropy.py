"""The density that adaptive importance sampling draws from, improved by the cross-entropy method.

Each round fits a Gaussian mixture to the weighted failures of the rounds before, which lowers its
Kullback-Leibler divergence from the ideal density 1(g ≤ 0) φ / pf (Rubinstein and Kroese 2004; Kurtz and Song
2013). A fit can only sharpen what was sampled, so it starts from every region that the searches found.
"""

from dataclasses import replace

import numpy as np

from georel.contract import Array
from georel.reliability.estimate import Estimate, Failures
from georel.reliability.first_passage import FirstPassage
from georel.reliability.importance_sampling import Sampler, wide
from georel.reliability.job import Job
from georel.reliability.mixture import FEW, Component, Mixture, effective_count, fit, fit_component

_ROUND = 1000
_ROUNDS = 6
_HEAVY = 100.0
"""A failing point is badly covered if its weight is this many times pf."""
_CHAIN_WORTH = 0.2
"""How many independent samples one state of a chain is worth."""


def _passages(job: Job, passage: FirstPassage, u: Array) -> Failures:
    count = u.shape[1]
    return passage.failures(job, u, np.ones(count), np.arange(count), count, job.key("reach"))


class Proposal:
    """Unit normals on every known failure region (`base`), blended with a fit to the sampled failures.

    The base and a wide normal always keep a share, so a poor fit costs time but cannot hide a region. So does
    the posterior, with the share `ordinary`. `beta` is the distance to the nearest failures. `chains` are
    failures that the mixture must reach, and `logs` what multiplies their weights. `found` is the most that
    any trial round showed pf to be at least, and `trial` is the best round.
    """

    def __init__(self, job: Job, base: list[Component], beta: float) -> None:
        self.job, self.dimension, self.beta = job, job.event.one_year.dimension, beta
        self.base, self.fitted, self.design_points = base, list[Component](), len(base)
        self.chains, self.logs, self.found = np.empty((self.dimension, 0)), np.empty(0), 0.0
        self.wide, self.ordinary = wide(job, beta), 0.3 * (job.posterior is not None)
        self.trial: Failures | None = None

    @property
    def mixture(self) -> Mixture:
        ordinary = self.job.posterior.mixture.components if self.job.posterior else wide(self.job, 0.0)
        searched = (0.85, self.base), (0.15, self.wide)
        return Mixture.blend((1.5, self.fitted), *searched, (self.ordinary, ordinary))

    def reach(self, chains: Array, rough: Estimate | None, strays: list[Array]) -> None:
        """Add components for a subset simulation's failures, and for starts that led to no design point."""
        self.chains, self.logs = chains, self.job.map(Job.log_posterior, [chains])[0]
        if rough:
            self._cover(chains, rough.pf)
        nearest = min((float(np.linalg.norm(own.mean)) for own in self.base[: self.design_points]), default=0)
        for point in sorted(strays, key=lambda point: point @ point)[:12]:
            # In many dimensions a stray is a poor centre, unless it shows that a nearer region was missed.
            nearer = np.linalg.norm(point) < nearest - 0.1
            if (nearer or self.dimension <= FEW) and point @ point < self.beta**2 + 12 + self.dimension:
                self.base.append(Component(1.0 if nearer else 0.1, point).narrowed(self.wide[0].narrowing))

    def follow(self, sampler: Sampler) -> None:
        """Suit a way through the years. A threshold takes the place of the yearly coordinate."""
        if (passage := sampler.passage) is None:
            return
        picks, free = slice(None, None, -(-len(self.logs) // 100) or 1), np.ones(self.dimension)
        free[passage.row] = not passage.side
        self.base = [replace(component, mean=component.mean * free) for component in self.base]
        self.chains = self.chains[:, picks] * free[:, None]
        (run,) = self.job.map(_passages, [self.chains], passage)
        chances = np.bincount(run.trial, run.weights, run.trials)
        self.logs = self.logs[picks] + np.log(np.maximum(chances, 1e-300))

    def describe(self) -> str:
        count = self.design_points
        where = f"{count} design point{'s' * (count > 1)}" if count else "the failures that a search found"
        shaped = ", reshaped by cross-entropy" if self.fitted else ""
        return f"Importance sampling about {where}{shaped}, because failure is rare."

    def _cover(self, points: Array, pf: float) -> None:
        """Add components until the failing `points` are within the mixture's reach."""
        for _ in range(12 if self.dimension <= FEW else 1):
            heavy = self.mixture.log_weights(points) + self.logs > np.log(_HEAVY * pf)
            missed = points[:, heavy] if self.base else points
            if missed.shape[1] <= (0.01 if self.dimension <= FEW else 0.2) * points.shape[1]:
                return
            share, lengths = missed.shape[1] / points.shape[1], np.linalg.norm(missed, axis=0)
            if self.dimension <= FEW:
                alike = 0.7 * self.beta**2 / (self.beta**2 + self.dimension - 1)
                missed = missed[:, missed[:, lengths.argmin()] @ missed >= alike * lengths.min() * lengths]
            worth = max(_CHAIN_WORTH * missed.shape[1], 1.0)
            fitted = fit_component(missed, np.ones(missed.shape[1]), np.zeros(self.dimension), worth)
            weight = max(share, 0.2) * max(sum(c.weight for c in self.base), 1.0)
            few = self.dimension <= FEW or self.job.posterior
            added = Component(weight, missed.mean(axis=1)) if few else replace(fitted, weight=weight)
            self.base.append(added.narrowed(self.wide[0].narrowing))

    def adapt(self, sampler: Sampler, aim: float) -> float:
        """Try the mixture, and refit it while that pays. Returns the samples that the best should need."""
        best, needed, pool = self.fitted, np.inf, list[Failures]()
        count = int(min(_ROUND, 2**24 / self.dimension, sampler.affordable / 8))
        for number in range(_ROUNDS if count >= 100 else 0):
            if sampler.affordable < 4 * count or sampler.contradicted:
                break
            key = self.job.key("adapt", sampler.index or 0, number)
            batch = sampler.batch(self.mixture, key, count, keep=count)
            pf, error, _ = batch.moments()
            effective = effective_count(batch.fit_weights)
            if effective >= 5:
                self.found = max(self.found, pf - 3 * error)
            cost = count * (batch.spread / aim) ** 2 if effective >= 3 else np.inf
            gain = needed - cost if np.isfinite(cost) else 0.0
            if cost < 1.2 * needed:
                best, needed, self.trial = self.fitted, cost, batch
            if needed < 4 * count or (number >= 2 and gain < 2 * count and needed < 40 * count):
                break
            pool = [*pool[-2:], batch] if effective else pool
            self._refit(pool)
        self.fitted = best if np.isfinite(needed) else self.fitted
        return needed if count >= 100 else sampler.affordable

    def _refit(self, pool: list[Failures]) -> None:
        """Fit to the recent rounds, each by its effective count, and to the chains while those are few."""
        shares = [(batch.points, batch.fit_weights / batch.fit_weights.sum()) for batch in pool]
        parts = [(points, own * effective_count(own)) for points, own in shares]
        effective = sum(weights.sum() for _, weights in parts)
        if self.chains.size and effective < 100:
            parts.append((self.chains, np.full(self.chains.shape[1], _CHAIN_WORTH)))
        if parts:
            points, weights = np.hstack([p for p, _ in parts]), np.concatenate([w for _, w in parts])
            start = Mixture.blend((0.7, self.fitted or self.base), (0.3 * (not self.fitted), self.wide))
            self.fitted = fit(start.components, points, weights, weights.sum() / effective_count(weights))

    def mend(self, batch: Failures) -> bool:
        """Put components on the points that carried too much of a run's weight, if that can help."""
        heavy = np.argsort(-batch.fit_weights)[:3]
        heavy = heavy[batch.fit_weights[heavy] > 0.02 * batch.weights.sum()]
        if self.dimension > FEW or not heavy.size:
            return False
        weight, narrowing = 0.2 * sum(component.weight for component in self.base), self.wide[0].narrowing
        self.base += [Component(weight, batch.points[:, i]).narrowed(narrowing) for i in heavy]
        return True

    def unreached(self, weight: float) -> float:
        """The share of the chains' failures that lie where a sample would carry more than `weight`."""
        if not self.chains.size:
            return 0.0
        return float((self.mixture.log_weights(self.chains) + self.logs > np.log(weight)).mean())
