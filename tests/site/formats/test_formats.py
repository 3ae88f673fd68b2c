"""Each format gives the readings that were written into it, whole, cut or garbled."""

import io

import numpy as np
import openpyxl
import pytest

from georel.errors import InputError
from georel.files.text import MAX_BYTES
from georel.site import Cone, Layout, fit_field
from georel.site.readings.load import read_series
from georel.site.readings.strength import converted
from site_samples import FILES, GEF_HEAD, IVAN, LOCA, PAIRS, SCPT, VALUES, ags, rows


def workbook():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in [("Vane tests",), ("Depth", "Su"), ("m", "kPa"), *PAIRS]:
        book.active.append(row)
    book.save(stream)
    return stream.getvalue()


def content(name):
    return workbook() if name.endswith("xlsx") else FILES[name].encode("cp1252")


def read(tmp_path, name, text=None, **layout):
    data = content(name) if text is None else text
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_series([tmp_path / name], Layout(**layout), prefer_cone="cone" in name)


def pairs(series):
    return list(zip(series.depth.tolist(), series.value.tolist(), strict=True))


NAMES = [*FILES, "vane.xlsx"]


@pytest.mark.parametrize("name", NAMES)
def test_whole_files_by_their_content(tmp_path, name):
    series = read(tmp_path, "unnamed.txt", content(name))
    assert pairs(series) == PAIRS
    assert series.unit in (("kPa", "kN/m2") if "vane" in name else ("MPa", "MN/m2"))
    assert not series.left_out and not series.warnings


@pytest.mark.parametrize("name", [name for name in NAMES if "vane" not in name])
def test_cone_to_su(tmp_path, name):
    cone = Cone(
        nkt=14, unit_weight=16, area_ratio=0.75 if name.endswith(("tsv", "tek")) else None, water_depth=3
    )
    su = converted(read(tmp_path, name), cone)
    assert su.value == pytest.approx([(1000 * qc + 0.25 * 200 - 16 * z - 30) / 14 for z, qc in PAIRS])


def test_cone_needs_its_constants(tmp_path):
    cone = Cone(nkt=14, unit_weight=16)
    with pytest.raises(InputError, match="Give area_ratio"):
        converted(read(tmp_path, "cone.tsv"), cone)
    with pytest.raises(InputError, match="Give value_unit"):
        converted(read(tmp_path, "c.csv", "depth,qc\n1,2\n"), cone)
    with pytest.raises(InputError, match="not cone resistance"):
        converted(read(tmp_path, "vane.csv"), cone)
    assert "no u2" in converted(read(tmp_path, "c.csv", "depth,qc (MPa)\n1,2\n"), cone).warnings[0]
    with pytest.raises(InputError, match="total unit weight"):
        Cone(nkt=14, unit_weight=6)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_cut_files(tmp_path, name):
    """What is read is the start of the truth. Only a plain table can hide a cut inside its last number."""
    whole, results = content(name), 0
    for length in np.unique(np.linspace(0, len(whole), 40 if "xlsx" in name else 200).astype(int)):
        try:
            found = pairs(read(tmp_path, name, whole[:length]))
        except InputError as error:
            assert name in str(error)
            continue
        results += 1
        if name.endswith(("csv", "tsv")) and not whole[:length].endswith(b"\n"):
            found.pop()
        assert found == PAIRS[: len(found)], whole[:length]
    assert results


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_garbled_files(tmp_path, name):
    """Bytes that can be no part of a number lose rows, but never change one."""
    rng, whole = np.random.default_rng(NAMES.index(name)), content(name)
    for _ in range(30 if "xlsx" in name else 100):
        data = bytearray(whole)
        for place in rng.integers(len(data), size=rng.integers(1, 4)):
            data[place] = rng.choice(list(b"\x00\x07\xff\x81?@~"))
        try:
            series = read(tmp_path, name, bytes(data))
        except InputError as error:
            assert name in str(error)
            continue
        if series.kind != "other":  # a column whose name was lost is not passed off as su
            assert set(pairs(series)) <= set(PAIRS), data


@pytest.mark.parametrize("name", NAMES)
def test_size_limit(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit is 50 MB"):
        fit_field(tmp_path / name)


def test_every_row_is_counted(tmp_path):
    extra = "B1,7,\nB1,8,>120\nB1,9,n/a\nB1,,5\nB1,10,-9999\nB1,11,0\nTotal,50,300\n"
    (tmp_path / "v.csv").write_text(FILES["vane.csv"] + extra)
    fit = fit_field(tmp_path / "v.csv", depth_range=(2, 20))
    assert (fit.rows, len(fit.fitted), sum(fit.left_out.values()), len(fit.left_out)) == (6, 5, 8, 7)
    assert fit.mean == pytest.approx(sum(VALUES[1:]) / 6)
    assert fit.status == "suspect" and any("'>120' on line 9" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("header", "metres", "kilopascals"),
    [
        ("Depth (ft),Su (psf)", 0.3048, 0.0478803),
        ("z [cm],cu [MPa]", 0.01, 1000),
        ("深度（m）,せん断強さ（kgf/cm²）", 1, 98.0665),
        ("Test depth (m bgl),Peak shear strength (kN/m²)", 1, 1),
    ],
)
def test_units(tmp_path, header, metres, kilopascals):
    series = read(tmp_path, "v.csv", f"{header}\n-10,2\n")
    assert series.depth == pytest.approx(10 * metres) and series.value == 2
    assert converted(series, None).value == pytest.approx(2 * kilopascals, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("depth,su,cu\n1,2,3\n", "any of 'su', 'cu'"),
        ("depth,BH1,BH2\n1,2,3\n", "option value"),
        ("level,su\n1,2\n", "no column is called depth"),
        ("depth (m AOD),su\n1,2\n", "not a known unit of length"),
        ("depth,su (ton/ft2)\n1,2\n", "not a known unit of stress"),
        ("depth,su\n2,2\n-1,3\n-3,4\n", "line 2: the depth 2 m has the other sign"),
        ('"**PROJ"\n"*PROJ_ID"\n', "It holds no data"),
        (ags(LOCA), "It holds holes in LOCA"),
        ("$\nHM=24\n#\nD=1.0,A=3.0\n", "method codes .* 24"),
        (GEF_HEAD + "#REPORTCODE= GEF-BORE-Report\n#EOH=\n", "only cone tests"),
    ],
)
def test_ambiguity_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        converted(read(tmp_path, "v.txt", text), None)


