"""The time and size of the breakwater's report, beside the run. It also redraws the README's figure."""

import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import georel as gr
from _common import ROOT, fastest, judge
from georel.report import render


def figure(folder: str) -> None:
    results, sheet = gr.open_results(folder), Figure(figsize=(11, 2.7), layout="constrained")
    for draw, ax in zip(
        (gr.plot.section, gr.plot.field_map, gr.plot.beta), sheet.subplots(1, 3), strict=True
    ):
        draw(results, ax)
    sheet.savefig(ROOT / "docs/img/breakwater.png", dpi=110)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        commands = ["run", ROOT / "studies/breakwater.toml", "--out", folder, "--fresh"], ["report", folder]
        calls = [lambda c=c: subprocess.check_output([sys.executable, "-m", "georel", *c]) for c in commands]
        run, command, report = fastest(*calls, lambda: render(gr.open_results(folder)))
        judge("seconds for the whole study", run, most=30)
        judge("seconds to open the results and make the report", report, most=5)
        judge("seconds for georel report, with Python's start and imports", command, most=5)
        judge("MB of the report", Path(folder, "report.html").stat().st_size / 1e6, most=3)
        figure(folder)
