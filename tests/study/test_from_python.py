"""A study from Python gives what its file gives, takes pandas and xarray objects, and shows in a notebook."""

import logging
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import georel as gr
from mock_solver import program
from support import MARKUP, ROOT, same_numbers, write

DATA = ROOT / "studies" / "data"
TEXT = """
seed = 3
model.limit_states.g = "average(su, 0, 2) - S * width"
domain = { depth = 2.0, averaging_length = 20.0 }
cases.file = "cases.csv"
sweep = { "su.scale_of_fluctuation.y" = [10.0, 40.0], "S.shape" = [1.4, 2.0] }
analyses.form = { check_samples = 0 }
correlations = [{ between = ["su", "S"], rank = 0.3 }]

[inputs]
width = 2.0
su.distribution = "lognormal"
su.quantiles = [[0.05, 12.0], [0.95, 30.0]]
su.scale_of_fluctuation = { z = 2.0, y = 9.0 }
S = { distribution = "weibull", location = 3.0, scale = 1.5, shape = 1.4 }
"""
CASES = pd.DataFrame({"width": [1.5, np.nan], "su": [np.nan, 25.0]}, ["north", "south"])


def simple(**options):
    return gr.Problem("R - S", {"R": gr.Normal(5, 1), "S": gr.Normal(1, 1)}, **options)


@pytest.mark.slow
def test_a_problem_and_a_dict_give_the_numbers_of_the_file(tmp_path):
    CASES.rename_axis("case").to_csv(tmp_path / "cases.csv")
    saved, raw = gr.run_study(write(tmp_path / "a.toml", TEXT)), tomllib.loads(TEXT)
    assert len(np.unique(saved["form"].beta)) == 8
    su = gr.RandomField(gr.LogNormal(quantiles=[[0.05, 12], [0.95, 30]]), {"z": 2.0, "y": 9.0})
    problem = gr.Problem(
        raw["model"]["limit_states"],
        {"width": 2.0, "su": su, "S": gr.Weibull(location=3.0, scale=1.5, shape=1.4)},
        domain=gr.Domain(depth=2, averaging_length=20),
        correlations={("su", "S"): {"rank": 0.3}},
    )
    sweep = {key: np.array(values) for key, values in raw["sweep"].items()}
    assert same_numbers(
        saved, gr.run_study(problem, seed=3, sweep=sweep, cases=CASES, analyses=raw["analyses"])
    )
    assert same_numbers(saved, gr.run_study(raw | {"cases": CASES.rename_axis("case").to_xarray()}))


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (pd.Index(["n", "s"], name="berth"), ["n", "s"]),
        ([11, 14], ["11", "14"]),
        (pd.Index([5, 6], name="R"), [1, 2]),
    ],
)
def test_an_index_names_the_cases_unless_it_sets_an_input(index, labels):
    found = gr.run_study(simple(), cases=pd.DataFrame({"S": [1, 2]}, index), analyses=["evaluate"])[
        "evaluate"
    ]
    assert list(found.case.values) == labels and found.margin[1] == 3 + (labels == [1, 2])


def test_keywords_take_the_place_of_a_file_s_keys(tmp_path):
    shutil.copy(DATA / "port_pirie.csv", tmp_path)
    text = 'model.limit_states.g = "c - h"\ninputs.c = 5.0\n'
    text += 'inputs.h = { distribution = "gumbel", sample = "port_pirie.csv" }'
    sweep = {"h.statistical_uncertainty": [False, True], "h": [4.0, 4.1]}
    found = gr.run_study(write(tmp_path / "a.toml", text), sweep=sweep, analyses=["form"])
    scale = stats.gumbel_r.fit(pd.read_csv(DATA / "port_pirie.csv").sea_level)[1]
    truth = stats.gumbel_r.sf((5 - np.array([4.0, 4.1])) / scale + np.euler_gamma)
    pf = found["form"].pf.values[..., 0]
    assert pf[0] == pytest.approx(truth, rel=1e-3) and (pf[1] > 1.05 * pf[0]).all()
    assert "port_pirie.csv" in found.attrs["data_hashes"]


