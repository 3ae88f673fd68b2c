"""Installed elsewhere, from a wheel and from a git URL, the shipped study runs."""

import os
import subprocess
import sys
import sysconfig

import pytest

from support import ROOT

pytestmark = pytest.mark.system


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_and_run_after_an_install(tmp_path, source):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    what = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", what)
    # Without site.py the checkout is out of sight, and only the dependencies are borrowed.
    path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}
    georel = [sys.executable, "-S", tmp_path / "site" / "bin" / "georel"]
    run(*georel, "init", "breakwater", "work", **options)
    assert "overturning" in run(*georel, "run", "work/breakwater.toml", **options)
    assert (tmp_path / "results" / "breakwater" / "report.html").is_file()
    run(*georel, "init", "slurm", "work", **options)
