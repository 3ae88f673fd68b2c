"""A surrogate on the slip circles that one problem needs, and a measure of its error.

    F̂ = min over the chosen circles of F        error = F̂ / F_finer − 1

Few of the default circles are ever critical. The analyses get a thinned set, together with every circle that
is critical in a sample of sections, most of them failing. Fresh failing sections then show how far that set
lies above a search with twice the cells each way and a wider range. If it is too far, it is refined once.
Of many sharp corners in the mean strength, the set keeps those that matter, and the finer search tries all.

Reference: the idea is that of representative slip surfaces, after Wang, Liu, Li and Jiang (2020).

Limits: the error is measured on 40 sections near failure, and against circles only.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from georel.contract import Array, Check, Prepared, Shape, Workbench
from softground.profile import Strength
from softground.slip_circles.circles import PARAMETER_RANGES, TrialCircles
from softground.slip_circles.drawing import critical_circles, mechanism
from softground.slip_circles.ground import Mesh, SlopeGeometry
from softground.slip_circles.search import (
    MAX_FACTOR,
    SearchSet,
    Section,
    Soil,
    batches,
    default_sets,
    least_factor,
    slip_check,
)

MOST_RESOLUTION = 4
TOLERANCE = 0.005
"""The mean error in the factor of safety above which the set is refined."""
_FEW_DEPTHS, _GAIN = 3, 1e-3
"""Of more depths than these, one is kept only if it lowers some section's factor of safety by this share."""
_FIRMER, _RIVAL = 1.5, 1.5
"""Ground is a floor if it is so many times as strong as that above, and matters if its F is this near."""
_DRAWN, _FAILING, _CHECKED = 40, 120, 40

SectionOf = Callable[[Mapping[str, Any]], Section]


@dataclass(frozen=True)
class _Surrogate:
    """A model on a set of circles of its own."""

    section_of: SectionOf
    parts: Sequence[SearchSet]

    def __call__(self, /, **arguments: Any) -> dict[str, Check]:
        return slip_check(self.section_of(arguments), self.parts)

    def draw(self, arguments: Mapping[str, Any]) -> list[Shape]:
        return mechanism(self.section_of(arguments), self.parts)


def _factors(ground: SlopeGeometry, part: SearchSet, soil: Soil) -> Array:
    return np.hstack(list(batches(ground, part, soil)))


def _scan(best: TrialCircles, number: int, values: Sequence[Array]) -> TrialCircles:
    """Each family's best circle, followed by its copies with one number set to each of its `values`."""
    families = []
    for own, tried, (low, high) in zip(
        (best.tangent, best.entry_exit), values, PARAMETER_RANGES[:, number], strict=True
    ):
        families.append(np.repeat(own, len(tried) + 1, axis=1))
        families[-1][number, 1:] = np.clip(tried, low, high)
    return TrialCircles(*families)


def _search_further(section: Section, ground: SlopeGeometry, part: SearchSet) -> tuple[Array, TrialCircles]:
    """From the best of `part`, scan each of a circle's numbers over its widest range, then near the best."""
    best = part.trials.best(_factors(ground, part, Soil.read(section, ground, part.mesh)))
    mesh = Mesh(2 * part.mesh.fineness, part.mesh.cut)
    soil, numbers = Soil.read(section, ground, mesh), range(int(mesh.cut), 3)
    for close, number in [(close, number) for close in (False, True) for number in numbers]:
        counts = (96 * mesh.fineness, 16 * mesh.fineness) if number == 0 else (16, 16)
        values = [
            own[number] + np.linspace(-1.0, 1.0, 8)[:, None] * (high - low) / count
            if close
            else np.linspace(low, high, count + 1)[:, None]
            for own, (low, high), count in zip(
                (best.tangent, best.entry_exit), PARAMETER_RANGES[:, number], counts, strict=True
            )
        ]
        trials = _scan(best, number, values)
        factors = _factors(ground, SearchSet(trials, mesh), soil)
        best = trials.best(factors)
    return factors.min(axis=0), best


def _least_by_ground(section: Section) -> Array:
    pairs = zip(section.grounds, default_sets(section, 1, 2), strict=True)
    least = [_factors(own, part, Soil.read(section, own, part.mesh)).min(axis=0) for own, part in pairs]
    return np.array(np.broadcast_arrays(*least))


def _useful(depths: tuple[float, ...], *sections: Section) -> tuple[float, ...]:
    """The depths whose circles are critical in these sections, taken in order of what they gain."""
    if len(depths) <= _FEW_DEPTHS:
        return depths
    table = np.hstack([_least_by_ground(replace(section, chosen_depths=depths)) for section in sections])
    least, own, kept = table[: -len(depths)].min(axis=0), table[-len(depths) :], []
    while (gains := (1 - own / least).max(axis=1)).max() > _GAIN:
        kept.append(depths[best := int(gains.argmax())])
        least = np.minimum(least, own[best])
    return tuple(sorted(kept))


