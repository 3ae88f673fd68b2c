"""From a test's readings to the ground's strength, and the error that is left."""

import numpy as np
import pandas as pd
import pytest

import georel as gr
from georel.site import Cone, Layout
from georel.site.study import field_from_data
from site_samples import IVAN, LOCA, VALUES, ags, sounding
from support import write

CONE = Cone(nkt=15, unit_weight=17)


def test_one_factor_on_the_whole_field_is_not_averaged_away():
    soil, shared = np.log1p(0.1**2), np.log1p(0.2**2)
    su = gr.RandomField(gr.LogNormal(30, cov=0.1), {"z": 0.5}, transformation_cov=0.2)
    point, average = (
        gr.form(gr.Problem(f"{read} - 15", {"su": su}, domain=gr.Domain(depth=20)))
        for read in ("at(su, 5)", "average(su, 0, 20)")
    )
    assert point.beta.item() == pytest.approx(
        (np.log(2) - (soil + shared) / 2) / (soil + shared) ** 0.5, 1e-3
    )
    assert point["importance"].sel(input="su_transformation").item() == pytest.approx(0.798, abs=0.002)
    assert average.beta.item() == pytest.approx((np.log(2) - shared / 2) / shared**0.5, rel=0.03)


def test_layers_of_one_test_share_its_error():
    layer = gr.RandomField(gr.LogNormal(30, cov=0.01), {"z": 1.0}, transformation_cov=0.2)
    inputs = {"upper": layer, "lower": layer, "su": gr.Layered(["upper", "lower"], [2.0])}
    result = gr.form(gr.Problem("average(su, 0, 4) - 15", inputs, domain=gr.Domain(depth=4)))
    assert result.beta.item() == pytest.approx(
        (np.log(2) - np.log(1.04) / 2) / np.log(1.04) ** 0.5, rel=0.005
    )
    assert result["importance"].sel(input="su_transformation").item() > 0.99


def test_each_test_has_its_usual_error(tmp_path):
    depth = np.arange(1.0, 7)
    fits = [
        gr.fit_field(sounding(), cone=CONE),
        gr.fit_field(write(tmp_path / "v.ags", ags(LOCA, IVAN))),
        gr.fit_field({"depth": depth, "qu (kPa)": VALUES}),
        gr.fit_field(depth, VALUES),
    ]
    assert [fit.to_field().transformation_cov for fit in fits] == [0.2, 0.1, 0.1, 0]
    assert "not corrected" in " ".join(fits[1].notes) and "as the true strength" in " ".join(fits[3].notes)
    assert fits[2].fitted.value == pytest.approx(np.array(VALUES) / 2)


