"""Soundings as they come: synthetic ones with a known truth, and the cones of Tiller-Flotten."""

import numpy as np
import pandas as pd
import pytest

import georel as gr
from georel.site import Cone
from site_oracles import foretold, tiller
from site_samples import rough_sounding
from support import SEEDS

CONE = Cone(nkt=15, unit_weight=17)
HOLES = ["TILC55", "TILC57", "TILC65", "TILC66", "TILC85"]


def fitted(*tables, **options):
    return gr.fit_field(pd.concat(tables).drop(columns="true"), cone=CONE, **options)


@pytest.mark.parametrize("rod", [1.0, 1.5])
@pytest.mark.parametrize("seed", range(2))
def test_stones_and_rod_changes_are_left_out_and_named(seed, rod):
    table = rough_sounding(seed, rod=rod)
    fit, true = fitted(table), gr.fit_field(table["depth (m)"], table["true"])
    assert fit.status == "ok" and len(fit.fitted) > 0.9 * len(table)
    assert {"dips at rod changes", "peaks at stones, shells or thin lenses of sand"} <= set(fit.left_out)
    assert len(fit.fitted) + sum(fit.left_out.values()) == len(table)
    unshared = fitted(table, transformation_cov=0).characteristic([4, 14])
    assert unshared == pytest.approx(true.characteristic([4, 14]), rel=0.04)
    low, high = fit.intervals["noise"]
    assert fit.noise is None or (low or 0) <= fit.noise <= (high or np.inf)


@pytest.mark.parametrize("seed", SEEDS[:6])
@pytest.mark.parametrize("seam", [(8.3, 8.36), (8.72, 8.82), (8.2, 8.5)])
def test_a_weak_seam_that_the_holes_share_is_kept(seam, seed):
    """The second lies at a rod change."""
    fit = fitted(*(rough_sounding(10 * seed + n, seam=seam, name=f"H{n}") for n in range(3)))
    kept = fit.fitted.take((fit.fitted.depth > seam[0]) & (fit.fitted.depth <= seam[1]))
    assert len(kept.holes) == 3 and kept.value.min() < 0.75 * (12 + 1.5 * 8.4)
    assert fit.status == "suspect" and "weak seam near 8." in " ".join(fit.warnings)


def test_a_crust_is_a_stratum_of_its_own():
    fit = fitted(rough_sounding(3, crust=True))
    assert 0.5 < fit.strata[-1].top < 3 and fit.strata[-1].fit.status == "ok"
    assert fit.characteristic(10.0) == pytest.approx(fitted(rough_sounding(3)).characteristic(10.0), rel=0.05)


def test_a_predrilled_hole_that_the_file_does_not_mention():
    table = rough_sounding(1)
    table.loc[table["depth (m)"] < 2, ["qt (kPa)", "fs (kPa)"]] = 1.0, 0.01
    fit = fitted(table)
    assert fit.status == "ok" and 1.99 < fit.fitted.depth.min() < 2.3 and "open hole" in " ".join(fit.notes)


@pytest.mark.parametrize("hole", HOLES)
def test_each_tiller_cone_is_ok_in_its_main_stratum(hole):
    fit = tiller(hole)
    main = max(fit.strata, key=lambda own: own.bottom - own.top).fit if fit.strata else fit
    assert main.status == "ok" and np.ptp(main.fitted.depth) > 11 and 0.03 < main.cov < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("condition", [False, True])
def test_four_tiller_cones_foretell_the_fifth(condition):
    scores = np.concatenate([foretold(hole, condition) for hole in HOLES])
    assert np.mean(np.abs(scores) < 1.645) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(scores)))
    # A hole errs alike at every depth, so each counts once.
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=2 / np.sqrt(2 * len(HOLES)))
