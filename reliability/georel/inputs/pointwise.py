"""An input's values with no grid: each field is read at one place, wherever an expression reads it.

That is rough, but it serves to size a domain and to place its nodes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from georel.contract import Array
from georel.inputs.bias import BiasFit
from georel.inputs.conditional import Conditional
from georel.inputs.distribution import Distribution
from georel.inputs.kinds import Derived, marginal_of
from georel.inputs.uncertainties import FittedParameter


def pointwise(given: Any, u: Array, known: Mapping[str, Any], mean: Array | None = None) -> Any:
    """At the standard normals `u`. `known` holds the inputs before it, and `mean` is from a mean table."""
    if isinstance(own := marginal_of(given), Conditional):
        return own.draw(own.parameters(known, None, mean), u)
    if isinstance(own, Distribution):
        return own.from_normal(u, mean)
    if isinstance(own, BiasFit):
        return own.from_normal(u, own.formula(known))
    if isinstance(own, Derived):
        return np.asarray(own.formula(known))
    return own.value if isinstance(own, FittedParameter) else own
