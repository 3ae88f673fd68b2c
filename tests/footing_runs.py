"""A footing whose capacity is a power law, so that its pf has a closed form, and tables of its runs."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import norm

import georel as gr
from support import write

INPUTS = {"su": gr.LogNormal(mean=20, cov=0.25), "width": 4.0, "load": gr.LogNormal(mean=230, cov=0.15)}
BEARING = {"bearing": {"resistance": "capacity", "load": "load"}}
VARIANCES = 0.81 * np.log1p(0.25**2), np.log1p(0.15**2)
STUDY = """\
[model]
runs = {{ file = "{file}", inputs = ["su", "width"], outputs = ["capacity"] }}
limit_states.bearing = {{ resistance = "capacity", load = "load" }}
{model}

[inputs]
su = {{ distribution = "lognormal", mean = 20.0, cov = 0.25, unit = "kPa" }}
width = 4.0
load = {{ distribution = "lognormal", mean = 230.0, cov = 0.15 }}

{rest}
"""


def capacity(su, width):
    return 7.0 * su**0.9 * width**1.1


def beta(width=4.0):
    medians = 20 / np.hypot(1, 0.25), 230 / np.hypot(1, 0.15)
    return np.log(capacity(medians[0], width) / medians[1]) / np.sqrt(sum(VARIANCES))


def pf(width=4.0):
    return norm.sf(beta(width))


def rounded(values):
    return [float(f"{own:.4g}") for own in values]


def grid(strengths=(6, 9, 13, 18, 25, 35, 48), widths=(3, 4, 5, 6)):
    table = pd.DataFrame(product(map(float, strengths), map(float, widths)), columns=["su", "width"])
    return table.assign(capacity=rounded(capacity(table.su, table.width)))


def problem(table, inputs=INPUTS, on_invalid="error", **options):
    runs = gr.Runs(table, inputs=["su", "width"], outputs=["capacity"], limit_states=BEARING, **options)
    return gr.Problem(runs, inputs, on_invalid=on_invalid)


def study(folder, file="runs.csv", model="", rest="[analyses.failure_probability]"):
    return write(folder / "study.toml", STUDY.format(file=file, model=model, rest=rest))


def fill(file, solver=lambda rows: capacity(rows.su, rows.width), output="capacity"):
    rows = pd.read_csv(file)
    rows.assign(**{output: rounded(solver(rows))}).to_csv(file, index=False)
    return pd.read_csv(file)
