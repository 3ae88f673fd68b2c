"""The readers go by the variables that a result holds, whichever analysis gave them."""

import csv
import io
import re

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from rich.console import Console

import georel as gr
from georel.cli.summary import print_summary
from georel.report import render
from georel.results.reading import Reading
from georel.results.table import summary_csv
from support import ROOT, write

pytestmark = pytest.mark.filterwarnings("error")
ANNUAL_SHARES = xr.DataArray([0.5, 0.3, 0.2], coords={"year": [1, 2, 3]})
REVIEW = """
service_life = 3
model.limit_states.g = { resistance = "R * width * (1 - 0.02 * year)", load = "S" }
inputs.width = 1.0
inputs.R = { distribution = "lognormal", mean = 20.0, cov = 0.2 }
inputs.S = { distribution = "gumbel", mean = 10.0, cov = 0.25, yearly = true }
observations = [{ survived = { S = 12.0, width = 1.0 } }, { measured = "R", value = 19.0, std = 4.0 }]
[analyses]
form = {}
"""
THE_OTHERS = """
sorm = {}
importance_sampling.samples = 2000
subset_simulation.samples = 1000
active_learning.max_evaluations = 40
monte_carlo.samples = 4000
sobol.samples = 256
morris.trajectories = 10
polynomial_chaos.samples = 100
shapley.samples = 256
calibrate = { solve_for = "width", between = [0.8, 1.5], target_beta = 1.5, target_cov = 0.1 }
[analyses.risk]
solve_for = "width"
between = [0.8, 2.0]
cost = "width"
failure_cost = 10
max_evaluations = 200_000
"""


def stored(name):
    tree = gr.open_results(ROOT / "tests" / "data" / "format_1")
    return tree[name].to_dataset().isel({"su.cov": [0]}), tree.attrs


def study(groups, attrs):
    attrs = {key: value for key, value in attrs.items() if not key.startswith("overview")}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def printed(tree):
    print_summary(Reading(tree), Console(file=(text := io.StringIO()), width=200))
    return text.getvalue()


def first_row(tree):
    return next(csv.DictReader(io.StringIO(summary_csv(tree).decode("utf-8-sig"))))


def over_a_life(dataset):
    annual = dataset["pf"] * ANNUAL_SHARES
    yearly = dataset.assign(pf_annual=annual, pf_by_year=annual.cumsum("year"), pf_prior=2 * dataset["pf"])
    return yearly.assign_attrs(service_life=3, observations="It has stood.")


@pytest.mark.parametrize(("new", "words"), [(True, "mean absolute"), (False, "root-mean-square")])
def test_mu_star_is_a_root_mean_square_only_where_there_is_no_mu_rms(new, words):
    morris, attrs = stored("morris")
    tree = study({"morris": morris.assign(mu_rms=1.2 * morris["mu_star"]) if new else morris}, attrs)
    label = gr.plot.importance(tree, Figure().subplots()).get_xlabel()
    for text in (label, printed(tree), render(tree)):
        assert f"{words} elementary effect" in text
        assert ("root-mean-square" in text) != new


@pytest.mark.slow
@pytest.mark.parametrize("name", ["form", "subset_simulation"])
@pytest.mark.parametrize(("period", "share"), [("life", 1.0), ("annual", 0.5)])
def test_any_analysis_may_hold_years_and_a_prior(name, period, share):
    dataset, attrs = stored(name)
    tree = study({name: over_a_life(dataset)}, attrs | {"target_period": period})
    row, pf = first_row(tree), dataset["pf"].values.flat[0]
    found = [float(row[key]) for key in ("pf", "pf_life", "pf_annual", "pf_prior")]
    assert found == pytest.approx(pf * np.array([share, 1, 0.5, 2]))
    page = render(tree)
    assert "pf by year" in page and "What has been observed" in page and "could not be drawn" not in page
    assert "highest annual pf" in printed(tree)


def test_an_annual_target_is_not_judged_by_an_analysis_that_has_no_years():
    (form, attrs), (sampled, _) = stored("form"), stored("monte_carlo")
    groups = {"monte_carlo": sampled.assign_attrs(service_life=3), "form": over_a_life(form)}
    row = first_row(study(groups, attrs | {"target_period": "annual"}))
    assert row["analysis"] == "form" and row["pf"] == row["pf_annual"]


@pytest.mark.slow
@pytest.mark.parametrize("others", ["", THE_OTHERS], ids=["form", "all"])
def test_every_analysis_of_a_life_with_observations_is_read(tmp_path, others):
    tree = gr.run_study(write(tmp_path / "study.toml", REVIEW + others))
    page, terminal, row = render(tree), printed(tree), first_row(tree)
    words = " ".join(re.sub(r"<style>.*?</style>|<[^>]+>", " ", page, flags=re.S).split())
    for shown in (words, terminal):
        assert "pf over 3 years" in shown and "before the observations" in shown
        assert not re.search(r"\bnan\b|could not be drawn|<sup>", shown)
    assert f"{float(row['pf_prior']):.2e}" in terminal and row["period"] == "over 3 years"
    of_a_year = tree["form"]["mode_beta"].values[0, 0]
    assert of_a_year > tree["form"]["beta"].item()
    assert f"year 3, the likeliest to fail, and lies at β = {of_a_year:.2f}" in words
    assert ("The margin is the least over 3 years" in words) == bool(others)
    assert (row["pf_lower"] == "") == ("95% interval" not in terminal) == (not others)
