"""Morris's elementary effects, with SALib's trajectories and measures.

A variable moves between the middles of four equally likely ranges. A field, or a group of correlated
inputs, moves to an independent realisation, which is a step of about the same length.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from georel.contract import Array
from georel.methods.estimate import sentences
from georel.methods.job import Job
from georel.methods.outputs import Outputs, unusable
from georel.space import Key, generator

_LEVELS = 4


@dataclass(frozen=True)
class Effects:
    mu_star: Array
    half_interval: Array
    sigma: Array
    status: str
    message: str


def _walk(outputs: Outputs, key: Key, block: tuple[int, Array]) -> Array:
    """The outputs along some trajectories, whose levels are (trajectory, step, group)."""
    (number, levels), space = block, outputs.margins.space
    count, steps, _ = levels.shape
    choices = space.draw((*key, number), 2 * count)
    u = np.empty((space.dimension, count, steps))
    for level, names in zip(levels.transpose(2, 0, 1), space.independent_sets.values(), strict=True):
        if len(rows := space.rows(names)) == 1:
            u[rows] = ndtri((level + 0.5) / _LEVELS)
        else:
            u[rows] = choices[rows][:, 2 * np.arange(count)[:, None] + (level >= _LEVELS / 2)]
    return outputs(u.reshape(space.dimension, -1))


def elementary_effects(job: Job, trajectories: int) -> list[Effects]:
    """By label."""
    from SALib.analyze import morris as analysis
    from SALib.sample import morris as sampling

    margins, outputs = job.margins, Outputs.of(job)
    sets = margins.space.independent_sets
    factors = {"num_vars": len(sets), "names": list(sets), "bounds": [[0.0, 1.0]] * len(sets)}
    design = sampling.sample(factors, trajectories, num_levels=_LEVELS, seed=generator(job.key("morris")))
    levels = np.rint(design * (_LEVELS - 1)).reshape(trajectories, len(sets) + 1, len(sets))
    size = max(job.piece(len(design)) // (len(sets) + 1), 1)
    blocks = [(start, levels[start : start + size]) for start in range(0, trajectories, size)]
    job.spend(len(design))
    single = np.array([len(margins.space.rows(names)) == 1 for names in sets.values()])
    note = sentences(
        outputs.note, "A field or group has no sigma: its steps have no sign." * (not single.all())
    )
    found = []
    for y in np.hstack(job.map(partial(_walk, outputs, job.key("morris")), blocks)):
        if why := unusable(y):
            blank = np.full(len(sets), np.nan)
            found.append(Effects(blank, blank, blank, "failed", why))
            continue
        measures = analysis.analyze(
            factors, design, y, num_levels=_LEVELS, seed=generator(job.key("bootstrap"))
        )
        mu_star, half, sigma = (
            np.ma.filled(measures[name], np.nan) for name in ("mu_star", "mu_star_conf", "sigma")
        )
        loose = half.max() > 0.5 * mu_star.max()
        message = sentences("The ranking is uncertain: raise trajectories." * bool(loose), note)
        found.append(
            Effects(mu_star, half, np.where(single, sigma, np.nan), "imprecise" if loose else "ok", message)
        )
    return found
