"""The choice between the quick form of the mechanism and the summed one, made on sections that fail."""

from typing import Any

import numpy as np

from georel.contract import Check, Field, Prepared, Workbench
from softground.piled_abutment.mechanics import Uneven, piled_abutment
from softground.profile import Strength

_SECTIONS = 100
_SLIGHT = 0.005
"""The quick form serves if it gives the factors of safety of failing sections to this share, on average."""


def _summed(su: Field, **others: Any) -> dict[str, Check]:
    return piled_abutment(su=Uneven(su), **others)


def prepare(bench: Workbench) -> Prepared:
    strength = Strength(bench.nominal["su"], bench.nominal["su_gradient"])
    if strength.rough or not strength.varies("z") or not bench.random:
        return Prepared(piled_abutment)
    sections = bench.near_failure(piled_abutment, _SECTIONS, 1)
    quick, summed, errors = piled_abutment(**sections), _summed(**sections), [0.0]
    for name, own in quick.items():
        with np.errstate(all="ignore"):
            ratios = np.log(own.resistance / own.load * summed[name].load / summed[name].resistance)
        counted = np.isfinite(ratios) & (np.asarray(own.resistance) < 1.1 * own.load)
        errors += [float(np.abs(ratios[counted]).mean())] if counted.any() else []
    return Prepared(
        piled_abutment if max(errors) < _SLIGHT else _summed, figures={"quick_error": max(errors)}
    )
