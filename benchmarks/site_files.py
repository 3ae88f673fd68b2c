"""How the time to read and fit a site file grows with its size, in each format.

Run `python benchmarks/site_files.py`.
"""

import runpy
import tempfile
import time
from pathlib import Path

import numpy as np

from _common import ROOT, judge
from georel.site import Cone, fit_field

SAMPLES = runpy.run_path(str(ROOT / "tests" / "site_samples.py"))
USUAL = 2000  # readings: 40 m at 2 cm


def files(count: int) -> dict[str, str]:
    ags, rows = SAMPLES["ags"], SAMPLES["rows"]
    depth = np.linspace(1, 41, count).round(4)
    qc = (0.3 + 0.04 * depth) * SAMPLES["scatter"](np.random.default_rng(0), depth)
    pairs = list(zip(depth.tolist(), qc.round(4).tolist(), strict=True))

    def head(name: str) -> str:
        """A sample without its six readings."""
        return SAMPLES[name].rsplit("\n", 7)[0] + "\n"

    gef = SAMPLES["GEF_HEAD"].replace("#LASTSCAN= 6\n", "") + "#EOH=\n"
    return {
        "CSV": "depth,qc (MPa),u2 (kPa)\n" + rows("{z},{v},200", pairs),
        "AGS3": ags(head("STCN") + rows("B1|{z}|{v}|200|0.75", pairs)),
        "AGS4": ags(head("SCPT") + rows("DATA|B1|1|{z}|{v}|200", pairs)),
        "GEF": gef + rows("{z} 0.2 {v}", pairs),
        "SGF": "$\nHM=7\n#\n" + rows("D={z},QC={v},U=200", pairs),
        "Infra": SAMPLES["INFRA"] + SAMPLES["infra"]("CPTU", rows("{z} - - {v} 200", pairs)),
        "BRO XML": SAMPLES["bro"](pairs),
    }


def seconds(path: Path, text: str, count: int) -> float:
    path.write_text(text, encoding="utf-8")
    start = time.process_time()
    fit = fit_field(path, cone=Cone(nkt=15, unit_weight=16, area_ratio=0.75))
    fit.to_toml()
    assert fit.rows == count
    return time.process_time() - start


if __name__ == "__main__":
    usual, large = files(USUAL), files(10 * USUAL)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cone.txt"
        for name in usual:
            short = min(seconds(path, usual[name], USUAL) for _ in range(2))
            long = seconds(path, large[name], 10 * USUAL)
            judge(f"{name}, {long:.2f} s for ten times the readings of {short:.2f} s", long / short, most=12)
