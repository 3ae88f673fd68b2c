"""Limit analysis against its targets for accuracy and speed.

Run `python benchmarks/limit_analysis.py [PART ...]`. All the parts take about five minutes on two cores.
The exit status is 1 if one misses its target.
"""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import georel as gr
from _limit_analysis import LAYERED, PRANDTL, ROOT, UNIT, prepared_strip, resistance, run_parts
from georel.contract import Array
from softground.limit_analysis import STRIP

_BLOCKS, _BLOCK = 10, 200


def bearing_factors() -> bool:
    """Up to kB/su0 = 4, from 0.5% below the table to 5% above it, and lower on every finer layout."""
    table = np.loadtxt(ROOT / "tests/limit_analysis/strip_bearing_factors.csv", delimiter=",", skiprows=3)
    print("kB/su0:", table[:, 0])
    met = True
    for column, base in enumerate(("smooth", "rough"), start=1):
        clay = {**UNIT, "su_gradient": table[:, 0], "base": base}
        factors = np.array([resistance(STRIP.function, clay | {"resolution": n}) for n in (1, 2, 3)])
        excess = 100 * (factors / table[:, column] - 1)
        print(f"{base}, % above the table at resolutions 1, 2 and 3:\n{excess.round(1)}")
        default = excess[1, table[:, 0] <= 4]
        met &= bool(default.min() >= -0.5 and default.max() <= 5 and (np.diff(excess, axis=0) < 0).all())
    return met


def envelope() -> bool:
    """Within 4% of Green's solution, along the load."""
    h = np.linspace(0.05, 1, 20)
    v = 1 + np.pi / 2 + np.arccos(h) + np.sqrt(1 - h**2)
    loads = {"vertical_load": np.r_[v, 0.1, 1, 2], "horizontal_load": np.r_[h, 1, 1, 1]}
    check = STRIP.function(**UNIT | loads)["bearing"]
    green = 100 * (check.resistance / check.load - 1)
    print(f"Green's envelope: {green.min():.1f} to {green.max():.1f}% above")
    e = np.array([0.02, 0.05, 0.1, 1 / 6, 0.25, 0.35, 0.45])
    eccentric = resistance(STRIP.function, {**UNIT, "horizontal_load": e / 1e3, "load_height": 1e3})
    print(f"e/B {e.round(2)}: {(100 * (eccentric / (PRANDTL * (1 - 2 * e)) - 1)).round(1)}% above (2 + π) B′")
    return bool(np.abs(green).max() <= 4)


def against_programme(inputs: Mapping[str, Any]) -> tuple[float, float]:
    """On the same 2,000 fields: the library's pf over the programme's, and how many times as fast it is."""
    prepared, bench, factor = prepared_strip(inputs)

    def both(stream: int) -> tuple[list[Array], list[float]]:
        sections, found, seconds = bench.draw(_BLOCK, stream), [], []
        for function in (prepared.function, STRIP.function):
            start = time.thread_time()
            found.append(resistance(function, sections))
            seconds.append((time.thread_time() - start) / _BLOCK)
        return found, seconds

    with threadpool_limits(1):
        blocks = bench.map(both, range(1000, 1000 + _BLOCKS))
    fast, exact = np.hstack([found for found, _ in blocks])
    quick, slow = np.mean([seconds for _, seconds in blocks], axis=0)
    load, excess = inputs["vertical_load"], fast / exact - 1
    found, failing = np.sum(fast <= load), exact <= load
    print(f"{found} failures by library and {failing.sum()} by programme")
    print(f"a factor of {failing.sum() / found:.2f} ({factor:.2f} reported)")
    print(
        f"resistance {excess[failing].mean():.2%} high at failure ({prepared.resistance_error:.2%} reported)"
    )
    print(f"{excess.mean():.2%} high over all fields, and {excess.max():.1%} at worst")
    print(
        f"{1e6 * quick:.0f} µs against {slow:.3f} s of processor a field: {slow / quick:,.0f} times as fast"
    )
    print("{mechanisms:.0f} mechanisms from {exact_solves:.0f} solves".format(**prepared.figures))
    return float(found / failing.sum()), float(slow / quick)


def library() -> bool:
    """On layered clay, the programme's pf within 10%, and at least 1,000 times as fast."""
    share, speed = against_programme(LAYERED)
    return abs(share - 1) <= 0.1 and speed >= 1000


def small_probability() -> bool:
    """A pf near 1e-4 to a cov of 0.1 in under five minutes, preparation included."""
    problem = gr.Problem(STRIP, LAYERED | {"vertical_load": 72.0})
    wall, processor = time.perf_counter(), time.process_time()
    result = gr.failure_probability(problem, target_cov=0.1, seed=1).squeeze()
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    print(f"pf {result.pf:.2e}, cov {result.pf_cov:.3f}, {result.status.item()}")
    print(
        f"library error {result.preparation_resistance_error:.2%}, in pf {result.preparation_pf_factor:.2f}"
    )
    print(f"{result.preparation_exact_solves:.0f} solves: {wall:.0f} s, and {processor:.0f} s of processor")
    return bool(wall < 300 and result.pf_cov <= 0.1 and result.status == "ok")


if __name__ == "__main__":
    raise SystemExit(run_parts(__doc__, [bearing_factors, envelope, library, small_probability]))
