"""Finnish Infra files, written here after the layout of version 2.3, as pyinfraformat gives it."""

import pytest

from georel import InputError
from georel.site import Cone, Layout, fit_field
from site_samples import DEPTHS, INFRA, VALUES, infra, rows

VANE = rows("{z} {v} 3.5 4.0 -")
WEIGHT = infra("PA/WST", "0.2 0.25 0 Sa\n0.4 1.00 12\n", "P1")
SAMPLES = infra("NE", "2.0 N1 2.4 Sa\nLB w 82 %\nLB sk 14.5 kPa\nLB sp 16\n4.0 N2 4.2\nLB sk 18\nRK 2 100\n")


def read(tmp_path, *parts, cone=None, **layout):
    (tmp_path / "site.txt").write_text(INFRA + "".join(parts), encoding="cp1252")
    return fit_field(tmp_path / "site.txt", layout=Layout(**layout), cone=cone).read


def test_the_vanes_among_other_investigations(tmp_path):
    second = infra("SI/FVT", "EM Lieju\n1,5 9,500 - - -\nVH\n2,5 - 3,0\n", "Pä2", "7030,0 5000,0 2,0")
    series = read(tmp_path, WEIGHT, infra("SI", VANE), second, SAMPLES)
    assert series.depth.tolist() == [*DEPTHS, 1.5] and series.value.tolist() == [*VALUES, 9.5]
    assert series.holes == ["B1", "Pä2"] and series.level[[0, -1]].tolist() == [2.5, 2]
    assert series.x[[0, -1]].tolist() == [5000, 5000] and series.y[[0, -1]].tolist() == [7000, 7030]
    assert series.left_out == {"part of another kind of test": 8, "the value is blank or void": 1}
    assert "SK (fall cone)" in " ".join(series.notes)


def test_a_cone_gives_its_own_resistance_and_not_the_total(tmp_path):
    parts = infra("SI", VANE), infra("CPTU", "3.0 0.9 6.0 0.35 120 Sa\n")
    series = read(tmp_path, *parts, cone=Cone(nkt=15, unit_weight=16, area_ratio=0.8))
    assert (series.value[0], series.unit, series.fs[0], series.u2[0]) == (0.35, "MPa", 6, 120)


def test_laboratory_strengths_lie_at_the_middle_of_their_samples(tmp_path):
    series = read(tmp_path, SAMPLES, value="sk")
    assert series.depth.tolist() == [2.2, 4.1] and series.value.tolist() == [14.5, 18]
    assert read(tmp_path, SAMPLES).value.tolist() == [16]
    with pytest.raises(InputError, match="gives sk in MPa"):
        read(tmp_path, SAMPLES.replace("14.5 kPa", "0.0145 MPa"))


def test_a_missing_end_and_a_name_used_twice_still_part_the_holes(tmp_path):
    first = infra("SI", VANE).replace("-1 MS\n", "")
    assert read(tmp_path, first, infra("SI", "1.0 8.0\n")).holes == ["B1", "B1 (2)"]


def test_a_file_with_no_strength_says_what_it_holds(tmp_path):
    with pytest.raises(InputError, match=r"PA \(weight sounding\), PR \(static sounding"):
        read(tmp_path, WEIGHT, infra("PR", "1.0 2.2 14\n"))
