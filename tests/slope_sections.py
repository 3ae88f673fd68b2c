"""Cross-sections for tests: the published ones, a plain one, and random ones."""

import copy
import json

import numpy as np

import georel as gr
from support import ROOT

SLOPES = {own["name"]: own for own in json.loads((ROOT / "benchmarks/data/slope_problems.json").read_text())}
FACE = [[-40, 10], [0, 10], [10, 0], [50, 0]]
CLAY = {"name": "clay", "unit_weight": 18, "su": 40}
SAND = {"name": "sand", "unit_weight": 20, "friction_angle": 30}


def published(name, inputs=(), **changes):
    """An input is named "stratum.property"."""
    others = ("name", "source", "published", "recomputed", "random", "published_reliability")
    given = {key: own for key, own in copy.deepcopy(SLOPES[name]).items() if key not in others}
    for stratum in given["strata"]:
        stratum |= {key: own for key in stratum if (own := f"{stratum['name']}.{key}") in inputs}
    return given | changes


def plain(*strata, **changes):
    """A face 10 m high at 45°, which falls to the right."""
    return {"surface": FACE, "base": -10, "strata": list(strata or [CLAY])} | changes


def problem(settings, inputs=None, **options):
    return gr.Problem("slope_section", inputs or {}, settings=settings, **options)


def checked(settings, inputs=None):
    return gr.evaluate(problem(settings, inputs)).isel(limit_state=0)


def factor(settings):
    """Without the explanation, which takes searches of its own."""
    return float(problem(settings).setup.model.function()["slip"].resistance)


def random_section(seed):
    """With berms, dipping strata, thin seams, water and loads. Every soil has some cohesion."""
    rng = np.random.default_rng(seed)
    height, depth = rng.uniform(3, 15), rng.uniform(3, 15)
    level, surface = 2.5 * (height + depth), [[-2.5 * (height + depth), height], [0.0, height]]
    for drop in rng.dirichlet(np.full(rng.integers(1, 4), 2.0)) * height:
        x, y = surface[-1][0] + drop * rng.uniform(1.5, 3.5), surface[-1][1] - drop
        surface += [[x, y], [x + rng.uniform(0.3, 2) * height, y]]
    surface[-1][0] += level
    ends = surface[0][0], surface[-1][0]

    def soil(share=1.0, **top):
        weight = rng.uniform(16, 21)
        undrained = {"su": share * rng.uniform(0.15, 0.3) * weight * height}
        drained = {"friction_angle": share * rng.uniform(22, 38), "cohesion": rng.uniform(3, 10)}
        return {"unit_weight": weight, **top, **(undrained if rng.random() < 0.5 else drained)}

    strata = [soil()]
    for y in np.sort(rng.uniform(-depth, 0.7 * height, rng.integers(0, 3)))[::-1]:
        dip, thickness = rng.uniform(-0.05, 0.05), rng.uniform(0.05, 1)
        strata += [soil(0.4, top=[[x, y + dip * x] for x in ends])] * int(rng.random() < 0.5)
        strata += [soil(top=[[x, y + dip * x - thickness] for x in ends])]
    more = {
        "phreatic_line": [[x, min(y, height / 2) - 0.1] for x, y in surface],
        "surcharges": [{"x": [-rng.uniform(5, 8), -rng.uniform(0, 2)], "pressure": rng.uniform(5, 20)}],
        "seismic_coefficient": rng.uniform(0, 0.1),
        "reinforcement": [{"elevation": height / 3, "x": [-10.0, ends[1]], "force": 50.0}],
    }
    chosen = {key: own for key, own in more.items() if rng.random() < 0.35}
    return {"surface": surface, "base": -depth, "strata": strata, **chosen}


def moved(settings, side=1, right=0.0, up=0.0):
    """The same section, mirrored if `side` is -1, and then shifted."""

    def each(key, own):
        if key in ("surface", "top", "phreatic_line"):
            return [[side * x + right, y + up] for x, y in own][::side]
        if key in ("strata", "surcharges", "reinforcement"):
            return [moved(table, side, right, up) for table in own]
        if key == "x":
            return [side * x + right for x in own][::side]
        return own + up if key in ("base", "elevation", "datum") else own

    return {key: each(key, own) for key, own in settings.items()}
