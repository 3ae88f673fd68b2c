"""How fast the field fit is, and how often its 95% intervals hold the truth on synthetic profiles.

Run `python benchmarks/site_fit.py`, or with `--repeats 300` for the figures in the manual.
It exits with status 1 if a target is missed.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from georel.site import fit_field

COV, INTERCEPT, GRADIENT = 0.25, 5.0, 1.5


class Site(NamedTuple):
    name: str
    holes: int
    readings: int
    step: float
    theta: float
    noise: float
    apart: float = 30.0
    horizontal: float = 1e-3


SITES = (
    Site("one cone, 20 m, theta 0.5 m", 1, 400, 0.05, 0.5, 0.05),
    Site("one cone, 20 m, theta 2 m", 1, 400, 0.05, 2.0, 0.05),
    Site("one vane hole, 15 readings", 1, 15, 1.0, 1.5, 0.0),
    Site("8 vane holes, 0.5 m steps", 8, 30, 0.5, 1.5, 0.1),
    Site("6 cones 15 m apart, theta_h 60 m", 6, 60, 0.2, 1.0, 0.05, 15.0, 60.0),
)


def draw(site: Site, rng: np.random.Generator) -> pd.DataFrame:
    """Holes in a row. Along either axis an exponential field is a first-order autoregression."""
    field = rng.standard_normal((site.holes, site.readings))
    for axis, phi in enumerate(np.exp([-2 * site.apart / site.horizontal, -2 * site.step / site.theta])):
        np.moveaxis(field, axis, 0)[1:] *= np.sqrt(1 - phi**2)
        field = lfilter([1], [1, -phi], field, axis=axis)
    hole, level = np.indices(field.shape).reshape(2, -1)
    depth, sigma = 1 + level * site.step, np.sqrt(np.log1p(COV**2))
    logs = sigma * field.ravel() - sigma**2 / 2 + site.noise * rng.standard_normal(field.size)
    su = (INTERCEPT + GRADIENT * depth) * np.exp(logs)
    return pd.DataFrame({"hole": hole, "x": 0.0, "y": hole * site.apart, "depth": depth, "su": su})


def speed() -> bool:
    """Time reading and fitting a CSV file, in seconds of processor time."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for holes, readings in ((10, 1000), (100, 1000), (10, 10_000)):
            site = Site("", holes, readings, 20 / readings, 1.0, 0.05, 20.0, 50.0)
            path = Path(folder) / "cones.csv"
            draw(site, np.random.default_rng(0)).to_csv(path, index=False, float_format="%.4f")
            start = time.process_time()
            fit = fit_field(path)
            seconds.append(time.process_time() - start)
            theta = fit.scale_of_fluctuation["z"]
            print(
                f"{holes:>4} holes of {readings:>6,}: {seconds[-1]:5.1f} s; cov {fit.cov:.3f}, θ {theta:.2f}"
            )
    return seconds[0] < 10 and max(seconds[1:]) < 15 * seconds[0]


def coverage(repeats: int) -> bool:
    """An open end of an interval counts as holding the truth on that side."""
    met = True
    print(
        f"\nShare of {repeats} intervals that hold the truth (standard error {(0.0475 / repeats) ** 0.5:.3f})"
    )
    for number, site in enumerate(SITES):
        truths = {"cov": COV, "theta_z": site.theta, "noise": site.noise, "gradient": GRADIENT}
        truths |= {"theta_horizontal": site.horizontal} if site.horizontal > 1 else {}
        held, fixed = dict.fromkeys(truths, 0), 0
        for repeat in range(repeats):
            data = draw(site, np.random.default_rng([number, repeat]))
            fit = fit_field(data if site.horizontal > 1 else data.drop(columns=["x", "y"]))
            fixed += fit.scale_of_fluctuation["z"] is not None
            for name, truth in truths.items():
                low, high = fit.intervals.get(name, (None, None))
                held[name] += (low is None or low <= truth) and (high is None or truth <= high)
        shares = ", ".join(f"{name} {count / repeats:.2f}" for name, count in held.items())
        print(f"{site.name:<34} {shares}; theta fixed in {fixed / repeats:.2f}", flush=True)
        met &= min(held["cov"], held["theta_z"]) / repeats >= 0.95 - 3 * (0.0475 / repeats) ** 0.5
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=40, help="profiles for each site; 0 for speed alone")
    repeats = parser.parse_args().repeats
    sys.exit(0 if all([speed(), not repeats or coverage(repeats)]) else 1)
