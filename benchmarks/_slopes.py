"""The published slopes as problems, and the same slopes as xslope takes them."""

import contextlib
import copy
import io
import tempfile
from pathlib import Path
from typing import Any

import georel as gr
from _common import entries

SLOPES = {entry["name"]: entry for entry in entries("slope")}
_NOT_SETTINGS = ("name", "source", "published", "recomputed", "random", "published_reliability")


def slope(name: str, inputs: dict[str, Any] | None = None, **settings: Any) -> gr.Problem:
    """An input is named "stratum.property". `given_surface=None` searches a slope that has one."""
    given = {key: own for key, own in copy.deepcopy(SLOPES[name]).items() if key not in _NOT_SETTINGS}
    for stratum in given["strata"]:
        stratum |= {key: own for key in stratum if (own := f"{stratum['name']}.{key}") in (inputs or {})}
    return gr.Problem("slope_section", inputs or {}, settings=given | settings)


_TOPS = {  # xslope wants each stratum's top only where it has any thickness
    "james_bay": [[(-17, 31), (40, 31), (58, 25), (114, 25), (132, 19)]],
    "acads_3a": [SLOPES["acads_3a"]["surface"]],
}
_CIRCLES = {"james_bay": (80, 150, 0.5), "acads_3a": (50, 52, 26.6)}
_WEDGES = {
    "james_bay": [(10, 31), (40, 0.2), (85, 0.2), (130, 0.2), (150, 19)],
    "acads_3a": [(41.85, 27.75), (44, 26.55), (54, 26.55), (63.5, 26.55), (73.31, 40)],
}


def quietly(call: Any, *arguments: Any, **options: Any) -> Any:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return call(*arguments, **options)


def in_xslope(name: str) -> dict[str, Any]:
    """With the first circle and the first wedge that it needs, both near the answer."""
    from xslope.fileio import load_slope_data, save_slope_data_to_xlsx

    entry, (x, y, depth), wedge = SLOPES[name], _CIRCLES[name], _WEDGES[name]
    tops = _TOPS[name] + [own["top"] for own in entry["strata"][1:]]
    materials = [
        {
            "name": own["name"],
            "gamma": own["unit_weight"],
            "option": "mc",
            "c": own.get("su", own.get("cohesion")),
            "phi": own.get("friction_angle", 0.0),
            "u": "piezo" if "phreatic_line" in entry else "none",
            "sigma_c": 0.2 * own.get("su", own.get("cohesion")),
        }
        for own in entry["strata"]
    ]
    data = {
        "unit_system": "si",
        "gamma_water": 9.81,
        "materials": materials,
        "max_depth": entry["base"],
        "profile_lines": [{"mat_id": i, "coords": list(map(tuple, own))} for i, own in enumerate(tops)],
        "piezo_line": list(map(tuple, entry.get("phreatic_line", []))),
        "circles": [{"Xo": x, "Yo": y, "Depth": depth, "R": y - depth}],
        "non_circ": [
            {"X": x, "Y": y, "Movement": "Horiz" if 0 < i < len(wedge) - 1 else "Free"}
            for i, (x, y) in enumerate(wedge)
        ],
        "tcrack_depth": 0.0,
        "tcrack_water": 0.0,
        "k_seismic": 0.0,
    }
    with tempfile.TemporaryDirectory() as folder:
        quietly(save_slope_data_to_xlsx, data, file := str(Path(folder) / "slope.xlsx"))
        return dict(quietly(load_slope_data, file))
