"""What a hurried engineer gives is taken as meant, refused, or remarked on. A right study is left alone."""

import numpy as np
import pytest
from scipy.stats import norm

import georel as gr
from georel.site import Layout
from georel.site.readings import coordinates, load
from georel.study.inputs import read_input
from site_samples import scatter

DEPTH = np.arange(1, 41) / 4
SU = (20 * scatter(np.random.default_rng(3), DEPTH, theta=1.0)).round(3)
KEYS = {"data": "d.csv", "trend": "constant", "scale_of_fluctuation": {"z": 1.0}}


def write(path, header, *columns):
    lines = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    path.write_text("\n".join([header, *lines, ""]), encoding="utf-8")
    return path


@pytest.fixture
def field(tmp_path):
    def made(column, values=SU, name="su", depths=("depth (m)", DEPTH), **keys):
        write(tmp_path / "d.csv", f"{depths[0]},{column}", depths[1], *np.atleast_2d(values))
        return read_input(name, KEYS | keys, tmp_path, {})[0]

    return made


def mean(field):
    return pytest.approx(field.mean[0][1] / SU.mean(), rel=0.03)


def said(field):
    return " ".join(field.notes)


@pytest.mark.parametrize(
    "column",
    [
        "qu (kPa)",
        "q_u_kPa",
        "UCS",
        "Unconfined compressive strength (kPa)",
        "UCS strength",
        "一軸圧縮強さ qu（kN/m²）",
        "无侧限抗压强度 (kPa)",
    ],
)
def test_an_unconfined_strength_is_halved(field, column):
    su = field(column, 2 * SU)
    assert mean(su) == 1 and "su = qu / 2" in said(su) and not su.doubts


def test_pf_from_unconfined_strengths(tmp_path):
    write(tmp_path / "d.csv", "depth,w (%),qu (MPa)", DEPTH, 4 * SU, 2 * SU / 1000)
    (tmp_path / "s.toml").write_text(
        'model.limit_states.g = "at(su, 2) - 15"\ndomain.depth = 4.0\nanalyses.form = {}\n[inputs.su]\n'
        'data = "d.csv"\ntrend = "constant"\ncov = 0.1\nstatistical_uncertainty = false\n'
        "scale_of_fluctuation.z = 1.0\ntransformation_cov = 0\n"
    )
    pf = float(gr.run_study(tmp_path / "s.toml")["form"].pf.squeeze())
    assert norm.isf(pf) == pytest.approx(np.log(SU.mean() / 15) / 0.1, abs=0.25)


@pytest.mark.parametrize(
    "column",
    [
        "water content (%)",
        "w",
        "含水比",
        "LL",
        "Plasticity index",
        "su remoulded (kPa)",
        "su_r (kPa)",
        "su (residual) (kPa)",
        "練返しせん断強さ",
        "Sensitivity",
        "St",
        "SPT N",
        "N60",
        "N値",
    ],
)
def test_an_index_test_is_refused(field, tmp_path, column):
    with pytest.raises(gr.InputError, match="no undrained strength in it"):
        field(column)
    with pytest.raises(gr.InputError, match="name it with the option value"):
        gr.fit_field(tmp_path / "d.csv")
    assert gr.fit_field(tmp_path / "d.csv", layout=Layout(value=column)).mean == pytest.approx(SU.mean())


@pytest.mark.parametrize("name", ["su", "cu_2", "soft_clay", "fill_strength"])
@pytest.mark.parametrize(
    "column", ["unit weight", "K0", "value (%)", "zawartość (kN/m3)", "pc (kPa)", "su/p", "c' (kPa)"]
)
def test_another_quantity_is_no_strength(field, name, column):
    with pytest.raises(gr.InputError, match=f"'{name}' needs a strength"):
        field(column, name=name)


def test_an_unknown_column_is_suspect_until_it_is_explained(field):
    assert "not known to be an undrained strength" in field("wytrzymałość (kPa)").doubts[0]
    assert "not a known unit of stress" in field("value (ton/ft2)").doubts[0]
    for test, ratio in (("su", 1), ("qu", 0.5)):
        su = field("wytrzymałość (kPa)", test=test)
        assert mean(su) == ratio and not su.doubts
    assert gr.fit_field(DEPTH, SU, layout=Layout(test="qu")).mean == pytest.approx(SU.mean() / 2)


