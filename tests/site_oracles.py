"""Synthetic sites with a known truth, and the true pf of a design that is made from their readings."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import georel as gr
from georel.site import Cone
from georel.site.study import field_from_data

TILLER = Path(__file__).parents[1] / "studies" / "data"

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


def tiller(holes=None, **options):
    """The fit of the shipped cones, with nothing said but Nkt, the unit weight and the cone's area ratio."""
    cone = Cone(nkt=14, unit_weight=17.8, area_ratio=0.869)
    return gr.fit_field(TILLER / "tiller_cones.csv", cone=cone, holes=holes, **options)


def foretold(left_out, condition):
    """The normal score of each 1 m average of a Tiller cone, from 7 to 20 m, by the other four."""
    places = pd.read_csv(TILLER / "tiller_holes.csv", index_col="hole")
    spec = {
        "data": "tiller_cones.csv",
        "coordinates": "tiller_holes.csv",
        "holes": [own for own in places.index if own != left_out],
        "depth_range": [7, 20],
        "nkt": 14,
        "unit_weight": 17.8,
        "area_ratio": 0.869,
        "transformation_cov": 0,  # the fifth cone has the same Nkt
        "condition": condition,
        "origin": places.loc[left_out].tolist()[:2],
    }
    averages = {f"from_{top}": gr.Derived(f"average(su, {top}, {top + 1})") for top in range(7, 20)}
    inputs = {"su": field_from_data(spec, TILLER)[0], **averages}
    drawn = gr.sample(gr.Problem(" + ".join(averages), inputs, domain=gr.Domain(depth=20)), 2000, 0)
    read = tiller(left_out, depth_range=(7, 19.999)).fitted
    true = pd.Series(read.value).groupby(read.depth // 1).mean().to_numpy()
    return ndtri(np.mean([drawn[name] < own for name, own in zip(averages, true, strict=True)], axis=1))
