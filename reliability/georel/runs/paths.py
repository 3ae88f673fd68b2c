"""Functions drawn from a fitted Gaussian process, less its mean, that can be read anywhere.

    r(x) = f(x) − k(x, X) K⁻¹ (f(X) + ε)    (Matheron's rule; after Wilson et al. 2020)

f is a draw from the prior, whose Matérn part is a sum of cosines (Rahimi and Recht 2007). Few cosines give
the variance between close runs only roughly, so at each point the draws are scaled to the exact one.
"""

from dataclasses import dataclass, replace

import numpy as np

from georel.contract import Array
from georel.reliability.active_learning.gaussian_process import GaussianProcess

PATHS = 50
_WAVES = 160


@dataclass(frozen=True, eq=False)
class Paths:
    """`weights` are of the cosines and then of the trend's terms. `grain` makes the scatter."""

    process: GaussianProcess
    frequencies: Array
    phases: Array
    weights: Array
    grain: Array
    pull: Array

    @classmethod
    def of(cls, process: GaussianProcess, rng: np.random.Generator) -> "Paths":
        """The Matérn 5/2 spectrum is a normal over the root of χ²₅, here taken on a logarithmic grid."""
        kernel, squares = process.kernel, np.geomspace(1e-3, 20.0, _WAVES)
        shares = squares**2.5 * np.exp(-squares / 2)
        frequencies = rng.standard_normal((_WAVES, kernel.features.zones)) / np.sqrt(squares)[:, None]
        spreads = np.sqrt([*(2 * kernel.curved * shares / shares.sum()), *kernel.weights, 1.0])
        weights = rng.standard_normal((PATHS, len(spreads))) * spreads
        phases, grain = (
            rng.uniform(0, 2 * np.pi, (_WAVES, 1)),
            rng.normal(0, 1e3, (PATHS, len(process.known))),
        )
        prior = cls(process, frequencies * kernel.stretch.T, phases, weights, grain, np.empty(0))
        seen = prior._prior(process.known) + rng.normal(0, process.scatter**0.5, (PATHS, len(process.pull)))
        return replace(prior, pull=seen @ process.whiten.T)

    def _prior(self, rows: Array) -> Array:
        zones = self.process.kernel.features.zones
        waves = np.cos(self.frequencies @ rows[:zones] + self.phases)
        trend = self.weights[:, _WAVES:-1] @ rows[zones:] + self.weights[:, -1:]
        return np.asarray(self.weights[:, :_WAVES] @ waves + trend)

    def __call__(self, rows: Array) -> Array:
        """As (path, sample), with the scatter that a run would have."""
        process = self.process
        explained = process.whiten @ process.kernel(process.known, rows)
        variance = np.maximum(process.kernel.variance(rows) - np.einsum("ij,ij->j", explained, explained), 0)
        paths = self._prior(rows) - self.pull @ explained
        paths *= np.sqrt(variance / np.maximum((paths**2).mean(axis=0), 1e-300))
        return np.asarray(
            paths + np.sqrt(2 * process.scatter) * np.sin((self.grain @ rows + 1).astype(np.float32))
        )
