"""The time of a code calibration, the calls in calibrating a program, and a bias at a new site."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import georel as gr
from _common import judge, run_parts

STUDY = """
[model.limit_states]
bearing = {{ resistance = "bias * width * 5.14 * {strength}", load = "dead + live + wave" }}
[domain]
depth = 20.0
[inputs]
width = 3.0
bias = {{ distribution = "lognormal", mean = 1.0, cov = 0.1 }}
su = {{ distribution = "lognormal", mean = 20.0, cov = 0.2, characteristic = 0.05{field} }}
dead = {{ distribution = "normal", mean = 100.0, cov = 0.1 }}
live = {{ distribution = "gumbel", mean = 50.0, cov = 0.3, characteristic = 0.98 }}
wave = {{ distribution = "gumbel", mean = 20.0, cov = 0.4, characteristic = 0.98 }}
[cases]
file = "cases.csv"
[analyses.partial_factors]
solve_for = "width"
between = [0.5, 20.0]
target_beta = 3.8
multiply = {{ dead = 1.35, live = [0.8, 2.5], wave = [0.8, 2.5] }}
divide = {{ su = [0.8, 2.5] }}
"""
SOLVER = """
import sys
su, nc, width = map(float, open("deck.txt").read().split())
open(sys.argv[1], "a").write("call\\n")
print("capacity =", nc * su * width * (1 + 0.4 / width))
"""


def _study(folder: Path, count: int, field: bool = False) -> Path:
    rng = np.random.default_rng(0)
    rows = rng.uniform([15, 0.1, 50, 10, 2, 1], [40, 0.3, 250, 120, 60, 5], (count, 6))
    np.savetxt(folder / "cases.csv", rows, "%.4g", ",", header="su,su.cov,dead,live,wave,weight", comments="")
    reading = {"strength": "average(su, 0, width)", "field": ", scale_of_fluctuation = { z = 1.5 }"}
    (path := folder / "study.toml").write_text(
        STUDY.format(**reading if field else {"strength": "su", "field": ""})
    )
    return path


def _timed(study: Path, **options: object) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    found = gr.run_study(study, study.parent / "out", **options)["partial_factors"]
    seconds, sound = time.perf_counter() - start, int((found["status"] == "ok").sum())
    factors = found["factor"].values
    print(
        f"{found.sizes['case']:,} cases, {sound:,} ok, {options}: {seconds:.1f} s, {factors.round(3)}",
        flush=True,
    )
    return seconds, factors


def portfolio() -> bool:
    """200 cases with three free factors: on threads, on two local workers, and again from the saved work."""
    with tempfile.TemporaryDirectory() as folder:
        threads, factors = _timed(study := _study(Path(folder), 200))
        workers, same = _timed(study, cluster="local", workers=2, fresh=True)
        resumed, again = _timed(study)
    judge("seconds for 200 cases", threads, most=120)
    judge("two workers over threads", workers / threads, most=1.0)
    judge("resuming over running", resumed / threads, most=0.25)
    return threads < 120 and np.array_equal(factors, same) and np.array_equal(factors, again)


def fields() -> None:
    """The same with su as a random field, whose average over the width is read."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = _timed(_study(Path(folder), 200, field=True), cluster="local", workers=2)
    judge("seconds for 200 cases", seconds, most=120)


def growth() -> bool:
    """Ten times the cases, on two local workers."""
    times = []
    for count in (200, 2000):
        with tempfile.TemporaryDirectory() as folder:
            times.append(_timed(_study(Path(folder), count), cluster="local", workers=2)[0])
    judge("2,000 cases over 200", times[1] / times[0], most=12)
    return times[1] < 12 * times[0]


def program() -> bool:
    """Every call of a program that `calibrate` makes, and the true β of its design, for five seeds."""
    inputs = {
        "su": gr.LogNormal(20, cov=0.2),
        "nc": gr.Normal(5.14, cov=0.08),
        "load": gr.Gumbel(150, cov=0.2),
    }
    counts = []
    for seed in range(5):
        with tempfile.TemporaryDirectory() as name:
            (folder := Path(name)).joinpath("deck.txt").write_text("{{ su }} {{ nc }} {{ width }}")
            (folder / "solver.py").write_text(SOLVER)
            solver = gr.Program(
                [sys.executable, "-I", "-S", "solver.py", folder / "log"],
                templates=["deck.txt"],
                folder=folder,
                outputs={"capacity": {"pattern": r"capacity = (\S+)"}},
                limit_states={"bearing": {"resistance": "capacity", "load": "load"}},
            )
            problem = gr.Problem(solver, inputs | {"width": 3.0})
            found = gr.calibrate(problem, solve_for="width", between=(1, 20), target_beta=3.8, seed=seed)
            counts.append(len((folder / "log").read_text().splitlines()))
        exact = gr.Problem("nc * su * (width + 0.4) - load", inputs | {"width": found.value.item()})
        beta = gr.failure_probability(exact, target_cov=0.01).beta.item()
        print(f"{counts[-1]} calls, {found.status.item()}, true β {beta:.3f}", flush=True)
    judge("most calls", max(counts), most=150)
    return max(counts) < 150


def sites() -> None:
    """How often the 5% value of a bias from three sites holds at a fourth."""
    rng, site = np.random.default_rng(0), np.repeat(range(3), 5)
    for between in (0.0, 0.15, 0.3, 0.6):
        values = []
        for _ in range(400):
            ratios = np.exp(between * rng.standard_normal(3)[site] + 0.15 * rng.standard_normal(15))
            fit = partial(
                gr.fit_bias, {"m": ratios, "p": np.ones(15), "site": site}, measured="m", predicted="p"
            )
            values.append([fit(site="site").quantile(0.05), fit().quantile(0.05)])
        grouped, pooled = ndtr(-np.log(values) / np.hypot(between, 0.15)).mean(axis=0)
        print(f"std {between} between sites: {grouped:.1%} by site, and {pooled:.1%} without", flush=True)


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, [portfolio, fields, growth, program, sites]))
