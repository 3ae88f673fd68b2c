"""Voids, repeated headings and quotes, as rigs and databases write them."""

import re

import pytest

from georel import InputError
from georel.site import Cone, Layout, fit_field
from site_samples import FILES, IVAN, LOCA, PAIRS, VALUES, ags, rows


def fit(tmp_path, name, text, **options):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return fit_field(tmp_path / name, distribution="normal", **options)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("void", ["-32768", "-32767.0", "32767", "-32.768", "-2147483648", "-99", "-3.4e38"])
def test_a_void_is_dropped_and_counted(tmp_path, name, void):
    read = fit(tmp_path, name, FILES[name].replace("13.25", void)).read
    assert read.value.tolist() == VALUES[:2] + VALUES[3:]
    assert read.left_out == {"the value is blank or void": 1}


def test_a_void_in_another_channel(tmp_path):
    text = "depth,qc (kPa),u2 (kPa)\n1,200,90\n2,230,-32768\n-32768,250,120\n4,300,150\n"
    found = fit(tmp_path, "c.tsv", text, cone=Cone(nkt=15, unit_weight=16, area_ratio=0.8)).left_out
    assert found["u2 or qt is blank or void"] == found["the depth is blank or void"] == 1


def test_a_reading_that_only_looks_like_a_void_is_kept(tmp_path):
    assert fit(tmp_path, "v.csv", "depth,su (Pa)\n1,30100\n2,32768\n3,35020\n").rows == 3


def twice(second, version=4):
    if version == 3:
        return ags("**IVAN\n*HOLE_ID|*IVAN_DPTH|*IVAN_IVAN|*IVAN_IVAN\n" + rows("B1|{z}|{v}|" + second))
    head = "GROUP|IVAN\nHEADING|LOCA_ID|IVAN_DPTH|IVAN_IVAN|IVAN_IVAN\nUNIT||m|kPa|kPa\n"
    return ags(head + rows("DATA|B1|{z}|{v}|" + second))


@pytest.mark.parametrize("version", [3, 4])
def test_an_ags_heading_twice(tmp_path, version):
    with pytest.raises(InputError, match="IVAN_IVAN stands over two columns"):
        fit(tmp_path, "a.ags", twice("3.0", version))
    for harmless in ("", "{v}"):
        assert fit(tmp_path, "a.ags", twice(harmless, version)).read.value.tolist() == VALUES


def test_a_repeated_heading_matters_only_where_it_is_used(tmp_path):
    remarks = "GROUP|GEOL\nHEADING|LOCA_ID|GEOL_REM|GEOL_REM\nDATA|B1|soft|grey"
    assert fit(tmp_path, "a.ags", ags(remarks, IVAN)).rows == 6
    places = "GROUP|LOCA\nHEADING|LOCA_ID|LOCA_NATE|LOCA_NATN|LOCA_NATE\nDATA|B1|5|7|9"
    with pytest.raises(InputError, match="LOCA_NATE stands over two"):
        fit(tmp_path, "a.ags", ags(places, IVAN))


def test_unconfined_compression_in_ags(tmp_path):
    group = "GROUP|LUCT\nHEADING|LOCA_ID|SAMP_TOP|LUCT_TYPE|LUCT_UCS\nUNIT||m||kPa\n"
    group += rows("DATA|B1|{z}|UNDISTURBED|{v}") + "DATA|B1|7.0|REMOULDED|4"
    halves = [value / 2 for value in VALUES]
    alone = fit(tmp_path, "a.ags", ags(LOCA, group))
    assert alone.fitted.value.tolist() == halves and "su = qu / 2" in " ".join(alone.notes)
    assert alone.left_out == {"a remoulded or compacted specimen": 1}
    both = fit(tmp_path, "a.ags", ags(group, IVAN))
    assert both.read.value.tolist() == VALUES and "LUCT_UCS (7 rows)" in " ".join(both.notes)
    for layout in (Layout(value="LUCT_UCS"), Layout(test="qu")):
        assert fit(tmp_path, "a.ags", ags(group, IVAN), layout=layout).fitted.value.tolist() == halves


def each_value(mark):
    return lambda m: m[1] + ", ".join(mark + part.strip() + mark for part in m[2].split(","))


@pytest.mark.parametrize("quoted", [each_value('"'), each_value("'"), r'\1"\2"', r'"\1\2"'])
def test_a_gef_header_in_quotes(tmp_path, quoted):
    text = re.sub(r"^(#\w+= )(.+)$", quoted, FILES["marked.gef"].replace("21.75", "999.0"), flags=re.M)
    read = fit(tmp_path, "c.txt", text).read
    assert list(zip(read.depth, read.value, strict=True)) == PAIRS[:-1]
    assert (read.holes, read.unit, read.x[0], read.area_ratio[0], read.u2[0]) == (
        ["B1"],
        "MPa",
        5000,
        0.75,
        200,
    )


def test_commas_and_apostrophes_in_a_gef_header(tmp_path):
    text = FILES["marked.gef"].replace("conus", '"conus, qc"').replace("B1", "'s-Gravendeel 1")
    text = text.replace("= ;", '= ","').replace(";", ",")
    read = fit(tmp_path, "c.gef", text, layout=Layout(value="conus, qc")).read
    assert read.value.tolist() == VALUES and read.holes == ["'s-Gravendeel 1"]
