"""The report in Chromium."""

import re
import shutil

import pytest

import georel as gr
from support import MARKUP, MARKUP_STUDY, ROOT, write

pytestmark = pytest.mark.system

CLIPPED = """() => [...document.querySelectorAll("svg text")].filter(text => {
    const own = text.getBoundingClientRect(), frame = text.closest("svg").getBoundingClientRect();
    const beyond = Math.max(frame.left - own.left, own.right - frame.right, own.bottom - frame.bottom);
    return own.width && beyond > 2;
}).map(text => text.textContent)"""


@pytest.fixture
def load(tmp_path):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 800}, offline=True)
        seen = []
        page.on("request", lambda request: seen.append(request.url))
        page.on("console", lambda message: seen.append(message.text))
        page.on("pageerror", lambda error: seen.append(str(error)))

        def run(study):
            gr.run_study(study, tmp_path)
            page.goto(address := (tmp_path / "report.html").as_uri(), wait_until="networkidle")
            assert [entry for entry in seen if not entry.startswith("data:")] == [address]
            return page

        yield run
        browser.close()


def test_a_script_in_the_title_shows_as_text(load, tmp_path):
    page = load(write(tmp_path / "study.toml", MARKUP_STUDY))
    assert page.title() == page.inner_text("h1") == MARKUP
    assert page.evaluate("window.ran") is None
    assert page.evaluate(CLIPPED) == []


def test_the_answer_is_on_the_first_screen_and_the_page_prints_on_a4(load):
    page = load(ROOT / "studies" / "breakwater.toml")
    box = page.locator("#answer").bounding_box()
    assert box["y"] + box["height"] < 800
    assert page.evaluate("document.documentElement.scrollWidth") <= 1100
    assert page.evaluate(CLIPPED) == []
    sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", page.pdf(prefer_css_page_size=True))
    assert sizes and {(round(float(w)), round(float(h))) for w, h in sizes} == {(595, 842)}
