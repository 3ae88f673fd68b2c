"""An input fitted to data, from its table in a study to realisations and probabilities."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import georel as gr
from georel.site import study
from georel.site.study import field_from_data
from georel.study.inputs import read_input

ROOT = Path(__file__).parents[2]
VANES = {"data": "synthetic_vanes.csv"}
DATA = ROOT / "studies/data"
HOLE, X, Y, Z, SU = np.loadtxt(DATA / VANES["data"], str, delimiter=",", skiprows=4, unpack=True)
Y, Z, SU = (column.astype(float) for column in (Y, Z, SU))


def field(**keys):
    return field_from_data(VANES | keys, DATA)[0]


def test_the_shipped_data_are_what_their_script_makes():
    made = runpy.run_path(str(ROOT / "benchmarks/site_borehole_data.py"))["text"]()
    assert made == (DATA / VANES["data"]).read_text() and made.startswith("# Synthetic")


@pytest.mark.parametrize("condition", [False, True])
def test_realisations_match_universal_kriging(condition):
    """The reference is the bordered kriging system, with a prior that leaves only the trend open."""
    std, theta, noise, rows = 3.5, 1.5, 0.0, HOLE == "BH1"
    keys = {"holes": "BH1", "distribution": "normal", "scale_of_fluctuation": {"y": 80.0, "z": theta}}
    su = field(**keys, prior={"cov": [std / SU[rows].mean()] * 2}, condition=condition, noise=noise)
    domain = gr.Domain(depth=24, length=60, sections=3)
    count = 4000
    drawn = gr.sample(problem(su, domain), count)["su"]
    y, z = (axis.ravel() for axis in np.meshgrid(drawn["y"], drawn["z"], indexing="ij"))

    def covariance(y, z):
        return std**2 * np.exp(-2 * np.abs(Z[rows, None] - z) / theta - 2 * np.abs(Y[rows, None] - y) / 80)

    design = np.c_[np.ones(rows.sum()), Z[rows]]
    among = covariance(Y[rows], Z[rows]) + noise**2 * np.eye(rows.sum())
    target = np.vstack([covariance(y, z) * condition, np.ones_like(z), z])
    weights = np.linalg.solve(np.block([[among, design], [design.T, np.zeros((2, 2))]]), target)
    mean, variance = SU[rows] @ weights[:-2], std**2 - (weights * target).sum(axis=0)
    values = drawn.transpose("sample", "y", "z").to_numpy().reshape(count, -1)
    limit, loose = norm.isf(0.001 / len(z)), variance > 0.01 * std**2
    assert (
        np.abs(values.mean(axis=0) - mean) < limit * np.sqrt(np.maximum(variance, 1e-4 * std**2) / count)
    ).all()
    assert np.abs(values.var(axis=0)[loose] / variance[loose] - 1).max() < limit * np.sqrt(2 / count)


def problem(su, domain):
    def margin(su: gr.Field):
        return su.at(z=5.0) - 1

    return gr.Problem(margin, {"su": su}, domain=domain)


def test_lognormal_realisations_honour_the_readings():
    su = field(holes=["BH3"], condition=True, noise=0, scale_of_fluctuation={"z": 2.0})
    drawn = gr.sample(problem(su, gr.Domain(depth=20)), 50)["su"].sel(z=Z[HOLE == "BH3"], method="nearest")
    assert np.abs(drawn / SU[HOLE == "BH3"] - 1).max() < 0.005
    assert any("overstates" in note for note in su.notes)


def test_overrides():
    fitted, fit = field(), gr.fit_field(DATA / VANES["data"])
    certain = field(statistical_uncertainty=False)
    assert certain.scale_of_fluctuation == fit.scale_of_fluctuation and certain.trend_error is None
    assert certain.marginal.cov == pytest.approx(fit.cov)
    assert "between 0.5 and 20 m" in fitted.notes[0] and fitted.trend_error.depths[-1] == 200
    longer = field(scale_of_fluctuation={"z": 9.0})
    assert longer.scale_of_fluctuation["z"] == 9 and longer.marginal.cov > fitted.marginal.cov
    assert any("outside the data's 95% interval" in note for note in longer.notes)
    changed = field(cov=0.1)
    assert changed.mean == fitted.mean and changed.marginal.cov == pytest.approx(0.1)
    assert changed.trend_error.shapes * np.sqrt(np.log1p(0.01)) == pytest.approx(
        fitted.trend_error.shapes * np.sqrt(np.log1p(fitted.marginal.cov**2))
    )
    along = field(scale_of_fluctuation={"y": 30.0}).scale_of_fluctuation
    assert (along["x"], along["y"]) == (fit.scale_of_fluctuation["x"], 30)
    assert field(mean=12.0).mean == ((0, 12),) and field(mean=12.0).trend_error is None


def test_site_coordinates_become_the_structures():
    """The structure runs due east from (1000, 2000), so its right-hand side is south."""
    positions = {"BH1": [1030.0, 1996.0], "BH2": [1100.0, 2002.0]}
    keys = {"holes": "BH1, BH2", "positions": positions, "scale_of_fluctuation": {"x": 50, "y": 50}}
    read = field(**keys, condition=True, origin=[1000, 2000], bearing=90).measurements
    assert [read.x[0], read.y[0], read.x[-1], read.y[-1]] == pytest.approx([4, 30, -2, 100])
    with pytest.raises(gr.InputError, match="Give origin"):
        field(**keys, condition=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"conditon": True}, "Did you mean 'condition'"),
        ({"condition": "yes"}, "true or false"),
        ({"data": 3}, "file's name"),
        ({"data": "synthetic_vane.csv"}, "Did you mean 'synthetic_vanes.csv'"),
        ({"holes": "BH1", "depth_range": [0, 1]}, "Give mean and cov"),
        ({"nkt": 12}, "both nkt and unit_weight"),
        ({"std": 2}, "give cov"),
        ({"cov": "big"}, "cov"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(gr.InputError, match=message):
        field(**keys)


def test_another_length_is_refused_with_the_definition_of_theta():
    with pytest.raises(gr.InputError, match=r"scale_of_fluctuation.*integral"):
        read_input("su", VANES | {"correlation_length": 2}, DATA, {})


def test_a_cone_needs_nkt_and_a_few_readings_can_still_condition(tmp_path):
    (tmp_path / "c.csv").write_text("depth,qc (MPa)\n1,0.2\n2,0.3\n")
    keys = {"data": "c.csv", "mean": 15, "cov": 0.3, "scale_of_fluctuation": {"z": 1}, "condition": True}
    with pytest.raises(gr.InputError, match="Give nkt"):
        field_from_data(keys, tmp_path)
    su, paths = field_from_data(keys | {"nkt": 10, "unit_weight": 15}, tmp_path)
    assert su.measurements.value == pytest.approx([18.5, 27]) and paths == [tmp_path / "c.csv"]


def test_the_cases_of_a_study_share_a_fit_and_the_next_study_reads_the_file_again(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(
        study, "fit_field", lambda *args, **keys: calls.append(1) or gr.fit_field(*args, **keys)
    )
    path, keys = tmp_path / "v.csv", {"data": "v.csv", "holes": "BH1, BH2"}
    path.write_text((DATA / VANES["data"]).read_text())
    fits = {}
    first, second = (field_from_data(keys | {"cov": cov}, tmp_path, fits)[0] for cov in (0.2, 0.3))
    assert len(calls) == 1 and first.mean == second.mean
    path.write_text(path.read_text().replace("su (kPa)", "su (tf/m2)"))
    assert field_from_data(keys, tmp_path)[0].mean[0][1] == pytest.approx(
        9.80665 * first.mean[0][1], rel=1e-4
    )
