"""What report.html says, and that users' text stays text."""

import csv
import re
from html.parser import HTMLParser

import numpy as np
import pytest

import georel as gr
from slip_oracle import Slope
from support import MARKUP, MARKUP_STUDY, write

PLANE = """\
target_beta = {target}
model.limit_states.g = "R - S"
inputs.R = {{ distribution = "normal", mean = 25.0, std = 4.0 }}
inputs.S = {{ distribution = "normal", mean = 10.0, std = 3.0 }}
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts += [re.sub(r"\s+", " ", data).strip()] * bool(data.strip())

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]


@pytest.fixture
def report(command, tmp_path):
    def run(study, status=0):
        done = command("run", write(tmp_path / "study.toml", study), "--out", "out")
        assert done.status == status, done.err
        page = Page(tmp_path / "out" / "report.html")
        page.printed = done.out
        return page

    return run


@pytest.mark.parametrize(("target", "verdict"), [(2.8, "Met"), (3, "Undecided"), (3.2, "Not met")])
def test_the_verdict_uses_the_interval(report, target, verdict):
    """β is exactly 3, and R has 16/25 of the variance."""
    page = report(PLANE.format(target=target) + "analyses = { monte_carlo = {}, form = {} }")
    assert page.after(f"Target β ≥ {target}") == verdict
    assert page.after("Governing limit state") == "g"
    assert page.after("Dominant inputs").startswith("R 64%")


def test_a_suspect_number_meets_no_target(report):
    bowl = PLANE.format(target=1).replace("R - S", "3.5 - (R - 25) / 4 + (S - 10)**2") + "[analyses.form]"
    page = report(bowl)
    assert page.after("Target β ≥ 1") == "Undecided"
    assert any("does not bear out" in text for text in page.texts)


def test_no_failure_seen_is_shown_as_a_bound(report):
    page = report(PLANE.format(target=2).replace("25.0", "250.0") + "analyses.monte_carlo.samples = 1000")
    assert page.after("Target β ≥ 2") == "Met"
    assert "bound" in page.texts and "> 2.68" in page.texts  # 1 − 0.025^(1/1000) = 0.00368


def test_users_text_stays_text(report, tmp_path):
    page = report(MARKUP_STUDY)
    assert page.texts.count(MARKUP) == 2  # the title and the heading
    assert not {"script", "img", "iframe"} & set(page.tags)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert {"強度", "=1+1<b>$x^$"} <= set(page.texts)
    assert "load (</text>" not in page.printed and MARKUP in page.printed
    with (tmp_path / "out" / "summary.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["limit_state"] == "'=1+1<b>$x^$"


def test_a_failed_case_is_named_on_the_first_screen(report):
    study = (
        PLANE.format(target=2).replace("R - S", "R - S + sqrt(k)") + "inputs.k = 1.0\nsweep.k = [1.0, -1.0]\n"
    )
    page = report(study + "[analyses.monte_carlo]", status=1)
    first = " ".join(page.texts[: page.texts.index("1 The cases")])
    assert "NaN" in first and "k = -1" in first
    assert page.after("Target β ≥ 2") != "Met"


@pytest.mark.slow
def test_a_sweep_of_1000_cases_stays_short(report, tmp_path):
    sweep = f"sweep = {{ R = {np.linspace(20, 30, 40).tolist()}, S = {np.linspace(8, 14, 25).tolist()} }}\n"
    page = report(PLANE.format(target=2) + sweep + "analyses.monte_carlo.samples = 500")
    assert re.fullmatch(r"Not met in \d+ of 1,000 cases", page.after("Target β ≥ 2"))
    unfolded = re.sub(
        r"<details>.*?</details>", "", (tmp_path / "out/report.html").read_text("utf-8"), flags=re.S
    )
    assert unfolded.count("<tr") < 100
    assert (tmp_path / "out" / "report.html").stat().st_size < 1e6


SAND_BANK = """\
model.name = "embankment"
analyses.evaluate = {}

[inputs]
height = { value = 3.0, description = "from a drawing" }
slope_ratio = 2.5
crest_width = 12.0
base_depth = 10.0
density = { distribution = "normal", mean = 1.9, cov = 0.03, description = "from <b>rings</b>" }
fill_unit_weight = { expression = "10 * density", description = "from the density" }
fill_friction_angle = 33.0
clay = { distribution = "lognormal", mean = [[0, 25.0]], cov = 0.3, description = "from vanes" }
su = { layers = [25, "clay"], boundaries = [1.0], description = "from a log" }
slip_bias = { tests = "tests.csv", measured = "found", predicted = "told", description = "from trial banks" }
"""


def test_a_sand_bank_shows_its_sources_and_names_the_ravelling(report, tmp_path):
    write(tmp_path / "tests.csv", "found,told\n1.0,1.1\n1.1,1.0\n0.9,1.0\n1.0,0.9\n1.0,1.0\n")
    page = report(SAND_BANK)
    sources = {"height": "a drawing", "density": "<b>rings</b>", "fill_unit_weight": "the density"}
    for name, source in (sources | {"clay": "vanes", "su": "a log", "slip_bias": "trial banks"}).items():
        assert (
            0
            < page.texts.index(f"from {source}") - page.texts.index(name, page.texts.index("The inputs"))
            < 7
        )
    assert "at the top of the clay" in page.texts and "mudline" not in " ".join(page.texts)
    (note,) = (text for text in page.texts if "ravelling" in text)
    face, deep = map(float, re.findall(r"\d\.\d\d", note))
    assert page.texts.index(note) - page.texts.index("slip", page.texts.index("factor of safety")) < 4
    assert face == pytest.approx(2.5 * np.tan(np.radians(33)), abs=0.015)
    oracle = Slope(3, 2.5, 10, lambda x, y: 25 + 0 * y, 19.0, 12, 33)
    assert deep == pytest.approx(oracle.least_touching([-3, -5, -7, -10], 200), rel=0.02)
    assert note == gr.open_results(tmp_path / "out")["evaluate"]["message"].item()


def test_a_deep_slip_needs_no_explanation(report):
    soft = SAND_BANK.replace("25", "12").split("slip_bias")[0]
    assert not any("does not reach the clay" in text for text in report(soft).texts)


def test_a_check_shows_its_factor_of_safety(report):
    study = PLANE.format(target=2).replace('"R - S"', '{ resistance = "R", load = "S" }')
    page = report(study + "[analyses.form]")
    assert any(text.endswith("The spread of the factor of safety") for text in page.texts)
