"""A table of runs on the public problems: five batches of eight by propose and fill, to four digits.

Usage: python benchmarks/runs.py [--unplanned] [--seeds N] [NAME ...]
The problems are those with up to eight inputs. `--unplanned` takes old studies instead: a random design, a
grid, and one input at a time.
"""

import argparse
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import georel as gr
from _common import entries, judge, problem
from georel.inputs.expressions import parse

SMOOTH = (
    *("RP22", "RP24", "RP28", "RP75", "R-S", "axial_beam", "cantilever_2d", "hyper_sphere", "circular_bar"),
    *("rs_quadratic", "nataf_column", "nataf_beam"),
)
"""Those of two to five inputs with no min, max or abs."""


def solver(entry: dict[str, Any]) -> Callable[[pd.DataFrame], list[float]]:
    formula = parse(entry["expression"])
    return lambda rows: [float(f"{g:.4g}") for g in formula({n: rows[n].to_numpy() for n in entry["inputs"]})]


def on_runs(entry: dict[str, Any], file: Any) -> gr.Problem:
    exact = problem(entry)
    runs = gr.Runs(file, inputs=list(exact.inputs), outputs=["margin"], limit_states={"g": "margin"})
    return gr.Problem(runs, exact.inputs, correlations=exact.correlations)


def planned(entry: dict[str, Any], seed: int, folder: Path) -> gr.Problem:
    built = on_runs(entry, file := folder / "runs.csv")
    for _ in range(5):
        gr.propose(built, 8, seed=seed)
        (rows := pd.read_csv(file)).assign(margin=solver(entry)(rows)).to_csv(file, index=False)
    return built


def unplanned(entry: dict[str, Any], seed: int, _: Path) -> gr.Problem:
    """Out to between two and four standard deviations."""
    rng, size = np.random.default_rng(seed), len(entry["inputs"])
    levels = np.linspace(-1, 1, max(int(45 ** (1 / size)), 2))
    stars = np.vstack([np.zeros(size), *(step * np.eye(size) for step in (-1, -0.5, 0.5, 1))])
    design = [rng.uniform(-1, 1, (40, size)), np.array(list(product(levels, repeat=size))), stars][seed % 3]
    pairs = zip(problem(entry).inputs.items(), rng.uniform(2, 4) * design.T, strict=True)
    rows = pd.DataFrame({name: own.from_normal(u) for (name, own), u in pairs})
    return on_runs(entry, rows.assign(margin=solver(entry)(rows)))


def trial(job: tuple[dict[str, Any], int, bool]) -> dict[str, Any]:
    entry, seed, old = job
    with tempfile.TemporaryDirectory() as folder, gr.cluster("threads", 1):
        built = (unplanned if old else planned)(entry, seed, Path(folder))
        pf = gr.failure_probability(built, target_cov=0.02, seed=seed).squeeze()
        ours, true = (gr.sobol(own, 2**14).isel(limit_state=0) for own in (built, problem(entry)))
    orders = ("first_order", "total_order")
    held = [(ours[f"{o}_lower"] <= true[o]) & (true[o] <= ours[f"{o}_upper"]) for o in orders]
    return {
        "name": entry["name"],
        "ratio": pf.pf.item() / entry["pf"],
        "holds": pf.pf_lower.item() <= entry["pf"] <= pf.pf_upper.item(),
        "status": pf.status.item(),
        "factor": pf.surrogate_pf_factor.item(),
        "sobol": max(float(abs(ours[o] - true[o]).max()) for o in orders),
        "sobol_status": ours.status.item(),
        "sobol_holds": float(np.mean(held)),
        "flagged": "mistyped" in pf.message.item(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unplanned", action="store_true")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("names", nargs="*")
    given = parser.parse_args()
    chosen = [
        own
        for own in entries("reliability")
        if len(own["inputs"]) <= 8 and own["name"] in (given.names or [own["name"]])
    ]
    with ProcessPoolExecutor(2) as pool:
        found = pd.DataFrame(pool.map(trial, product(chosen, range(given.seeds), [given.unplanned])))
    for name, own in found.groupby("name", sort=False):
        shown = (
            f"{r.ratio:.2f}/{r.factor:.3g}{'' if r.holds else '!'} {r.status[:3]}{'*' * r.flagged}"
            for r in own.itertuples()
        )
        print(f"{name:22} Sobol {own.sobol.max():.3f}  {', '.join(shown)}")
    print(
        "\nEach is pf over the truth / the surrogate's factor. ! marks a missed interval, and * a run "
        "called mistyped."
    )
    ok, smooth = found[found.status == "ok"], found[found.name.isin(SMOOTH)]
    print(
        f"The interval holds pf in {found.holds.sum()} of {len(found)}, and in {ok.holds.sum()} of the "
        f"{len(ok)} that are ok."
    )
    print(
        f"The intervals hold {found.sobol_holds.mean():.1%} of the Sobol indices. "
        f"{found.status.value_counts().to_dict()}"
    )
    judge("Largest factor by which an ok pf is off", np.exp(np.abs(np.log(ok.ratio)).max()), most=2)
    print(f"Largest error of an ok Sobol index: {found.sobol[found.sobol_status == 'ok'].max():.3f}")
    if not given.unplanned:
        judge("Smooth problems: largest error of pf", (smooth.ratio - 1).abs().max(), most=0.2)
        judge("Smooth problems: largest error of a Sobol index", smooth.sobol.max(), most=0.03)


if __name__ == "__main__":
    main()