@pytest.mark.parametrize(("column", "test"), [("qu", "su"), ("su", "qu"), ("qc (kPa)", "su"), ("su", "vane")])
def test_a_test_that_contradicts_the_column_is_refused(field, column, test):
    with pytest.raises(gr.InputError, match=r"test (=|must)"):
        field(column, test=test)


@pytest.mark.parametrize(
    ("name", "column", "keys"),
    [
        ("su", "value", {}),
        ("su", "strength", {}),
        ("su", "tau (kPa)", {}),
        ("su", "qu/2 (kPa)", {}),
        ("su", "su from qu", {}),
        ("su", "unconfined shear strength", {}),
        ("su", "粘着力", {}),
        ("su", "一軸圧縮試験によるせん断強さ", {}),
        ("su", "cohesion from UCS", {}),
        ("su", "Shear strength by pressuremeter", {}),
        ("shear_wave", "Vs (m/s)", {"value": "Vs"}),
        ("tensile_strength", "value", {}),
        ("su", "BH1", {"value": "BH1"}),
        ("su", "su remoulded", {"value": "su remoulded"}),
        ("su_rem", "su remoulded", {}),
        ("su_rem", "su", {}),
        ("qu", "qu (kPa)", {}),
        ("k0", "K0", {}),
        ("gamma", "unit weight (kN/m3)", {}),
        ("clay_weight", "γ", {}),
        ("w", "water content (%)", {}),
        ("index", "PI", {"value": "PI"}),
        ("n_clay", "su (kPa)", {}),
    ],
)
def test_a_study_that_was_right_is_left_alone(field, name, column, keys):
    found = field(column, name=name, **keys)
    assert mean(found) == 1 and not found.doubts and "as it stands" not in said(found)


def test_a_named_qu_column_for_an_input_that_may_be_either(field):
    kept, halved = (field("qu", name="ground", value="qu", **keys) for keys in ({}, {"test": "qu"}))
    assert mean(kept) == 1 and "twice su" in kept.doubts[0]
    assert mean(halved) == 0.5 and not halved.doubts and mean(field("qu", value="qu")) == 0.5


def test_another_input_does_not_take_the_strengths_beside_its_column(field):
    assert "fitted to undrained strength" in field("su,density", [SU, SU / 10], name="gamma").doubts[0]
    assert "fitted to undrained strength" in field("su,qu", [SU, 2 * SU], name="qu").doubts[0]
    assert "a remoulded strength" in field("su,su remoulded", [SU, SU / 5], name="su_rem").doubts[0]


@pytest.mark.parametrize(
    ("column", "depths"), [("z (m)", 12 - DEPTH), ("Elevation", -12 - DEPTH), ("depth", 125 - DEPTH)]
)
def test_levels_given_for_depths(field, column, depths):
    assert "looks like a level" in field("su", depths=(column, depths), depth=column).doubts[0]


def test_depths_are_not_taken_for_levels(field):
    for column, depths in (("z", DEPTH), ("Depth below ground level", 4 + DEPTH), ("depth", DEPTH[::-1])):
        assert not field("su", depths=(column, depths)).doubts


def test_a_unit_given_as_the_one_that_is_wanted(field):
    assert "has 'su' in psf, but value_unit" in said(field("su (psf)", 20.9 * SU, value_unit="kPa"))
    assert "has 'depth' in ft, but depth_unit" in said(
        field("su", depths=("depth (ft)", DEPTH), depth_unit="m")
    )
    assert "such as depth_range, is in m" in said(
        field("su", depths=("depth (ft)", DEPTH), depth_range=[0, 9])
    )
    assert (
        "given as MPa, but the readings are taken in kPa"
        in field("su (MPa)", SU / 1000, unit="MPa").doubts[0]
    )
    assert "is a label" in said(field("su", 20.9 * SU, unit="psf"))
    assert not field("su (kPa)", unit="kN/m²").doubts


def test_overrides_in_another_unit(field):
    assert "far from the readings" in field("su (MPa)", SU / 1000, mean=0.02).doubts[0]
    assert "noise = 1.5 is a cov" in field("su", condition=True, noise=1.5).doubts[0]


def test_keys_with_no_effect(field):
    assert "noise and origin have no effect" in said(field("su", noise=0.05, origin=[0, 0]))
    assert "mean is taken as certain" in said(field("su", mean=20, statistical_uncertainty=True))
    cone = {"nkt": 15, "unit_weight": 16}
    notes = said(field("qt (kPa)", 15 * SU + 16 * DEPTH, area_ratio=0.8, water_depth=1.5, **cone))
    assert "area_ratio has no effect" in notes and "not as the depth of the groundwater" in notes


