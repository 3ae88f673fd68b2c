"""What many tests share."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import georel as gr
from georel.execution.executor import Executor
from georel.preparation.compilation import compiled

ROOT = Path(__file__).parents[1]
GEOREL = [sys.executable, "-m", "georel"]
tail = norm.sf


def standard(model, names="a b", **options):
    """A problem whose inputs are independent standard normals."""
    return gr.Problem(model, dict.fromkeys(names.split(), gr.Normal(mean=0, std=1)), **options)


def one(result):
    """The only limit state of a result, or the system."""
    return result.isel(limit_state=-1)


def agrees(result, truth):
    """Whether pf is `ok` and within four of its own standard errors of the truth."""
    result = one(result) if "limit_state" in result.dims else result
    error = np.log(result.pf_upper / result.pf_lower).item() / (2 * 1.96)
    assert result.status == "ok", result.message.item()
    assert abs(np.log(result.pf.item() / truth)) <= 4 * error, (result.pf.item(), truth)
    return True


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def georel(*arguments, cwd=None, env=None):
    """The command, in a process of its own."""
    command = [*GEOREL, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, encoding="utf-8", timeout=240)


def interrupt(arguments, environment, word):
    """Run the command, and press Ctrl-C a moment after `word` stands in the file `calls`."""
    calls = write(Path("calls"), "")
    with subprocess.Popen(
        [*GEOREL, *map(str, arguments)],
        env=os.environ | environment,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while process.poll() is None and word not in calls.read_text().split():
                time.sleep(0.05)
            time.sleep(0.5)
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    return subprocess.CompletedProcess(arguments, process.returncode, stderr=errors)


def same_numbers(first, second):
    """Whether two trees of results hold the same analyses, to the last digit."""
    assert list(first.children) == list(second.children)
    for name in first.children:
        assert first[name].to_dataset().equals(second[name].to_dataset()), name
    return True


MARKUP = "<script>window.ran = 1</script> [bold]防波堤 $\\frac$ {{ 7 * 7 }}"
MARKUP_STUDY = f"""\
title = '{MARKUP}'
target_beta = 3.0
domain.depth = 2.0
model.limit_states."=1+1<b>$x^$" = {{ resistance = "average(強度, 0, 2)", load = "load" }}
analyses = {{ evaluate = {{}}, failure_probability = {{}}, form = {{}} }}

[inputs]
"強度" = {{ distribution = "lognormal", mean = 10.0, cov = 0.2, scale_of_fluctuation = {{ z = 2.0 }} }}
load = {{ distribution = "normal", mean = 5.0, std = 0.5, unit = '</text><img src="x.png"> $\\bad$' }}
"""


def event_of(problem):
    """The problem's event, on the grid that its analyses use."""
    return compiled(problem, Executor(), 0, anywhere=False)[0]


SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))]
"""Twenty, of which the quick tests take one."""
