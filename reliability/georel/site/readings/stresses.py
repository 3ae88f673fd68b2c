"""The total vertical stress and the pore pressure in the ground, before a cone disturbs them. Both in kPa."""

import numpy as np

from georel.contract import Array
from georel.site.options import ByDepth

WATER = 10.0  # kN/m³, between fresh and sea water


def overburden(depth: Array, unit_weight: ByDepth) -> Array:
    """σv0 = ∫ γ dz. Rows of γ are joined by lines, level beyond, and step at a repeated depth."""
    if not isinstance(unit_weight, tuple):
        return unit_weight * depth
    z, weights = np.array([(0.0, unit_weight[0][1]), *unit_weight]).T
    row, gaps = np.searchsorted(z, depth, "right").clip(1) - 1, np.diff(z)
    slopes = np.append(np.divide(np.diff(weights), gaps, out=0 * gaps, where=gaps > 0), 0.0)
    above, below = np.append(0.0, np.cumsum(gaps * (weights[1:] + weights[:-1]) / 2)), depth - z[row]
    return np.asarray(above[row] + below * (weights[row] + slopes[row] * below / 2))


def pore_pressure(depth: Array, groundwater: ByDepth | Array) -> Array:
    """u0: hydrostatic below a depth. Rows of it are joined by lines, and it is hydrostatic beyond them."""
    if not isinstance(groundwater, tuple):
        return WATER * np.maximum(depth - groundwater, 0)
    z, pressures = np.array(groundwater).T
    return np.maximum(np.interp(depth, z, pressures) + WATER * (depth - np.clip(depth, z[0], z[-1])), 0)
