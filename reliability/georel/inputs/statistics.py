"""What site data leave open about a field's spread and its θ, as a function of two standard normals.

The underlying normal field is a sum of one or two nested structures, each with a fixed θ of its own:

    N = a₁ Z₁ + a₂ Z₂ + k Σ ηⱼ fⱼ(z)        (nested structures: Journel and Huijbregts 1978)

The amplitudes a are random, so the field's variance and its θ both differ from sample to sample. The last
term is the error of the trend, with shapes f, standard normals η and a random size k.

Limits: the horizontal θ is fixed.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from georel.contract import Array

SCORES = np.linspace(-9.0, 9.0, 1801)
"""The standard normals at which the tables are given."""


def variance_function(length: Array | float, theta: Array | float) -> Array:
    """The variance of an exponential field's average over `length`, as a share (Vanmarcke 1977)."""
    x = np.maximum(2 * np.asarray(length) / theta, 1e-4)
    return np.asarray(2 * (x + np.expm1(-x)) / x**2)


class Parameter(NamedTuple):
    """One parameter's 5%, 50% and 95% points before and after the readings."""

    name: str
    prior: tuple[float, float, float]
    posterior: tuple[float, float, float]

    @property
    def prior_decides(self) -> bool:
        """Whether the readings leave over 70% of the prior's range, on a logarithmic scale."""
        before, after = self.prior, self.posterior
        return bool(np.log(after[2] / after[0]) > 0.7 * np.log(before[2] / before[0]))

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"prior_decides": self.prior_decides}


@dataclass(frozen=True, eq=False)
class Statistics:
    """The posterior of a fitted field. Standard deviations are over that of the field's marginal.

    `structures` holds each one's vertical and horizontal θ over the field's own. The first normal gives
    `log_std`: that of an average over a usual length, with the trend's error in it. At that length the
    structures keep the shares `reductions` of their variance. The rows of `logits` are those of two shares of
    the variance: the second structure's at a point, and the trend's of that average. They are at the first
    normal, and the second adds to them, times `slopes`. With `std_held`, the variance at a point is 1.

    `along` is the θy to take along a structure, if the field has none. `parameters` are for the report.
    """

    structures: tuple[tuple[float, float], ...] = ((1.0, 1.0),)
    reductions: tuple[float, ...] = (1.0,)
    log_std: Array = field(default_factory=lambda: 0 * SCORES)
    logits: Array = field(default_factory=lambda: np.full((2, len(SCORES)), -50.0))
    slopes: tuple[float, float] = (0.0, 0.0)
    std_held: bool = False
    along: float | None = None
    parameters: tuple[Parameter, ...] = ()

    @property
    def size(self) -> int:
        """How many normals it takes."""
        return 2 if len(self.structures) > 1 else int(self.log_std.any())

    @cached_property
    def usual(self) -> tuple[Array, float]:
        """At the median: each structure's share of the variance, and the std of the trend's error."""
        amplitudes, trend = self._parts(np.zeros((2, 1)))
        return amplitudes[:, 0] ** 2 / (amplitudes**2).sum(), float(trend[0])

    def _parts(self, u: Array) -> tuple[Array, Array]:
        second, trend = (
            np.interp(u[0], SCORES, row) + by * u[1] for row, by in zip(self.logits, self.slopes, strict=True)
        )
        shares = expit([-second, second]) if self.structures[1:] else np.ones((1, len(trend)))
        variance = np.exp(2 * np.interp(u[0], SCORES, self.log_std))
        soil = 1.0 if self.std_held else variance * expit(-trend) / (np.array(self.reductions) @ shares)
        return np.sqrt(soil * shares), np.sqrt(variance * expit(trend))

    def amplitudes(self, u: Array) -> tuple[Array, Array]:
        """From (normal, sample): a as (structure, sample), and k, which is 1 at the median."""
        amplitudes, trend = self._parts(np.vstack([u, np.zeros((2 - len(u), u.shape[1]))]))
        return amplitudes, trend / self.usual[1]


CERTAIN = Statistics()
