"""A results file of every released format opens whole."""

import shutil

import h5netcdf
import numpy as np
import pandas as pd
import pytest

import georel as gr
from support import ROOT

DATA = ROOT / "tests" / "data"
STORED = DATA / "format_1"
ANALYSES = [
    "evaluate",
    "failure_probability",
    "active_learning",
    "monte_carlo",
    "importance_sampling",
    "subset_simulation",
    "form",
    "sorm",
    "sobol",
    "polynomial_chaos",
    "morris",
    "shapley",
    "calibrate",
    "risk",
]


@pytest.mark.parametrize(
    ("folder", "title", "groups"),
    [
        ("format_1", "Format 1: 防波堤", set(ANALYSES) - {"active_learning", "shapley", "risk"}),
        ("format_1_slope", "Format 1: every analysis of a slope", set(ANALYSES)),
        (
            "format_1_review",
            "Format 1: a review",
            {"evaluate", "failure_probability", "monte_carlo", "shares", "calibrate", "risk"},
        ),
    ],
    ids=["sweep", "slope", "review"],
)
def test_every_variable_and_attribute_of_format_1_is_read(folder, title, groups):
    tree = gr.open_results(DATA / folder)
    assert tree.attrs["title"] == title
    assert set(tree.children) == groups
    with h5netcdf.File(DATA / folder / "results.nc", decode_vlen_strings=True) as file:
        assert file.attrs["format_version"] == 1
        assert set(file.attrs) <= set(tree.attrs)
        for name, group in file.groups.items():
            assert set(group.attrs) <= set(tree[name].attrs)
            for key, variable in group.variables.items():
                np.testing.assert_array_equal(tree[name][key], variable[...])


def test_the_numbers_are_those_of_the_summary_stored_with_it():
    rows = pd.read_csv(STORED / "summary.csv").query("analysis == 'failure_probability'")
    pf = gr.open_results(STORED)["failure_probability"]["pf"].to_series()
    assert len(rows) >= 4
    for _, row in rows.iterrows():
        assert pf[row["su.cov"], row["limit_state"]] == pytest.approx(row["pf"], rel=1e-9)


def test_a_life_and_its_observations_are_those_of_the_summary_stored_with_them():
    rows = pd.read_csv(DATA / "format_1_review" / "summary.csv").query("analysis == 'failure_probability'")
    result = gr.open_results(DATA / "format_1_review")["failure_probability"].to_dataset()
    assert len(rows) == 6 and result.sizes["year"] == 10
    for _, row in rows.iterrows():
        own = result.sel(case=row["case"], limit_state=row["limit_state"])
        found = own.pf.item(), own.pf_by_year[-1].item(), own.pf_prior.item()
        assert found == pytest.approx((row["pf"], row["pf_life"], row["pf_prior"]), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "figures", "phrases"),
    [
        ("format_1", 22, ["Not met in 1 of 2 cases"]),
        ("format_1_slope", 18, ["2.81", "How it fails", "Random fields", "Cost and risk", "Quantiles"]),
        ("format_1_review", 16, ["2.18", "The service life", "What has been observed", "Calibration"]),
    ],
    ids=["sweep", "slope", "review"],
)
def test_its_report_can_be_rebuilt_without_the_study(command, tmp_path, folder, figures, phrases):
    shutil.copy(DATA / folder / "results.nc", tmp_path)
    assert command("report", "results.nc").status == 0
    report = (tmp_path / "report.html").read_text("utf-8")
    assert [phrase for phrase in phrases if phrase not in report] == []
    assert report.count("<svg") >= figures and "could not be drawn" not in report


def test_a_newer_format_is_refused(tmp_path):
    shutil.copy(STORED / "results.nc", tmp_path)
    with h5netcdf.File(tmp_path / "results.nc", "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(gr.InputError, match="Upgrade georel"):
        gr.open_results(tmp_path)


def test_a_cut_file_is_called_damaged(tmp_path):
    (tmp_path / "results.nc").write_bytes((STORED / "results.nc").read_bytes()[:50_000])
    with pytest.raises(gr.InputError, match="damaged"):
        gr.open_results(tmp_path)
