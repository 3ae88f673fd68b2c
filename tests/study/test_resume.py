"""Saved work: reused when nothing changed, never when something did, and whole after any interruption."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from filelock import FileLock

import georel as gr
from support import GEOREL, same_numbers, write

MODEL = """\
import os, time
from pathlib import Path
from parts import FACTOR

OFFSET = float((Path(__file__).parent / "offset.txt").read_text())

def margin(R, S, case):
    if len(R) > 3000 and (log := os.environ.get("CALLS")):
        with open(log, "a") as file:
            print(case, file=file)
        time.sleep(float(os.environ.get("PAUSE", 0)))
    return FACTOR * R - S - OFFSET - case / 10
"""
STUDY = """\
[model]
function = "model.py:margin"
[inputs]
case = 0
R = { distribution = "lognormal", mean = 20.0, std = 4.0 }
S = { distribution = "gumbel", mean = 10.0, std = 3.0 }
[analyses.monte_carlo]
samples = 16384
[sweep]
case = [1, 2, 3]
"""


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Sets the study up. Gives the case of each block that the model has run since it was last asked."""
    monkeypatch.chdir(tmp_path)
    for name, text in {
        "model.py": MODEL,
        "parts.py": "FACTOR = 1",
        "offset.txt": "0",
        "study.toml": STUDY,
    }.items():
        write(Path(name), text)
    monkeypatch.setenv("CALLS", str(log := write(tmp_path / "calls.log", "")))

    def since():
        found = sorted(map(int, log.read_text().split()))
        log.write_text("")
        return found

    return since


def run(**options):
    return gr.run_study("study.toml", "out", **options)


def test_finished_work_is_reused_and_a_longer_sweep_runs_only_the_new_cases(calls):
    first = run()
    assert set(calls()) == {1, 2, 3}
    assert same_numbers(run(), first)
    assert calls() == []
    write(Path("study.toml"), 'title = "Longer"\n' + STUDY.replace("[1, 2, 3]", "[1, 4, 2, 3]"))
    longer = run()
    assert set(calls()) == {4}
    assert same_numbers(run(fresh=True), longer)
    assert set(calls()) == {1, 2, 3, 4}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("model.py", "/ 10", "/ 20"),
        ("parts.py", "1", "2"),
        ("offset.txt", "0", "1"),
        ("study.toml", "std = 4.0", "std = 5.0"),
        ("study.toml", "16384", "32768"),
        ("study.toml", "[model]", "seed = 1\n[model]"),
    ],
)
def test_stale_work_is_never_reused(calls, file, old, new):
    before = run()
    write(Path(file), Path(file).read_text().replace(old, new))
    after = run()
    assert (after["monte_carlo"].pf != before["monte_carlo"].pf).any()
    assert same_numbers(after, gr.run_study("study.toml"))


def test_damaged_work_is_done_again(calls):
    first = run()
    for path in Path("out/.georel-work").iterdir():
        path.write_bytes(path.read_bytes()[:40])
    assert same_numbers(run(), first)


def test_two_runs_cannot_write_one_folder(calls):
    run()
    with FileLock("out/.georel-lock"), pytest.raises(gr.RunError, match="Another run"):
        run()


@pytest.mark.parametrize("room", [0, 1, 2, 3])
@pytest.mark.slow
def test_a_full_disk_leaves_earlier_results_readable(calls, monkeypatch, room):
    first, sync, written = run(), os.fsync, []

    def fill(descriptor):
        written.append(descriptor)
        if len(written) > room:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    write(Path("offset.txt"), "1")
    with monkeypatch.context() as patch, pytest.raises(gr.RunError, match="No space left"):
        patch.setattr(os, "fsync", fill)
        run()
    assert same_numbers(gr.open_results("out"), first)
    assert same_numbers(run(), gr.run_study("study.toml"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("stop", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
@pytest.mark.parametrize("shape", ["many cases", "one long case"])
def test_a_killed_run_carries_on_to_the_same_numbers(calls, shape, stop, status):
    many, long = STUDY.replace("[1, 2, 3]", str(list(range(40)))), STUDY.replace("16384", "655360")
    write(Path("study.toml"), many if shape == "many cases" else long.partition("[sweep]")[0])
    undisturbed, total = gr.run_study("study.toml"), len(calls())
    with subprocess.Popen(
        [*GEOREL, "run", "study.toml", "--out", "out", "--workers", "2"],
        env=os.environ | {"PAUSE": "0.15"},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and len(Path("calls.log").read_text().split()) < 20:
            time.sleep(0.02)
        process.send_signal(getattr(signal, stop))
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status
    assert not Path("out/results.nc").exists()
    calls()
    assert same_numbers(run(), undisturbed)
    assert 0 < len(calls()) < total - 5
