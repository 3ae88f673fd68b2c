"""Cut, shuffled and mangled files give readings or a clear error, and never a traceback."""

import json
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from georel import InputError
from georel.site import Cone, Layout, fit_field
from georel.site.readings.load import read_series
from site_samples import FILES

ODD = [
    "",
    '"',
    "\n",
    ",",
    ";",
    "!",
    "<",
    "&",
    "#",
    "=",
    "0",
    "-0",
    "-1",
    "1e999",
    "1e300",
    "1e-300",
    "nan",
    "²",
]
ODD += ["\x00", "深", "9" * 30, '"<CONT>"', '"<UNITS>"', '"**IVAN"', '"GROUP"', "#EOH=", "#FIRSTSCAN= 3", "$"]
seeded = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


@st.composite
def mangled(draw, text):
    """Up to four edits, each to lines, to words or to bytes."""
    data = text.encode()
    for _ in range(draw(st.integers(1, 4))):
        pattern = draw(st.sampled_from([rb"[^\n]*\n|[^\n]+", rb"[\w.]+|[^\w.]", rb"(?s)."]))
        parts = re.findall(pattern, data) or [b""]
        first, second = (draw(st.integers(0, len(parts) - 1)) for _ in range(2))
        edit = draw(st.sampled_from(["cut", "behead", "swap", "copy", "odd", "bytes", "shuffle"]))
        if edit in ("cut", "behead"):
            parts = parts[:first] if edit == "cut" else parts[first:]
        elif edit == "swap":
            parts[first], parts[second] = parts[second], parts[first]
        elif edit == "shuffle":
            parts[first : first + 12] = draw(st.permutations(parts[first : first + 12]))
        elif edit == "copy":
            parts[first] = parts[second]
        else:
            parts[first] = draw(
                st.sampled_from(ODD).map(str.encode) if edit == "odd" else st.binary(max_size=4)
            )
        data = b"".join(parts)
    return data


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
@settings(seeded, max_examples=60)
@given(data=st.data())
def test_readers(tmp_path, name, data):
    (tmp_path / name).write_bytes(data.draw(mangled(FILES[name])))
    try:
        series = read_series([tmp_path / name], Layout())
    except InputError as error:
        assert name in str(error)
    else:
        assert np.isfinite(series.value).all() and (series.depth >= 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", FILES)
@settings(seeded, max_examples=100)
@given(data=st.data())
def test_the_whole_fit(tmp_path, name, data):
    (tmp_path / name).write_bytes(data.draw(mangled(FILES[name])))
    cone = data.draw(st.sampled_from([None, None if "vane" in name else Cone(nkt=15, unit_weight=17)]))
    try:
        fit = fit_field(tmp_path / name, cone=cone)
    except InputError as error:
        assert name in str(error)
    else:
        assert fit.status in str(fit) and fit.to_toml() and json.dumps(fit.to_dict(), allow_nan=False)
