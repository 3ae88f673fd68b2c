"""A fitted distribution beside what it was fitted to, as numbers for its plot and its table."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from georel.inputs.location_scale import LocationScale
from georel.inputs.quantile_fit import Stated
from georel.inputs.sample_fit import SampleFit
from georel.inputs.standard import from_hazard
from georel.reliability.quasi_random import sobol_normals

_DRAWS, _POINTS, _MOST_SHOWN = 2048, 41, 300
_BAND = (0.05, 0.95)


def _record(own: LocationScale, fit: SampleFit) -> tuple[Any, Any]:
    """Normal scores and readings, at Gringorten's plotting positions for maxima, and otherwise Blom's."""
    values, offset = np.sort(fit.readings.values), 0.44 if own.maxima else 0.375
    above = (np.arange(len(values), 0, -1) - offset) / (len(values) + 1 - 2 * offset)
    scores = -ndtri(above) if fit.best.rate is None else from_hazard(fit.best.rate * above)
    ranks = np.geomspace(1, len(values), _MOST_SHOWN // 2).round().astype(int)
    picks = np.union1d(ranks - 1, len(values) - ranks) if len(values) > _MOST_SHOWN else slice(None)
    return scores[picks], values[picks]


def fitted_curve(own: LocationScale) -> dict[str, Any]:
    """Values against normal scores: the points, the best fit, and any band of its statistical uncertainty.

    It is the distribution as it was fitted, before any change of its mean.
    """
    origin, fit = own.origin, own.fit
    stated = (origin.scores, origin.values) if isinstance(origin, Stated) else ((), ())
    scores, values = _record(own, fit) if fit else stated
    low, high = (-1.3, -ndtri(1e-4)) if own.maxima else (-3.3, 3.3)
    along = np.linspace(np.min(scores, initial=low), np.max(scores, initial=high), _POINTS)
    best = own.values.keys
    found: dict[str, Any] = {
        "family": own.standard.name,
        "maxima": own.maxima,
        "readings": len(fit.readings.values) if fit else 0,
    }
    found |= {"annual": bool(own.yearly or {"rate", "years", "return_values"} & own.statement.keys())}
    found |= {"moved": own.new_mean is not None}
    found |= {"points": [scores, values], "along": along, "best": own.values.quantile(along)}
    parameters = {key: [float(value)] for key, value in best.items()}
    if fit and fit.size:
        drawn = replace(
            fit.drawn(sobol_normals((0, "band"), fit.size, 0, _DRAWS)),
            lower=own.values.lower,
            upper=own.values.upper,
        )
        with np.errstate(all="ignore"):
            found["band"] = np.nanquantile(drawn.quantile(along[:, None]), _BAND, axis=1)
        for key in (key for key in best if np.ndim(drawn.keys[key])):
            parameters[key] += np.quantile(drawn.keys[key], _BAND).tolist()
    return {key: np.asarray(value).tolist() for key, value in found.items()} | {"parameters": parameters}
