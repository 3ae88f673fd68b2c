"""What the two limit-analysis benchmarks share: the strip, its clays, and the choice of parts to run."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import georel as gr
from georel.contract import Array, Prepared, Workbench
from softground.limit_analysis import STRIP

ROOT = Path(__file__).parents[1]
WIDTH, SU, PRANDTL = 3.0, 10.0, 2 + np.pi
UNIT = {"width": 1.0, "embedment": 0.0, "su": 1.0, "unit_weight": 0.0, "vertical_load": 1.0}


def strip(cov: float, across: float, down: float, load: float) -> dict[str, Any]:
    """A surface strip on a lognormal field with the scales of fluctuation `across` and `down`."""
    su = gr.RandomField(gr.LogNormal(mean=SU, cov=cov), scale_of_fluctuation={"x": across, "z": down})
    return {"width": WIDTH, "embedment": 0.0, "su": su, "unit_weight": 6.0, "vertical_load": load}


LAYERED, ROUGH = strip(0.3, 24.0, 1.5, 106.0), strip(0.5, 3.0, 3.0, 88.0)
"""Each has a pf near 0.05."""


def prepared_strip(inputs: Mapping[str, Any]) -> tuple[Prepared, Workbench, float]:
    """The prepared strip, the workbench that it was lent, and the pf factor that the results report."""
    kept = []

    def prepare(workbench: Workbench) -> Prepared:
        assert STRIP.prepare is not None
        kept.append((STRIP.prepare(workbench), workbench))
        return kept[0][0]

    result = gr.monte_carlo(gr.Problem(replace(STRIP, prepare=prepare), inputs), samples=100, seed=1)
    return *kept[0], float(result.preparation_pf_factor)


def resistance(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Array:
    return np.asarray(function(**arguments)["bearing"].resistance)


def run_parts(description: str | None, parts: Sequence[Callable[[], bool | None]]) -> int:
    """Run the parts named on the command line, or all. A part that returns False has missed its target."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(named)}")
    chosen = parser.parse_args().parts or list(named)
    if unknown := set(chosen) - set(named):
        parser.error(f"no part is called {', '.join(unknown)}")
    missed = []
    for name in chosen:
        print(f"\n{name}: {named[name].__doc__}", flush=True)
        if named[name]() is False:
            missed.append(name)
    if missed:
        print(f"\nNOT MET: {', '.join(missed)}")
    return int(bool(missed))
