"""Whether a bank's least circle stays in its fill, and how safe the clay is then."""

import numpy as np

from georel.contract import Array
from softground.slip_circles.circles import Arcs, TrialCircles
from softground.slip_circles.search import MAX_FACTOR, SearchSet, Section, default_sets, least_factor

DEEP = 1 / 3
"""The least share of a deep slip's length that lies in the clay."""


def _share_in_clay(arcs: Arcs) -> Array:
    (first, last), angle = arcs.angles, arcs.angle_at(0.0)
    return np.asarray((np.clip(angle, first, last) - np.clip(-angle, first, last)) / (last - first))[:, 0]


def _least_with(section: Section, low: float, high: float) -> float:
    """Of the circles whose share in the clay lies in this range, for one sample."""
    parts = []
    for ground, part in zip(section.grounds, default_sets(section, section.resolution), strict=True):
        share, trials = _share_in_clay(part.trials.arcs(ground)), part.trials
        tangent, entry_exit = np.split((low <= share) & (share <= high), [trials.tangent.shape[1]])
        parts.append(
            SearchSet(TrialCircles(trials.tangent[:, tangent], trials.entry_exit[:, entry_exit]), part.mesh)
        )
    return float(least_factor(section, parts)[0])


def slip_in_fill(section: Section) -> str:
    """Words for one sample whose least circle does not reach the clay, and otherwise none."""
    face = _least_with(section, 0.0, 1e-9)
    if face >= min(_least_with(section, 1e-9, 1.0), MAX_FACTOR):
        return ""
    bias, deep = float(np.ravel(section.bias)[0]), _least_with(section, DEEP, 1.0)
    what = "a slip within the fill" if np.any(section.cohesion) else "the ravelling of the fill's face"
    words = f"The factor of safety of {bias * face:.2f} is {what}, which does not reach the clay."
    return words + f" A deep slip through the clay has {bias * deep:.2f}." * (deep < MAX_FACTOR)