def test_a_sweep_sets_any_parameter_of_an_object_or_swaps_it():
    inputs = {"R": gr.Normal(5, cov=0.5), "S": stats.norm(1, 1), "k": gr.Derived("1")}
    problem = gr.Problem(lambda R, S, k: k * R - S, inputs)
    sweep = {"R.std": [1, 2], "S": range(2), "k": [gr.Derived("1"), gr.Derived("2")]}
    beta = gr.run_study(problem, sweep=sweep, analyses=["form"])["form"].beta.values[..., 0]
    std, load, k = np.meshgrid([1, 2], [0, 1], [1, 2], indexing="ij")
    assert beta == pytest.approx((5 * k - load) / np.hypot(k * std, 1), rel=1e-4)


@pytest.mark.slow
def test_saved_work_is_reused_only_for_the_same_objects(tmp_path, no_report, caplog):
    def run(factor=1.0, last=5.0, peer=1.0):
        sample = pd.Series([*np.linspace(4, 6, 99), last, *np.linspace(4, 6, 99)])
        inputs = {"R": {"distribution": "normal", "sample": sample}, "S": stats.norm(peer, 1)}
        caplog.clear()
        with caplog.at_level(logging.INFO, "georel"):
            found = gr.run_study(
                {"model": lambda R, S: factor * R - S, "inputs": inputs}, tmp_path, analyses=["form"]
            )
        return found["form"].beta.item(), "Not reused" in caplog.text

    first = run()
    assert run() == first == (first[0], False)
    for change in ({"factor": 1.1}, {"last": 6.0}, {"peer": 1.2}):
        beta, redone = run(**change)
        assert redone and beta != first[0]


@pytest.mark.slow
def test_a_program_on_a_cluster_with_its_points_in_a_frame(tmp_path):
    model = program(tmp_path, "{{ strength }}", limit_states={"g": "R - 1"})
    model = replace(model, points=pd.DataFrame({"x": [0.0], "z": [1.0]}))
    inputs = {"su": gr.Normal("3 + z", std=1), "strength": gr.Derived("at(su, 1)")}
    problem = gr.Problem(model, inputs, domain=gr.Domain(depth=2))
    found = gr.run_study(problem, sweep={"su.std": [1.0, 2.0]}, analyses=["form"], cluster="local", workers=2)
    assert found["form"].beta.values[:, 0] == pytest.approx([3, 1.5], rel=0.01)


@pytest.mark.parametrize(
    ("study", "keys", "words"),
    [
        (3, {}, "a file's path, a gr.Problem or a dict"),
        ({"inputs": {"a": 1.0}}, {}, "give exactly one of name"),
        ({"model": "a - 1", "inputs": {"a": 1.0}, "sweeps": {}}, {}, "Did you mean 'sweep'"),
        (simple(), {"sweep": {"T": [1]}}, "'T' is not an input"),
        (simple(), {"sweep": {"R.sdt": [1]}}, "unknown key 'sdt'"),
        (
            simple(),
            {"cases": pd.DataFrame({"R": ["high"]})},
            "cases, line 1, column 'R': 'high' is not a number",
        ),
        (simple(units={"R": "kPa"}), {"cases": pd.DataFrame({"R (MPa)": [1]})}, "Convert the column"),
        (simple(), {"analyses": ["from"]}, "Did you mean 'form'"),
        (simple(), {"sweep": {"R": range(10**9)}}, "the limit is"),
    ],
)
def test_a_bad_study_is_refused(study, keys, words):
    with pytest.raises(gr.InputError, match=words):
        gr.run_study(study, **keys)


