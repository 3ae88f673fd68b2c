"""Runs that go wrong on one machine: a bad case, a stuck model, a file held open, an old console."""

import errno
import io
import os
import signal
import sys
from pathlib import Path

import pytest

import georel as gr
from support import interrupt, write

pytestmark = pytest.mark.usefixtures("no_report")

MODEL = """\
import ctypes, os, time

def margin(n, k):
    if len(n) > 3000 or os.environ.get("EARLY"):
        with open("calls", "a") as file:
            print(k, file=file)
        if k == 2:
            exec(os.environ.get("TROUBLE", ""))
    return k - n
"""
STUDY = """\
model.function = "model.py:margin"
inputs = { n = { distribution = "normal", mean = 0, std = 1 }, k = 2 }
analyses.monte_carlo.samples = 4000
"""
SWEEP = STUDY + "sweep.k = [2, 1, 1.5]\n"


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(Path("model.py"), MODEL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "early", "cause"),
    [
        ("1 / 0", "", "ZeroDivisionError"),
        ("raise SystemExit(0)", "1", "SystemExit"),
        ("raise OSError('a\\0b')", "", "OSError"),
        ("raise MemoryError", "", "not enough memory"),
        ("while True: time.sleep(0.01)", "", "time limit of 2 s"),
        ("while True: time.sleep(0.01)", "1", "time limit of 2 s"),
    ],
)
def test_one_bad_case_costs_one_case(command, monkeypatch, trouble, early, cause):
    write(Path("s.toml"), "time_limit = 2\n" * ("limit" in cause) + SWEEP)
    with monkeypatch.context() as patch:
        patch.setenv("TROUBLE", trouble)
        patch.setenv("EARLY", early)
        ran = command("run", "s.toml", "--out", "out")
    assert ran.status == 1 and "1 of 3 cases failed, the first with k = 2" in ran.err and cause in ran.err
    found = gr.open_results("out")["monte_carlo"]
    assert found.status.values.ravel().tolist() == ["failed", "ok", "ok"]
    assert cause in found.message.values[0].item() and Path("out/report.html").is_file()
    write(Path("calls"), "")
    ran = command("run", "s.toml", "--out", "out")
    assert ran.status == 0 and "2 finished analyses were reused" in ran.out
    assert set(Path("calls").read_text().split()) == {"2"}


@pytest.mark.slow
def test_on_threads_a_call_that_overruns_is_left_behind(command, monkeypatch):
    monkeypatch.setenv("TROUBLE", "time.sleep(8)")
    ran = command("run", write(Path("s.toml"), "time_limit = 2\n" + SWEEP), "--cluster", "threads")
    assert "1 of 3 cases failed, the first with k = 2: It ran past the time limit of 2 s" in ran.err


@pytest.mark.skipif(sys.platform != "linux", reason="needs POSIX signals and glibc")
@pytest.mark.parametrize(
    ("trouble", "workers"),
    [
        ("time.sleep(999)", 2),
        ("c, lock = ctypes.CDLL(None), bytes(64); c.pthread_mutex_lock(lock); c.pthread_mutex_lock(lock)", 1),
    ],
    ids=["in a thread", "in compiled code in the main thread"],
)
@pytest.mark.slow
def test_ctrl_c_ends_a_stuck_run(command, trouble, workers):
    write(Path("s.toml"), STUDY + "sweep.k = [1, 1.5, 2]\n")
    ended = interrupt(["run", "s.toml", "--out", "out", "--workers", workers], {"TROUBLE": trouble}, "2")
    assert ended.returncode == 130
    assert ended.stderr.strip() == "Stopped. Finished work is saved: run the same command to carry on."
    assert " reused;" in command("run", "s.toml", "--out", "out").out
    assert signal.set_wakeup_fd(-1) == -1


@pytest.mark.parametrize(
    ("held", "old"),
    [
        ("summary.csv", "results.nc, summary.csv, report.html"),
        ("results.nc", "results.nc, report.html"),
        ("report.html", "report.html"),
    ],
)
def test_an_output_that_is_held_open(command, monkeypatch, held, old):
    def outputs():
        return {path.name: path.read_bytes() for path in Path("out").glob("[!.]*")}

    def guarded(call, place):
        def guard(*paths, **options):
            if Path(paths[place]).name == held:
                raise PermissionError(errno.EACCES, "Permission denied", *map(str, paths))
            return call(*paths, **options)

        return guard

    command("run", write(Path("s.toml"), STUDY), "--out", "out")
    before = outputs()
    write(Path("s.toml"), 'title = "Other"\nseed = 1\n' + STUDY)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", guarded(os.replace, 1))
        patch.setattr(os, "unlink", guarded(os.unlink, 0))
        ran = command("run", "s.toml", "--out", "out")
    assert {name for name, content in outputs().items() if content == before[name]} == set(old.split(", "))
    assert ran.status == 1 and "close" in ran.err.lower() and "space" not in ran.err
    assert ("The one there is old" if held == "report.html" else f"an earlier run: {old}.") in ran.err
    assert "was reused" in command("run", "s.toml", "--out", "out").out
    assert not outputs().items() & before.items()


def test_a_run_that_fails_says_that_the_results_there_are_old(command, monkeypatch):
    command("run", write(Path("s.toml"), STUDY), "--out", "out")
    monkeypatch.setenv("TROUBLE", "1 / 0")
    assert "The results in out are old" in command("run", "s.toml", "--out", "out", "--fresh").err


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_console_with_no_greek(command, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    command("run", write(Path("s.toml"), 'title = "θ ≤ 2 m²"\ntarget_beta = 3\n' + STUDY))
    console.flush()
    shown = console.buffer.getvalue().decode(encoding)
    header, row = shown.partition("Results")[2].splitlines()[2:4]
    assert "theta <= 2 m" in shown and "?" not in shown
    assert header.index("beta >= 3") == row.index("not met")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('title = "a\\u0000b"', "title holds a NUL"),
        ('cases.file = "a\\u0000"', "cases.file holds a NUL"),
        ("time_limit = 0", "time_limit should be greater than 0"),
        ("time_limit = nan", "time_limit should"),
        ('time_limit = "1 h"', "time_limit should"),
    ],
)
def test_bad_input_is_refused(command, line, words):
    ran = command("run", write(Path("s.toml"), f"{line}\n{STUDY}"))
    assert ran.status == 2 and words in ran.err
