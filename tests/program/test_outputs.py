"""Reading numbers from what programs write."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import georel as gr
from georel.program.outputs import Output, Unreadable
from georel.program.templates import Template


def read(text, **given):
    return Output.of("y", given).read("y", text)


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("R = 1\nR = 2.5\n", r"R = (\S+)", 2.5),
        ("R = 1.0D+02", r"R = (\S+)", 100),
        ("R = -1.5d-2", r"R = ([-\d.eE]+)", -0.015),
        ("R = 0.25-100", r"R = (\S+)", 0.25e-100),
        ("R = +.5", r"R = (\S+)", 0.5),
        ("a\n 7.\nb", r"^ \d\.$", 7),
        ("1.234E+02-5.678E+01", r"(-\S+)$", -56.78),
        ("Reaction.....12.5", r"\.\.(\d+\.\d+)", 12.5),
        ("1.5,2.5", r"^([\d.]+)", 1.5),
        ("3,4", r"^(\d+),", 3),
        ("R = 12.", r"R = (\d+)", 12),
        ("R = 1.250-103", r"R = (\S+)", 1.25e-103),
        ("R = -1.5E+03", r"R = (\S+)", -1500),
        ("  1.250-103.500", r"^ +([\d.]+)", 1.25),
        ("1.0E+02 7", r"(\d+)$", 7),
    ],
)
def test_the_last_match_is_read_as_fortran_writes_it(text, pattern, value):
    assert read(text, pattern=pattern) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("R = 1\nR = NaN", r"R = (\S+)"),
        ("R = ********", r"R = (\S+)"),
        ("R = 1e999", r"R = (\S+)"),
        ("R = 1_000", r"R = (\S+)"),
        ("R = 12,5", r"R = ([\d.]+)"),
        ("R = 12.5", r"R = (\d+)"),
        ("R = 123.5", r"R.*(\d\.\d+)"),
        ("R = -12.5", r"R\D*([\d.]+)"),
        ("R = 1.250-103", r"R = ([\d.]+)"),
        ("R = -1.250+103 kN", r"R = (-?[\d.]+).*kN"),
        ("R = 1.250-103", r"(-\d+)$"),
        ("R = 1.2E+03", r"(\d+)$"),
        ("R = 1.2E-03", r"([-\d.]+)$"),
        ("R = −12.5", r"([-\d.]+)$"),
        ("R = ", r"R = (\d+)?"),
        ("", r"R = (\S+)"),
    ],
)
def test_what_is_no_whole_number_is_not_read(text, pattern):
    with pytest.raises(Unreadable):
        read(text, pattern=pattern)


def test_json_is_read_by_key():
    assert read('{"a.b": 1, "a": {"b": 2}}', key="a.b") == 1
    assert read('log\n{"a": {"b": [3, "1.0D+01"]}}\ndone', key="a.b.1") == 10
    for text in ('{"y": true}', '{"y": null}', '{"y": NaN}', '{"y": [1]}', '{"x": 1}', '{"y": 1'):
        with pytest.raises(Unreadable):
            read(text, key="y")


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"pattern": "a", "key": "a"},
        {"pattern": "("},
        {"pattern": "(a)(b)"},
        {"patern": "a"},
        {"key": "a", "file": "../common.json"},
        {"key": "a", "file": "/var/common.json"},
    ],
)
def test_a_bad_output_is_refused(given):
    with pytest.raises(gr.InputError, match=r"outputs\.y"):
        Output.of("y", given)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.floats(-1e300, 1e300, allow_subnormal=False))
def test_a_number_fits_a_fortran_field_and_comes_back(value):
    text = Template("deck", "{{ a }}").fill({"a": value})
    assert len(text) <= 20
    assert read(text, pattern=r"(\S+)") == pytest.approx(value, rel=1e-12, abs=0)