@pytest.mark.parametrize(
    ("keys", "factor"),
    [
        ({"vane_correction": 0.8}, 0.8),
        ({"liquid_limit": 43}, 1),
        ({"liquid_limit": 86}, 0.732),
        ({"liquid_limit": 400}, 0.5),
        ({"plasticity_index": 100}, 0.62),
    ],
)
def test_a_vane_is_corrected(keys, factor):
    fit = gr.fit_field(np.arange(1.0, 7), VALUES, **keys)
    assert fit.fitted.value == pytest.approx(factor * np.array(VALUES), rel=1e-3)
    assert fit.transformation_cov == 0.1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"liquid_limit": 0.8}, "in per cent"),
        ({"liquid_limit": 80, "vane_correction": 0.8}, "Give one of"),
        ({"liquid_limit": 80}, "a vane's correction was given"),
        ({"transformation_cov": 20}, "transformation_cov"),
        ({"reference": {"depth": [40.0], "su": [20.0]}}, "no reference strength is within"),
        ({"reference": "missing.csv"}, "reference: "),
        ({"datum": 0.0}, "needs the ground level"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(gr.InputError, match=message):
        gr.fit_field(sounding(), cone=CONE, **keys)


def references(rng, nkt, count, shared=0.0):
    """Strengths beside `sounding()`, with an error each and one in common, if the site's Nkt is `nkt`."""
    cone = sounding().iloc[np.linspace(30, 300, count).astype(int)]
    su = (cone["qt (kPa)"] - 17 * cone["depth (m)"]) / nkt
    return cone["depth (m)"], su * np.exp(shared * rng.standard_normal() + 0.12 * rng.standard_normal(count))


def test_reference_strengths_calibrate_nkt_and_narrow_its_error():
    rng, bare, covs = np.random.default_rng(0), gr.fit_field(sounding(), cone=CONE), []
    for count in (1, 4, 16):
        depth, su = references(rng, 19, count)
        fit = gr.fit_field(sounding(), cone=CONE, reference={"depth": depth, "su": su})
        covs.append(fit.transformation_cov)
        assert 15 * bare.trend[1] / fit.trend[1] == pytest.approx(19, rel=4 * covs[-1])
    assert 0.2 > covs[0] > covs[1] > covs[2] > 0.02 and "make Nkt" in " ".join(fit.notes)
    laboratory = gr.fit_field(sounding(), cone=CONE, reference={"depth": depth, "qu (kPa)": 2 * su})
    assert (0.2**-2 + 0.1**-2) ** -0.5 < laboratory.transformation_cov < 0.11
    wrong = gr.fit_field(sounding(), cone=CONE, reference={"depth": depth, "su": 3 * su})
    assert wrong.status == "suspect" and "neither test explains" in wrong.warnings[0]


@pytest.mark.slow
def test_the_calibrated_factor_is_as_sure_as_it_says():
    rng, bare, scores = np.random.default_rng(1), gr.fit_field(sounding(), cone=CONE), []
    for factor in np.exp(rng.normal(-0.02, 0.198, 60)):
        depth, su = references(rng, 15 / factor, 5, shared=0.1)
        fit = gr.fit_field(sounding(), cone=CONE, reference={"depth": depth, "qu (kPa)": 2 * su})
        scores.append(np.log(factor * bare.trend[1] / fit.trend[1]) / fit.transformation_cov)
    assert abs(np.mean(scores)) < 4 / np.sqrt(60) and abs(np.std(scores) - 1) < 4 / np.sqrt(120)


def test_unit_weight_by_depth():
    table = {"depth": [2.0, 4, 6, 8, 10], "qt (kPa)": [300.0, 420, 460, 610, 650]}
    fit = gr.fit_field(table, cone=Cone(nkt=10, unit_weight=[[2, 14], [4, 16], [4, 18], [8, 20]]))
    assert table["qt (kPa)"] - 10 * fit.fitted.value == pytest.approx([28, 58, 95, 134, 174])


@pytest.mark.parametrize("rows", [[[4, 16], [2, 17]], [[0, 1.7]], [17, 18], [], [[0, 17]] * 1001, "17"])
def test_rows_that_cannot_be_unit_weights(rows):
    with pytest.raises(gr.InputError, match="unit_weight"):
        Cone(nkt=10, unit_weight=rows)


def test_pore_pressure_by_depth_tells_clay_from_sand():
    """With no sleeve, clay is told by the pore pressure that it has above that in the ground."""
    table = sounding().drop(columns="fs (kPa)").query("`depth (m)` > 8")
    table["qt (kPa)"] += 1500
    table["u2 (kPa)"] = 10 * table["depth (m)"] + 130
    with pytest.raises(gr.InputError, match="sand"):
        gr.fit_field(table, cone=CONE)
    fit = gr.fit_field(table, cone=Cone(nkt=15, unit_weight=17, groundwater=[[2, 0], [20, 15]]))
    assert len(fit.fitted) == len(table)


def test_a_pattern_of_files_is_pooled_by_level(tmp_path):
    """A dredged and an intact hole in one deposit, whose strength goes by the level."""
    rng, depth = np.random.default_rng(0), np.arange(0.5, 10, 0.5)
    for name, level in (("A", 0), ("B", -6)):
        su = (10 + 2 * (depth - level)) * np.exp(0.03 * rng.standard_normal(len(depth)))
        pd.DataFrame({"depth": depth, "su (kPa)": su}).to_csv(tmp_path / f"{name}.csv", index=False)
    write(tmp_path / "holes.csv", "hole,easting,northing,level\nA,0,0,0\nB,0,300,-6\n")
    su, paths = field_from_data({"data": "*.csv", "coordinates": "holes.csv", "datum": 0}, tmp_path)
    assert su.mean_at(np.array([2.0, 14.0])) == pytest.approx([14, 38], rel=0.04) and not su.doubts
    assert [path.name for path in paths] == ["A.csv", "B.csv", "holes.csv"]
    with pytest.raises(gr.InputError, match=r"\*\.gef"):
        gr.fit_field(tmp_path / "*.gef", layout=Layout())
