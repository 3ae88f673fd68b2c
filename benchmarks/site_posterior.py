"""Whether a pf from site readings keeps its word, and what many holes cost.

Run `python benchmarks/site_posterior.py`, or name some of its parts.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import georel as gr
from _common import ROOT, judge, run_parts
from georel.site.study import field_from_data
from site_fit import Site, draw

sys.path.append(str(ROOT / "tests"))
from site_oracles import TILLER, foretold, true_pfs

SITES = 400
UNEXPECTED = {
    "cov 0.5": {"cov": (0.5, 0.5)},
    "squared exponential": {"shape": "squared exponential"},
    "two scales": {"shape": "two scales"},
}


def _mean_pf(label: str, holes: int, sites: int, **truth: object) -> float:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        pfs = 100 * np.array(list(pool.map(partial(true_pfs, holes, **truth), range(sites))))
    (posterior, best), error = pfs.mean(axis=0), pfs[:, 0].std() / np.sqrt(sites)
    print(
        f"{label}, {holes} holes: {posterior:.2f}% ± {error:.2f}; the best fit alone {best:.2f}%", flush=True
    )
    return float(posterior)


def calibration() -> bool:
    """The mean true pf of designs to a stated 1%, with its standard error. A refusal would end the run."""
    pfs = [_mean_pf("expected", holes, SITES) for holes in (1, 3, 8)]
    return all(0.6 <= pf <= 1.4 for pf in pfs)


def unexpected() -> None:
    """The same, on ground that the prior does not expect."""
    for label, truth in UNEXPECTED.items():
        for holes in (1, 3, 8):
            _mean_pf(label, holes, SITES // 2, **truth)


def left_out() -> None:
    """The share of a Tiller cone's 1 m averages that are in the 90% band from the other four."""
    for condition in (False, True):
        scores = np.array([foretold(own, condition) for own in pd.read_csv(TILLER / "tiller_holes.csv").hole])
        inside, spread = np.abs(scores) < 1.645, np.sqrt(np.mean(scores**2))
        print(f"condition = {condition}: {inside.sum()} of {inside.size}, or {inside.mean():.0%}")
        print(f"  the root mean square error is {spread:.2f} of the stated standard deviation")


def _conditioned(holes: int) -> tuple[float, float]:
    """Seconds and GB, to fit holes 40 m apart and draw 1,000 samples of a section at each."""
    with tempfile.TemporaryDirectory() as folder:
        table = draw(Site("", holes, 1000, 0.02, 1.0, 0.05, 40.0, 50.0), np.random.default_rng(0))
        table.to_csv(Path(folder) / "cones.csv", index=False, float_format="%.4f")
        start = time.perf_counter()
        su, _ = field_from_data({"data": "cones.csv", "condition": True}, Path(folder))
        domain = gr.Domain(depth=10, length=40.0 * holes, sections=holes)
        gr.monte_carlo(gr.Problem("average(su, 2, 8) - 8", {"su": su}, domain=domain), samples=1000)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def many_holes() -> None:
    """Holes of 1,000 readings, each count in a new process."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        (seconds, memory), (more_seconds, more_memory) = pool.map(_conditioned, (30, 300))
    judge("30 holes, s", seconds, most=60)
    judge("30 holes, GB", memory, most=1)
    judge("300 holes over 30, in time", more_seconds / seconds, most=15)
    judge("300 holes over 30, in memory", more_memory / memory, most=15)


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, [calibration, unexpected, left_out, many_holes]))
