"""One wall with any mix of features, and its answers by brute force that uses nothing of georel.

The margin is  strength + bias + width − wear × year − storm.  The strength is normal. It may be a field down
the depth, read as an average, and may vary along the wall. The storm is Gumbel, and is integrated exactly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

import georel as gr
from life_oracles import gumbel_above
from mock_solver import program

SAMPLES = 200_000
DEPTH, THETA_Z, THETA_Y, SPACING = 3.0, 2.0, 30.0, 10.0
STORM, STORM_COV, BIAS, PROOF, READING, ERROR = 5.0, 0.2, 0.5, 8.5, 9.6, 0.5


@dataclass(frozen=True)
class Wall:
    life: int | None = None
    wear: float = 0.0
    survived: bool = False
    measured: bool = False
    sections: int = 1
    field: bool = False
    external: bool = False
    surrogate: str = ""  # or "calls", or "table"

    def problem(self, folder):
        thetas = {"z": THETA_Z} if self.field else {}
        thetas |= {"y": THETA_Y} if self.sections > 1 else {}
        su = gr.Normal(10.0, std=1.0)
        inputs = {
            "su": gr.RandomField(su, thetas) if thetas else su,
            "strength": gr.Derived(f"average(su, 0, {DEPTH})" if self.field else "su"),
            "bias": gr.Normal(0.0, std=BIAS),
            "storm": gr.Gumbel(STORM, cov=STORM_COV, yearly=bool(self.life)),
            "width": 0.0,
        }
        rest = f"bias + width - {self.wear} * year" if self.life and self.wear else "bias + width"
        seen = [{"survived": {"storm": PROOF, "width": 0.0}}] * self.survived
        place = {"y": SPACING / 2} if self.sections > 1 else {}
        seen += [{"measured": "strength + bias", "value": READING, "std": ERROR, **place}] * self.measured
        solved = self.external or self.surrogate == "table"
        model = {"g": {"resistance": f"{'R' if solved else 'strength'} + {rest}", "load": "storm"}}
        if self.surrogate == "table":
            strengths = np.linspace(3.0, 16.0, 27)
            table = {"strength": strengths, "R": strengths}
            model = gr.Runs(table, inputs=["strength"], outputs=["R"], limit_states=model)
        elif self.external:
            model = program(folder, "{{ strength }}", limit_states=model)
        extents = {"depth": DEPTH} if self.field else {}
        extents |= {"length": self.sections * SPACING, "sections": self.sections} if self.sections > 1 else {}
        domain = gr.Domain(**extents) if extents else None
        options = {"service_life": self.life, "observations": seen, "surrogate": self.surrogate == "calls"}
        return gr.Problem(model, inputs, domain=domain, **options)

    @property
    def losses(self):
        """To wear, by year."""
        return self.wear * np.arange(1, self.life + 1) if self.life else np.zeros(1)

    @cached_property
    def resistance(self):
        """At the weakest section, with each sample's weight given the observations."""
        rng, y, ratio = np.random.default_rng(7), SPACING * np.arange(self.sections), 2 * DEPTH / THETA_Z
        variance = 2 * (ratio - 1 + np.exp(-ratio)) / ratio**2 if self.field else 1.0
        covariance = variance * np.exp(-2 * np.abs(y[:, None] - y) / THETA_Y) + BIAS**2
        along = rng.multivariate_normal(np.full(self.sections, 10.0), covariance, SAMPLES)
        weights = np.exp(-(((along[:, 0] - READING) / ERROR) ** 2) / 2 * self.measured)
        weights *= along.min(axis=1) - self.losses[0] > (PROOF if self.survived else -np.inf)
        counts, edges = np.histogram(along.min(axis=1), 2000, weights=weights)
        return (edges[1:] + edges[:-1]) / 2, counts / counts.sum()

    def by_year(self, width=0.0):
        values, weights = self.resistance
        chances = gumbel_above(values + width - self.losses[:, None], STORM, STORM_COV)
        return (1 - np.cumprod(1 - chances, axis=0)) @ weights

    def beta(self, width):
        return -ndtri(self.by_year(width)[-1])

    @property
    def variances(self):
        """Of the resistance, and of the highest storm with its year's wear. The margin's is their sum."""
        (values, weights), x = self.resistance, np.linspace(0, 30, 6001)
        below = np.prod(1 - gumbel_above(x - self.losses[:, None], STORM, STORM_COV), axis=0)
        return [np.cov(a, aweights=w, ddof=0).item() for a, w in ((values, weights), (x[1:], np.diff(below)))]
