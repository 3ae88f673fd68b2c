"""The shipped CalculiX studies' time and calls, and their methods beside others on the same solver.

Run `python benchmarks/calculix.py [PART ...]`. It needs `ccx`, and about a quarter of an hour on two cores.
"""

import csv
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import jinja2
import numpy as np
from scipy import stats

import georel as gr
from _common import ROOT, judge, run_parts
from georel.study.load import load_study

DECK = ROOT / "studies" / "calculix"
SAMPLES, HEAVY, LOAD_COV = 400, 145.0, 0.15
MEAN, COV, THETA_X, THETA_Z = 20.0, 0.3, 10.0, 1.5


def reaction(number: int) -> float:
    """The force on the footing, in kN/m, in the ground of sample `number`. NaN if the solver gives up.

    It shares only the deck with georel.
    """
    rows = list(csv.DictReader((DECK / "elements.csv").read_text().splitlines()))
    x, z = (np.array([float(row[axis]) for row in rows]) for axis in "xz")
    correlation = np.exp(-2 * abs(x - x[:, None]) / THETA_X - 2 * abs(z - z[:, None]) / THETA_Z)
    normals = np.linalg.cholesky(correlation) @ np.random.default_rng(number).standard_normal(len(rows))
    variance = np.log1p(COV**2)
    strengths = MEAN * np.exp(np.sqrt(variance) * normals - variance / 2)
    points = [{"id": row["id"], "su": float(su)} for row, su in zip(rows, strengths, strict=True)]
    deck = jinja2.Template((DECK / "footing.inp").read_text(), keep_trailing_newline=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(DECK, folder / "calculix")
        (folder / "footing.inp").write_text(deck.render(points=points))
        subprocess.run(["ccx", "footing"], cwd=folder, capture_output=True, check=False)
        _, ended, last = (folder / "footing.dat").read_text().rpartition("time  0.1000000E+01")
    return -float(last.split()[1]) if ended else np.nan


def _learnt(load: float) -> tuple[float, float, float]:
    text = (ROOT / "studies/calculix_footing.toml").read_text().replace("mean = 100.0", f"mean = {load}")
    with tempfile.TemporaryDirectory() as name:
        shutil.copytree(DECK, Path(name, "calculix"))
        (path := Path(name, "footing.toml")).write_text(text)
        found = gr.run_study(path, Path(name, "out"))["active_learning"].to_dataset().squeeze()
    print(
        f"Mean load {load:g} kN/m: pf {found.pf:.3g} ({found.pf_lower:.3g} to {found.pf_upper:.3g}),", end=" "
    )
    print(f"{found.status.item()}, in {found.evaluations.item()} calls", flush=True)
    return found.pf.item(), found.pf_lower.item(), found.pf_upper.item()


def study() -> None:
    """As it is shipped."""
    start = time.perf_counter()
    _learnt(100.0)
    judge("its minutes", (time.perf_counter() - start) / 60, most=10)


def against_plain_sampling() -> None:
    """Under a heavier load. The solver does not see the load, so each sample's chance of failing is exact."""
    pf, *_ = _learnt(HEAVY)
    with ThreadPoolExecutor(2) as pool:
        reactions = np.array(list(pool.map(reaction, range(SAMPLES))))
    variance = np.log1p(LOAD_COV**2)
    chances = stats.norm.sf((np.log(reactions / HEAVY) + variance / 2) / np.sqrt(variance))
    print(f"{SAMPLES} plain samples: pf {chances.mean():.3g} ± {1.96 * stats.sem(chances):.2g}")
    judge("the error of active learning", abs(pf / chances.mean() - 1), most=0.3)


def one_surrogate() -> None:
    """pf, Sobol indices and a width from one store of calls, beside active learning at that width."""
    with tempfile.TemporaryDirectory() as name:
        path, start = ROOT / "studies/calculix_width.toml", time.perf_counter()
        tree = gr.run_study(path, Path(name, "out"))
        pf, sobol, design = (
            tree[own].to_dataset().squeeze() for own in ("failure_probability", "sobol", "calibrate")
        )
        print(
            f"{time.perf_counter() - start:.0f} s: pf {pf.pf:.3g} ({pf.pf_lower:.3g} to {pf.pf_upper:.3g}),",
            end=" ",
        )
        print(f"total index of su {sobol.total_order[0]:.3f}, width {design.value:.3f} m")
        print("Statuses:", *(own.status.item() for own in (pf, sobol, design)))
        judge("calls", len(list(Path(name, "out/calls/saved").rglob("*.gz"))), most=119)
        direct = replace(load_study(path, Path(name, "peer")).cases[0].problem, surrogate=False)
        for width, beta in ((2.0, pf.beta.item()), (design.value.item(), design.beta.item())):
            peer = gr.active_learning(direct.with_value("width", width)).squeeze()
            print(
                f"At {width:.3f} m: β {beta:.2f}, and {peer.beta:.2f} by {peer.evaluations.item()} calls "
                "of its own"
            )


if __name__ == "__main__":
    raise SystemExit(run_parts(__doc__, [study, against_plain_sampling, one_surrogate]))