def _with_depths(read: SectionOf, depths: tuple[float, ...], arguments: Mapping[str, Any]) -> Section:
    return replace(read(arguments), chosen_depths=depths)


def finer_factor(section: Section, fineness: int) -> Array:
    """Each sample's least factor by a finer and wider search than the usual one of this fineness."""
    usual = replace(section, chosen_depths=None).depths
    closer = _useful((*usual, *((a + b) / 2 for a, b in pairwise(usual))), section)
    section = replace(section, chosen_depths=tuple({*section.depths, *closer}))
    pairs = zip(section.grounds, default_sets(section, fineness), strict=True)
    found = np.broadcast_arrays(MAX_FACTOR, *(_search_further(section, *pair)[0] for pair in pairs))
    return np.asarray(np.min(found, axis=0))


def _enriched(parts: Sequence[SearchSet], section: Section, further: bool = False) -> list[SearchSet]:
    """`parts` with the circles that are critical in these sections: usual ones, or ones found `further`."""
    richer = []
    for ground, part, usual in zip(
        section.grounds, parts, default_sets(section, parts[0].mesh.fineness), strict=True
    ):
        if further:
            best = _search_further(section, ground, usual)[1]
        else:
            factors = _factors(ground, usual, Soil.read(section, ground, usual.mesh))
            best = usual.trials.most_critical(factors, 3 if ground.shared else 1)
            best = best.with_neighbours() if ground.shared else best
        richer.append(SearchSet(part.trials.joined(best), part.mesh))
    return richer


def _thinned(section: Section, fineness: int) -> list[SearchSet]:
    """Circles that move with each sample cost far more than shared ones, so fewer are kept."""
    return [
        default_sets(section, fineness, 2 if own.shared else 5)[i] for i, own in enumerate(section.grounds)
    ]


def _dipping_floor(section: Section) -> str:
    """A doubt, if circles touch firmer ground whose top varies along x. No search on cells resolves that."""
    if not (section.su.dips or section.su_gradient.dips):
        return ""
    table, strength = _least_by_ground(section), Strength(section.su, section.su_gradient)
    base = section.ground.toe_z + section.ground.base_depth
    for depth, own in zip((*section.su.boundaries, *section.su_gradient.boundaries), table[1:], strict=False):
        above, below = (strength.at(np.clip(depth + side * 1e-3, 0.0, base)) for side in (-1, 1))
        if np.median(below - _FIRMER * above) > 0 and np.mean(own < _RIVAL * table.min(axis=0)) > 0.1:
            return (
                f"The circles touch firmer ground near z = {np.median(depth):.3g} m, whose top dips along x. "
                "The cells blur it by more than is measured: compare with a level boundary."
            )
    return ""


def prepare(read: SectionOf, workbench: Workbench) -> Prepared:
    if "resolution" in workbench.random:
        raise ValueError("resolution must be a constant.")
    fineness, ordinary = read(workbench.nominal).resolution, workbench.draw(_DRAWN, 0)
    drawn = read(ordinary)
    section_of = partial(_with_depths, read, _useful(drawn.depths, drawn))
    first = _Surrogate(section_of, _thinned(section_of(ordinary), fineness))
    near = workbench.near_failure(first, _FAILING, 1)
    section_of = partial(_with_depths, read, _useful(drawn.depths, drawn, read(near)))
    drawn, failing = section_of(ordinary), section_of(near)
    parts = _enriched(_enriched(_thinned(drawn, fineness), drawn), failing)
    for stream in (2, 3):
        fresh = section_of(workbench.near_failure(_Surrogate(section_of, parts), _CHECKED, stream))
        finer = finer_factor(fresh, fineness)
        errors = (least_factor(fresh, parts) - finer) / np.maximum(finer, 0.1 / fresh.bias)
        if fresh.su.dips or fresh.su_gradient.dips:  # twice the cells then show only half of the error
            errors = 2 * errors
        if np.abs(errors).mean() <= TOLERANCE or stream == 3:
            break
        fineness *= 2
        parts = _enriched(_enriched(_thinned(drawn, fineness), drawn), failing, further=True)
    chosen, (factors, circles) = _Surrogate(section_of, parts), critical_circles(failing, parts)
    fails = np.broadcast_to(factors * failing.bias <= 1, _FAILING)
    return Prepared(
        chosen,
        resistance_error=float(errors.mean()),
        figures={"circles": sum(len(part.trials) for part in parts), "resolution": fineness},
        mechanism=chosen.draw,
        section_errors=errors.tolist(),
        advice=f"The circles are too coarse for this ground: raise resolution, to at most {MOST_RESOLUTION}.",
        doubt=_dipping_floor(failing),
        failures=[circles[sample % len(circles)] for sample in np.flatnonzero(fails)],
    )
