"""report.html: one self-contained page, made from the results alone. The template lays it out."""

import json
import re
import shlex
from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from georel.plot.calibrations import calibrated
from georel.report import answer, details
from georel.report.svg import picture
from georel.results import codes, rows, runs
from georel.results.diagnostics import diagnostics
from georel.results.reading import Result, case_name, read
from georel.status import TOLERATED

__all__ = ["render"]


def _typeset(numbers: str) -> Markup:
    """With true minus signs and powers of ten."""
    powers = re.sub(r"e\+?(-?)0*(\d+)", r"×10<sup>\1\2</sup>", str(escape(numbers)))
    return Markup("–" if numbers == rows.BLANK else powers.replace("-", "−").replace("inf", "∞"))


def render(result: Result) -> str:
    """The report of a study's results, as HTML that loads nothing and runs no script."""
    reading = read(result)
    first = reading.groups[0].dataset.attrs  # what one analysis returns has none of a study's attributes
    versions = json.dumps({"georel": first.get("georel_version", "")})
    bare = {"title": "Results", "seed": first.get("seed", 0), "versions": versions, "data_hashes": "{}"}
    reading.tree.attrs = bare | {"study": "", "study_file": ""} | reading.tree.attrs
    templates = Environment(
        loader=PackageLoader("georel.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        extensions=["jinja2.ext.do"],
    )
    templates.filters |= {"typeset": _typeset, "case_name": case_name, "quoted": shlex.quote}
    templates.filters |= {"from_json": json.loads, "json": partial(json.dumps, ensure_ascii=False)}
    templates.globals |= {"answer": answer, "details": details, "rows": rows, "codes": codes}
    templates.globals |= {"runs": runs, "calibrated": calibrated, "TOLERATED": TOLERATED}
    page = templates.get_template("report.html").render(
        reading=reading, diagnostics=diagnostics(reading), picture=partial(picture, reading)
    )
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]", " ", page)
