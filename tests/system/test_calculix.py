"""The shipped study, on the real solver."""

from pathlib import Path

import pytest

import georel as gr
from support import write

pytestmark = pytest.mark.system


def test_a_short_run(command):
    assert command("init", "calculix_footing").status == 0
    path = Path("calculix_footing.toml")
    write(path, path.read_text().replace("max_evaluations = 300", "max_evaluations = 16"))
    assert command("call", path).status == 0
    assert command("run", path).status == 0
    tree = gr.open_results("results/calculix_footing")
    # Prandtl's factor, which a coarse mesh of displacement elements overestimates.
    assert 5.14 < tree["evaluate"].resistance.item() / (2 * 20) < 5.14 * 1.1
    assert tree["active_learning"].evaluations.item() == 16 and tree["active_learning"].status != "ok"
    assert len(list(Path("results/calculix_footing/calls/saved").rglob("*.gz"))) == 17


def test_an_error_in_the_deck_is_shown(command):
    command("init", "calculix_footing")
    deck = Path("calculix/footing.inp")
    write(deck, deck.read_text().replace("calculix/mesh.inp", "missing.inp"))
    done = command("call", "calculix_footing.toml")
    assert done.status == 1 and "*ERROR" in done.err and "missing.inp" in done.err


def test_one_surrogate_gives_pf_sobol_indices_and_a_width(command):
    assert command("init", "calculix_width").status == command("run", "calculix_width.toml").status == 0
    tree = gr.open_results("results/calculix_width")
    assert len(list(Path("results/calculix_width/calls/saved").rglob("*.gz"))) < 120
    assert {own.status.item() for own in tree.children.values()} == {"ok"}
    # Active learning on the fixed mesh of calculix_footing gives 1.3e-3, with a cov of 0.1.
    assert tree["failure_probability"].pf.item() == pytest.approx(1.3e-3, rel=0.4)
    assert (
        tree["sobol"].total_order.sel(input="su").item() > 0.75 and 2.2 < tree["calibrate"].value.item() < 2.5
    )
