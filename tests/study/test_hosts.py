"""Studies in a host program's threads, on a full disk, and on a file system that has no locks."""

import copy
import errno
import json
import os
import socket
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import matplotlib
import pytest

import georel as gr
from georel.execution.settings import dask_settings
from georel.study import lock
from support import write

STUDY = """\
model.limit_states.g = "R - 10"
inputs.R = { distribution = "lognormal", mean = 25.0, cov = 0.2 }
analyses.evaluate = {}
"""


def test_four_studies_on_four_threads(tmp_path):
    def state():
        return (
            dict(dict.items(matplotlib.rcParams)),
            list(warnings.filters),
            copy.deepcopy(dask.config.config),
        )

    def run(name):
        gr.run_study(path, tmp_path / name)
        return [(tmp_path / name / file).read_bytes() for file in ("report.html", "summary.csv")]

    path = write(tmp_path / "s.toml", STUDY)
    alone, before = run("alone"), state()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, "abcd")) == [alone] * 4
    assert state() == before and b"<svg" in alone[0]


def test_a_setting_of_dask_is_restored_by_the_last_to_need_it():
    before = dask.config.get("scheduler", None)
    first, second = (dask_settings({"scheduler": "synchronous"}) for _ in range(2))
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert dask.config.get("scheduler") == "synchronous"
    second.__exit__(None, None, None)
    assert dask.config.get("scheduler", None) == before


def test_models_on_threads_each_import_their_own_module(tmp_path):
    model = "import time\ndef g(a):\n    time.sleep(0.02)\n    import helper\n    return a + helper.K"
    study = 'model.function = "model.py:g"\ninputs.a = 1.0\nanalyses.evaluate = {}'

    def margin(k):
        write(tmp_path / str(k) / "helper.py", f"K = {k}")
        write(tmp_path / str(k) / "model.py", model)
        return gr.run_study(write(tmp_path / str(k) / "s.toml", study))["evaluate"].margin.item()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(margin, range(4))) == [1, 2, 3, 4]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs a device that is always full")
@pytest.mark.parametrize("name", ["results.nc", "summary.csv", "report.html"])
def test_a_full_disk_names_the_file_that_met_it(command, no_report, caplog, name):
    def fill():
        Path(f"out/.{name}.part").symlink_to("/dev/full")

    command("run", write(Path("s.toml"), STUDY), "--out", "out")
    fill()
    ran = command("run", "s.toml", "--out", "out")
    if name == "report.html":
        assert "report.html could not be written: No space left on device. Free some space" in caplog.text
        fill()
        assert str(Path("out/report.html")) in command("report", "out").err
    else:
        assert ran.status == 1 and f"Cannot write {Path('out', name)}: No space left" in ran.err
    assert gr.open_results("out")["evaluate"].margin.item() == pytest.approx(15)


@pytest.fixture(params=["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(code := getattr(errno, request.param), os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


def test_with_no_flock_a_study_runs_resumes_and_holds_its_folder(command, no_report, no_flock):
    arguments = "run", write(Path("s.toml"), STUDY), "--out", "out"
    assert command(*arguments).status == 0
    assert "was reused" in command(*arguments).out
    with lock.locked(Path("out")):
        assert "Another run" in command(*arguments).err
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as killed:
        write(Path("out/.georel-owner"), json.dumps([socket.gethostname(), killed.pid, 0.0]))
    assert "was reused" in command(*arguments).out


@pytest.mark.parametrize("no_flock", ["ENOSYS"], indirect=True)
def test_with_no_flock_a_run_on_another_machine_holds_the_folder_while_it_lives(
    tmp_path, monkeypatch, no_flock
):
    owner = write(tmp_path / ".georel-owner", json.dumps(["another-node", 1, 0.0]))
    with pytest.raises(gr.RunError, match=r"wait 120 s or delete .*\.georel-owner"), lock.locked(tmp_path):
        pass
    monkeypatch.setattr(lock, "_HEARTBEAT", 0.01)
    os.utime(owner, (0, 0))
    with lock.locked(tmp_path):
        os.utime(owner, (0, 0))
        deadline = time.monotonic() + 10
        while owner.stat().st_mtime == 0 and time.monotonic() < deadline:
            time.sleep(0.01)
        assert owner.stat().st_mtime > 0
    assert not owner.exists()