@pytest.mark.parametrize(("column", "keys"), [("su", {}), ("qnet (kPa)", {"value": "qnet"}), ("qt net", {})])
def test_nkt_for_what_is_not_a_cone_resistance(field, column, keys):
    with pytest.raises(gr.InputError, match="not cone resistance"):
        field(column, nkt=15, unit_weight=16, **keys)


def test_degrees_given_for_metres(tmp_path):
    hole = np.arange(40) % 2
    path = write(tmp_path / "d.csv", "hole,x,y,depth,su", hole, 139.7 + hole / 1000, [35.6] * 40, DEPTH, SU)
    fit = gr.fit_field(path)
    assert np.isnan(fit.read.x).all() and "latitudes and longitudes" in " ".join(fit.notes)


def test_counts_past_their_limits(field, tmp_path, monkeypatch):
    names = [f"B{number}" for number in range(2001)]
    for keys in ({"holes": names}, {"positions": dict.fromkeys(names, (0, 0))}, {"data": names * 5}):
        with pytest.raises(gr.InputError, match=f"{next(iter(keys))} names .* the limit is"):
            field("su", **keys)
    with pytest.raises(gr.InputError, match="tests has 100,001 rows, and the limit is 100,000"):
        gr.fit_bias(dict.fromkeys("mp", np.ones(100_001)), measured="m", predicted="p")
    monkeypatch.setattr(coordinates, "MAX_ROWS", 1)
    write(tmp_path / "c.csv", "hole,x,y", "de", [0, 1], [0, 1])
    with pytest.raises(gr.InputError, match="coordinates has 2 rows"):
        field("su", coordinates="c.csv")
    monkeypatch.setattr(load, "MAX_READINGS", 39)
    with pytest.raises(gr.InputError, match="data is past the limit of 39 readings"):
        field("su")


MEASURED, PREDICTED = np.array([10.0, 12, 15, 9, 11]), np.array([12.0, 13, 16, 12, 15])


def outcome(**columns):
    """The status of an analysis with a bias from the first column over the second, and all that it says."""
    measured, predicted = columns
    problem = gr.Problem(
        {"g": "bias - 0.001"}, {"bias": gr.fit_bias(columns, measured=measured, predicted=predicted)}
    )
    result = gr.evaluate(problem)
    return result.status.item(), " ".join([result.message.item(), *problem.warnings])


def test_load_tests_swapped_or_in_two_units():
    assert outcome(q_measured=MEASURED, q_calc=PREDICTED) == ("ok", "")
    for columns, status, words in (
        ({"q_local_shear": PREDICTED, "q_measured": MEASURED}, "suspect", "swapped"),
        ({"m": 1000 * MEASURED, "p": PREDICTED}, "suspect", "in one unit"),
        ({"m": MEASURED * [1, 1, 1000, 1, 1], "p": PREDICTED}, "suspect", "that row's unit"),
        ({"m": MEASURED / 9.81, "p": PREDICTED}, "ok", "one quantity in one unit"),
    ):
        found = outcome(**columns)
        assert found[0] == status and words in found[1]


@pytest.mark.parametrize("names", [("q_kN", "p_MN"), ("q (tonnes)", "p (kN)"), ("q [kips]", "p [kN]")])
def test_load_tests_whose_names_give_two_units(tmp_path, names):
    path = write(tmp_path / "t.csv", ",".join(names), MEASURED, PREDICTED)
    for tests in (path, dict(zip(names, (MEASURED, PREDICTED), strict=True))):
        with pytest.raises(gr.InputError, match="Give both in one unit"):
            gr.fit_bias(tests, measured=names[0], predicted=names[1])


def test_load_tests_with_a_void_or_bad_columns():
    tests = {"m": MEASURED, "p": PREDICTED, "d": [1, 2, 3, 4, -9999]}
    bias = gr.fit_bias(tests, measured="m", predicted="p", against="d")
    assert bias.left_out == 1
    assert bias.slope == pytest.approx(np.polyfit([1, 2, 3, 4], np.log(MEASURED / PREDICTED)[:4], 1)[0])
    with pytest.raises(gr.InputError, match="of one length"):
        gr.fit_bias(tests | {"p": [1, 2]}, measured="m", predicted="p")
    with pytest.raises(gr.InputError, match="true or false"):
        gr.fit_bias(tests, measured="m", predicted="p", statistical_uncertainty="false")