def test_pandas_and_xarray_serve_for_load_tests_and_observations():
    tests, names = (
        pd.read_csv(DATA / "twin_vertical_tests.csv"),
        {"measured": "q_measured_knee", "predicted": "q_local_shear"},
    )
    assert (
        gr.fit_bias(tests.to_xarray(), **names).intercept
        == gr.fit_bias(DATA / "twin_vertical_tests.csv", **names).intercept
    )
    study = {"model": "bias - 0.3", "inputs": {"bias": {"tests": tests, **names}}, "analyses": ["form"]}
    assert gr.run_study(study)["form"].bias_tests == 9
    seen = pd.DataFrame({"measured": ["R"], "value": [5.0], "std": [1.0]})
    assert gr.form(simple(observations=seen)).beta == pytest.approx(4 / 1.5**0.5, rel=1e-3)


@pytest.mark.slow
def test_pandas_and_xarray_serve_for_site_data():
    depths, rng = np.linspace(1, 10, 19), np.random.default_rng(0)
    values = (10 + depths) * rng.lognormal(0, 0.2, (3, 19))
    array = xr.DataArray(
        values / 1000, {"hole": list("ABC"), "depth": depths}, name="su", attrs={"units": "MPa"}
    )
    holes = pd.DataFrame({"x": 0.0, "y": [0.0, 20.0, 45.0]}, pd.Index(list("ABC"), name="hole"))
    table = {"hole": np.repeat(list("ABC"), 19), "depth": np.tile(depths, 3), "su": values.ravel()}
    plain = gr.fit_field(table, positions={hole: tuple(own) for hole, own in holes.iterrows()})
    assert gr.fit_field(array, coordinates=holes).cov == pytest.approx(plain.cov, rel=1e-4)
    inputs = {"su": {"data": array, "coordinates": holes}}
    found = gr.run_study(
        {"model": "at(su, 5) - 0", "inputs": inputs, "domain": {"depth": 8}}, analyses=["evaluate"]
    )
    assert found["evaluate"].margin == pytest.approx(15, rel=0.1)


def test_the_report_needs_no_file_and_shows_the_fit(tmp_path):
    tide = gr.Gumbel(sample=DATA / "port_pirie.csv")
    problem = gr.Problem(
        "crest - tide", {"crest": stats.norm(5, 0.1), "tide": tide}, descriptions={"tide": MARKUP}
    )
    results = gr.run_study(problem, analyses=["form"], title=MARKUP)
    page = gr.make_report(results, tmp_path / "new" / "a.html")
    assert page == (tmp_path / "new" / "a.html").read_text("utf-8") and "<script>" not in page
    assert "tide: return levels" in page and "norm, mean 5, std 0.1" in page and "could not be" not in page
    assert "<script>" not in page._repr_html_() and "georel run" not in page
    assert "Which inputs matter" in gr.make_report(gr.form(problem))
    ax = gr.plot.distribution(results, Figure().subplots())
    points, design = ax.lines[1], ax.lines[2].get_ydata()[0]
    assert len(points.get_xdata()) == 65 and points.get_xdata()[-1] == pytest.approx(
        stats.gumbel_r.isf(0.56 / 65.12)
    )
    assert design == pytest.approx(results["form"].design_point.sel(input="tide").item())


def test_a_notebook_shows_tables(monkeypatch, tmp_path):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    from IPython.core.formatters import DisplayFormatter

    shell = type("Shell", (), {"display_formatter": DisplayFormatter()})
    monkeypatch.setattr("IPython.get_ipython", lambda: shell)

    def shown(value):
        return shell.display_formatter.format(value)[0]["text/html"]

    problem = gr.Problem({MARKUP: "R - S"}, simple().inputs, units={"R": MARKUP})
    assert "normal, mean 5, std 1" in shown(problem) and "3.355 to 6.645" in shown(problem)
    for result in (gr.form(problem), gr.run_study(problem, sweep={"S": [1, 2]}, analyses=["form"])):
        assert ">2.83</td>" in shown(result) and "<script>window" not in shown(result) + shown(problem)
    assert "total order</th>" in shown(gr.sobol(problem)) and type(gr.form(problem)) is xr.Dataset
    assert "All its variables" not in shown(xr.Dataset({"a": 1})) + shown(gr.sample(problem, 3))
