"""Fields with many holes, or two nested structures, against Gaussian conditioning on every reading."""

from dataclasses import replace

import numpy as np
import pytest

import georel as gr
from georel.fields import conditioning
from georel.inputs.kinds import Measurements
from georel.inputs.statistics import Statistics

COUNT = 3000
THETAS = {"x": 30.0, "y": 30.0, "z": 1.0}
TWO = Statistics(((0.3, 0.05), (2.0, 1.0)), (1.0, 1.0), logits=np.outer([0.5, -50], np.ones(1801)))


def covariance(a, b, su):
    lags = np.abs(a[:, None] - b)
    return sum(share * np.exp(-2 * lags @ [1 / own[axis] for axis in "xyz"]) for share, own in su.nested)


@pytest.mark.slow
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("most", [3000, 60])
def test_samples_and_form_at_every_section(nested, most, monkeypatch):
    monkeypatch.setattr(conditioning, "_MOST", most)
    monkeypatch.setattr(conditioning, "_USUAL", min(most, 700))
    rng, su = np.random.default_rng(0), gr.RandomField(gr.Normal(20, 4), THETAS)
    su = replace(su, statistics=TWO) if nested else su
    plan = np.c_[rng.uniform(-6, 6, 9), 35 * np.arange(9) + rng.uniform(0, 20, 9)]
    places = np.array([(*hole, z) for hole in plan for z in np.arange(0.25, 3, 0.25)])
    among = covariance(places, places, su) + 0.1**2 * np.eye(len(places))
    scores = np.linalg.cholesky(among) @ rng.standard_normal(len(places))
    su = replace(su, measurements=Measurements(places[:, 2], 20 + 4 * scores, *places.T[:2], 0.1))
    domain = gr.Domain(depth=3, width=4, length=300, sections=10)
    problem = gr.Problem("here - 8", {"su": su, "here": gr.Derived("at(su, 1.5, 0)")}, domain=domain)
    assert any("holes nearest" in note for note in problem.warnings) == (most == 60)

    wanted = np.c_[np.zeros(10), 15 + 30 * np.arange(10), np.full(10, 1.5)]
    weights = np.linalg.solve(among, towards := covariance(places, wanted, su))
    mean, std = 20 + 4 * scores @ weights, 4 * np.sqrt(1 - (weights * towards).sum(axis=0))
    drawn = gr.sample(problem, COUNT)["here"].transpose("sample", "y").to_numpy()
    assert np.abs((drawn.mean(axis=0) - mean) / std).max() < 4 / np.sqrt(COUNT)
    assert np.abs(drawn.std(axis=0) / std - 1).max() < 4 / np.sqrt(2 * COUNT)
    found = gr.form(problem, check_samples=0)
    assert found.mode_beta.min() == pytest.approx(((mean - 8) / std).min(), rel=0.002)