def test_test_numbers_are_not_holes(tmp_path):
    assert read(tmp_path, "v.csv", "id,depth,su\n1,1,5\n2,2,6\n3,3,7\n").holes == ["v"]


def test_peak_is_preferred_to_remoulded(tmp_path):
    assert read(tmp_path, "v.csv", "depth,su (remoulded) (kPa),su (peak) (kPa)\n1,2,9\n").value == 9


def test_ags_series_and_positions(tmp_path):
    triaxial = "GROUP|TRIT\nHEADING|LOCA_ID|SAMP_TOP|SPEC_DPTH|TRIT_CU\nUNIT||m|m|kPa\n"
    triaxial += "DATA|B1|3.0||30\nDATA|B1|4|4.2|40"
    laboratory = triaxial.replace("TRIT_CU", "LVAN_VNPK").replace("TRIT", "LVAN").replace("|30", "|31")
    text = ags(LOCA, SCPT, triaxial, laboratory, IVAN)
    vane = read(tmp_path, "a.ags", text)
    assert pairs(vane) == PAIRS and (vane.x[0], vane.y[0]) == (5000, 7000)
    assert "TRIT_CU (2 rows)" in " ".join(vane.notes)
    assert pairs(read(tmp_path, "a.ags", text, value="trit")) == [(3, 30), (4.2, 40)]
    assert pairs(read(tmp_path, "a.ags", text, value="LVAN_VNPK")) == [(3, 31), (4.2, 40)]


def test_gef_voids_and_predrilling(tmp_path):
    text = FILES["marked.gef"].replace("21.75", "9.99e2").replace("#EOH", "#MEASUREMENTVAR= 13, 2.0, m\n#EOH")
    series = read(tmp_path, "c.gef", text)
    assert pairs(series) == PAIRS[:-1] and pairs(converted(series, None)) == PAIRS[1:-1]


def test_sgf_with_several_tests(tmp_path):
    dissipation = "$\nHM=35,HK=B1\n#\nAD=0.3,AG=5\n"
    series = read(tmp_path, "c.std", FILES["cone.cpt"] + dissipation + FILES["cone.cpt"])
    assert series.holes == ["B1", "B1 (2)"] and series.left_out == {"part of another kind of test": 1}


def test_several_files(tmp_path):
    read(tmp_path, "vane.csv")
    read(tmp_path, "bar.csv", "hole,depth,su (bar)\nB1,1,0.2\n")
    both = read_series([tmp_path / "vane.csv", tmp_path / "bar.csv"], Layout())
    assert both.holes == ["bar:B1", "vane:B1"] and both.value[-1] == pytest.approx(20)
    read(tmp_path, "cone.cpt")
    for other, message in (("cone.cpt", "one kind of reading"), ("vane.csv", "count twice")):
        with pytest.raises(InputError, match=message):
            read_series([tmp_path / "vane.csv", tmp_path / other], Layout())


def test_a_dissipation_test_is_no_sounding(tmp_path):
    resting = "$\nHM=35,HK=B1\n#\nAD=0.0,U=140.4,QC=1.5,D=8.5\nAD=0.4,U=140.5,QC=1.5\n"
    series = read(tmp_path, "c.std", FILES["cone.cpt"] + resting)
    assert pairs(series) == PAIRS and series.left_out == {"part of another kind of test": 2}


def test_ags_42_cone_with_predrilling(tmp_path):
    push = "GROUP|CPTG\nHEADING|LOCA_ID|CPTG_TESN|CPTG_CAR|CPTG_PED\nUNIT||||m\nDATA|B1|1|0.75|2.0"
    cone = "GROUP|CPTT\nHEADING|LOCA_ID|CPTG_TESN|CPTT_DPTH|CPTT_QC|CPTT_U2\nUNIT|||m|MPa|MPa\n"
    series = read(tmp_path, "cone.ags", ags(IVAN, push, cone + rows("DATA|B1|1|{z}|{v}|0.2")))
    su = converted(series, Cone(nkt=14, unit_weight=16))
    assert su.value == pytest.approx([(1000 * qc + 0.25 * 200 - 16 * z) / 14 for z, qc in PAIRS[1:]])


def test_triaxial_stages_are_pointed_out(tmp_path):
    group = "GROUP|TRIT\nHEADING|LOCA_ID|SAMP_TOP|TRIT_TESN|TRIT_CU\nUNIT||m||kPa\n"
    series = read(tmp_path, "a.ags", ags(group + "DATA|B1|3|1|30\nDATA|B1|3|2|34\nDATA|B1|5|1|40"))
    assert "1 rows are further stages" in " ".join(series.notes)


def test_holes_by_position_when_none_is_named(tmp_path):
    assert len(read(tmp_path, "v.csv", "hole,y,depth,su\n,0,1,5\n,0,2,6\n,30,1,7\n").holes) == 2
