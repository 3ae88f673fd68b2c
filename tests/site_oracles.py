"""Synthetic sites with a known truth, and the true pf of a design that is made from their readings."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

import georel as gr

SHAPES = {
    "exponential": lambda t: np.exp(-2 * t),
    "squared exponential": lambda t: np.exp(-np.pi * t**2),
    "two scales": lambda t: 0.5 * np.exp(-2 * t / 1.9) + 0.5 * np.exp(-2 * t / 0.1),
}
DEPTHS = 0.5 * np.arange(1, 21)
WINDOW = np.arange(3.025, 7, 0.05)


class Truth(NamedTuple):
    """Lognormal su with the mean 10 + 1.5 z. The holes and the structure stand far apart."""

    cov: float
    theta: float
    shape: str = "exponential"

    def draw(self, z, count, rng):
        values, vectors = np.linalg.eigh(SHAPES[self.shape](np.abs(z[:, None] - z) / self.theta))
        normal = vectors * np.sqrt(values.clip(0)) @ rng.standard_normal((len(z), count))
        std = np.sqrt(np.log1p(self.cov**2))
        return (10 + 1.5 * z[:, None]) * np.exp(std * normal - std**2 / 2)

    def holes(self, count, rng, z=DEPTHS, noise=0.0):
        su = self.draw(z, count, rng).T.ravel() * np.exp(noise * rng.standard_normal(count * len(z)))
        return pd.DataFrame(
            {"hole": np.repeat(np.arange(count), len(z)), "depth": np.tile(z, count), "su": su}
        )

    def pf(self, load, rng):
        """That the average from 3 to 7 m is below `load`. Its logarithm is all but normal."""
        logs = np.log(self.draw(WINDOW, 4000, rng).mean(axis=0))
        return ndtr((np.log(load) - logs.mean()) / logs.std())


def designed_load(field, seed, samples=10_000):
    """The load that the average from 3 to 7 m fails to bear once in a hundred times, by the engine."""
    inputs = {"su": field, "mean": gr.Derived("average(su, 3, 7)")}
    problem = gr.Problem("mean - 1", inputs, domain=gr.Domain(depth=7))
    return float(np.quantile(gr.sample(problem, samples, seed)["mean"], 0.01))


def true_pfs(holes, seed, *, cov=(0.12, 0.35), shape="exponential", noise=0.0, apart=None, z=DEPTHS):
    """Of designs to a stated pf of 1% at one site: from the posterior, and from the best fit."""
    rng = np.random.default_rng([holes, seed])
    truth = Truth(rng.uniform(*cov), np.exp(rng.uniform(np.log(0.7), np.log(4.0))), shape)
    table = truth.holes(holes, rng, z, noise)
    fit = gr.fit_field(table if apart is None else table.assign(x=0.0, y=apart * table["hole"]))
    fields = (fit.to_field(statistical_uncertainty=flag) for flag in (True, False))
    return [truth.pf(designed_load(field, seed), rng) for field in fields]
