"""What must be said beside a nominal factor of safety, and the reasons to doubt one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from georel.contract import Array, Explanation
from softground.cross_section import CrossSection
from softground.method_of_slices import arrays as a
from softground.method_of_slices.solver import METHODS, Slices, Solver
from softground.slope_section.drawing import draw
from softground.slope_section.mechanisms import called, ravels, strata_of
from softground.slope_section.slice_table import METHOD_NAMES, slice_table
from softground.slope_section.stability import Slope, bias_of

_MATERIAL, _MATERIAL_IF_DEEP, _DEEP = 0.1, 0.14, 0.3
"""A free surface is materially lower than a circle by the first share. One that is deeper than the last share
of its width needs the second, since the method alone puts it up to 13% lower in even clay."""
CONFINED = 0.01
"""The end of the section matters if F is lower by this share without it."""
SLIGHT = 0.02


def below_circles(solver: Solver) -> tuple[float, float]:
    """For one sample: the share by which a free surface lies lower, and that over what is material."""
    free = replace(solver, free=True, method="spencer" if solver.method == "bishop" else solver.method)
    slices, circle = free.describe(slips := free.search())[0], solver.search()[0, a.FACTOR]
    if not (len(slices.rows) and 0 < circle < a.MAX_FACTOR):
        return 0.0, 0.0
    share, deep = 1 - slips[0, a.FACTOR] / circle, slips[0, a.DEEPEST] > _DEEP * np.ptp(slices.points[:, 0])
    return float(share), float(share / (_MATERIAL_IF_DEEP if deep else _MATERIAL))


def free_words(share: float) -> str:
    return f'which is {share:.0%} lower than on any circle. Give shape = "any" to search such surfaces.'


def at_edge(solver: Solver, slips: Array) -> tuple[float, float]:
    """The x of an end of the surface that slips reach, if any, and the mean share of F that it holds up."""
    last = solver.arrays.surface.shape[2] - 1
    wider = solver.widened()
    x, gains = np.nan, np.zeros(len(slips))
    for sample, slip in enumerate(slips):
        if 0 < slip[a.FACTOR] < a.MAX_FACTOR and (slip[a.ENTRY] < 1e-3 or slip[a.EXIT] > last - 1e-3):
            own, moved = wider.take(slice(sample, sample + 1)), slip.copy()
            moved[[a.ENTRY, a.EXIT]] += 1
            gains[sample] = 1 - own.screen(moved[None], 1500)[0, a.FACTOR] / slip[a.FACTOR]
            if gains[sample] >= gains.max():
                x = own.arrays.surface[0, 0, 1 if (slip[a.ENTRY] < 1e-3) == (slip[a.SIDE] > 0) else -2]
    return float(x), float(gains.mean())


def edge_words(x: float, gain: float) -> str:
    lower = (
        f"With the ground carried on level, F is {gain:.1%} lower."
        if gain >= 5e-4
        else "It hardly changes F."
    )
    return f"the edge of the model, where the surface ends at x = {x:g}. {lower}" + " Extend the section." * (
        gain > CONFINED
    )


def _deep_slip(section: CrossSection, solver: Solver, shallow: Slices, held: bool) -> tuple[float, str]:
    """F of one with a third of its length in other strata, or else of one that is deep, and words for it."""
    own = strata_of(shallow)[0]
    if len(section.strata) > 1 and not held:
        others = "the other strata" if len(section.strata) > 2 else called(section, 1 - own)
        if (factor := replace(solver, avoided=own).search()[0, a.FACTOR]) < a.MAX_FACTOR:
            return factor, f" through {others}"
    depth = max(np.ptp(solver.arrays.surface[0, 1]) / 4, 4 * shallow.slip[a.DEEPEST] * held)
    return Solver.of(replace(section, min_depth=depth)).search()[0, a.FACTOR], f", of {depth:.2g} m or more,"


def _shallow(section: CrossSection, solver: Solver, slices: Slices, bias: float) -> str:
    """Where the critical slip stays in one drained stratum, as ravelling does, the deep slip is given too."""
    (first, *others), least = strata_of(slices), solver.arrays.numbers[0, a.LOADED_DEPTH]
    loaded = section.min_depth is None and slices.rows[:, a.SURCHARGE].any()
    if held := bool(loaded and slices.slip[a.DEEPEST] < 1.02 * least):
        what = f"a local failure at the edge of a surcharge, whose depth is taken to be {least:.2g} m or more"
    elif ravels(slices):
        what = f"the ravelling of {called(section, first)}'s face"
    elif not others and section.strata[first].drained and not all(own.drained for own in section.strata):
        what = f"a slip within {called(section, first)}"
    else:
        return ""
    deep, where = _deep_slip(section, solver, slices, held)
    words = f"The factor of safety of {bias * slices.factor:.2f} is {what}."
    words += f" A deep slip{where} has {bias * deep:.2f}." * bool(deep < a.MAX_FACTOR)
    return words + " To leave shallow slips out, give min_depth." * (held or ravels(slices))


def unsolved(section: CrossSection, slices: Slices) -> bool:
    """Whether F is not by the method that was asked for, and that may matter."""
    plane = np.ptp(slices.rows[:, a.SIN]) < 1e-6 or ravels(slices)
    circle = not slices.slip[a.VERTICES] and not (section.given_surface and section.given_surface.points)
    exact = (
        plane or (circle and not slices.rows[:, a.TAN_PHI].any()) or not 1e-6 < slices.factor < a.MAX_FACTOR
    )
    exact |= slices.findings[a.SOLVED_BY] == a.JANBU and slices.findings[a.CORRECTION] == 1  # λ is about 0
    return bool(slices.findings[a.SOLVED_BY] != METHODS[section.method] and not exact)


def unsolved_words(section: CrossSection, used: int) -> str:
    return (
        f"{METHOD_NAMES[METHODS[section.method]]} has no admissible solution on this surface, so F is by "
        f"{METHOD_NAMES[used]}. The usual cause is tension near the crest, which a tension_crack takes out."
    )


def explain(slope: Slope, arguments: Mapping[str, Any]) -> dict[str, Explanation]:
    section, bias = slope.section_of(arguments), float(np.ravel(bias_of(arguments))[0])
    solver = Solver.of(section)
    slices = solver.describe(slips := solver.search())[0]
    if not slices.factor < a.MAX_FACTOR:
        why = "Nothing drives any admissible slip. Check the surface, the loads, min_depth, entry and exit."
        return {"slip": Explanation("", why, draw(slope, section))}
    words, doubts = [] if solver.given else [_shallow(section, solver, slices, bias)], list[str]()
    if unsolved(section, slices):
        polyline = section.given_surface and section.given_surface.points
        (doubts if polyline else words).append(unsolved_words(section, int(slices.findings[a.SOLVED_BY])))
    if not (slope.preset or solver.given) and not np.isnan((edge := at_edge(solver, slips))[0]):
        (doubts if edge[1] > CONFINED else words).append(f"The critical slip reaches {edge_words(*edge)}")
    if not (solver.free or solver.given) and (gap := below_circles(solver))[0] > SLIGHT:
        lower = bias * slices.factor * (1 - gap[0])
        said = f"A free surface has a factor of safety of {lower:.2f}, {free_words(gap[0])}"
        (doubts if slope.preset and gap[1] > 1 else words).append(said)
    shapes, table = draw(slope, section, slices), slice_table(section, slices)
    return {"slip": Explanation(" ".join(filter(None, words)), " ".join(doubts), shapes, table)}
