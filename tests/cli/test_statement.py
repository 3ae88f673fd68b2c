"""The problem as it is printed back before a run."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from support import ROOT, write

STUDY = """\
service_life = 50
target_beta = 3.3
target_period = "annual"
model.limit_states.g = "9 * average(su, 0, 4) - load"
domain = { depth = 4.0, length = 60.0, sections = 6 }
analyses.evaluate = {}
observations = [{ survived = { live = 40.0 } }]

[inputs]
su = { distribution = "lognormal", mean = [[0, 10], [4, 18]], cov = 0.25, scale_of_fluctuation.y = 30 }
dead = { distribution = "normal", mean = 30.0, std = 10.0, lower = 25.0, unit = "[bold]kN" }
live = { distribution = "gumbel", mean = 20.0, cov = 0.3, yearly = true }
load = { expression = "dead + live" }
"""


def row(printed, start):
    line = next(line for line in printed.splitlines() if line.startswith(start))[len(start) :]
    return [float(word) for word in re.findall(r"(?<!\S)[\d.]+(?!\S)", line)[:4]], line


def summary(distribution):
    return pytest.approx([distribution.mean(), distribution.std(), *distribution.ppf([0.05, 0.95])], rel=5e-3)


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("verb", ["run", "check"])
def test_each_input_as_it_is_sampled_and_what_pf_is_for(command, verb):
    printed = command(verb, write(Path("s.toml"), STUDY)).out.partition("Results")[0]
    dead, scale = stats.truncnorm(-0.5, np.inf, 30, 10), 6 * 6**0.5 / np.pi
    live = stats.gumbel_r(20 - np.euler_gamma * scale, scale)
    assert row(printed, "dead")[0] == summary(dead) and row(printed, "live")[0] == summary(live)
    assert row(printed, "su at z = 4")[0] == summary(
        stats.lognorm(np.log(1.0625) ** 0.5, 0, 18 / 1.0625**0.5)
    )
    assert row(printed, "load")[0][:2] == pytest.approx([dead.mean() + 20, np.hypot(dead.std(), 6)], rel=0.02)
    assert ["yearly" in row(printed, name)[1] for name in ("dead", "live", "load")] == [False, True, True]
    for words in (
        "[bold]kN",
        "in 50 years, with live drawn afresh",
        "anywhere along 60 m, checked as 6 sections of 10 m",
        "survived live = 40",
        "β = 3.3 in the worst year",
        "lower truncates 'dead'",
    ):
        assert words in printed


@pytest.mark.parametrize("study", sorted((ROOT / "studies").glob("*.toml")), ids=lambda path: path.stem)
def test_no_shipped_study_is_thought_to_be_misread(study):
    from georel.cli.statement import print_statement
    from georel.cli.tables import open_console
    from georel.study.load import load_study

    assert print_statement(open_console(), load_study(study)) == []
