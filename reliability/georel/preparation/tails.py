"""Whether a probability rests on the tail of a fit, beyond the tests or the record that it was fitted to."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from georel.contract import Array
from georel.events.event import Event
from georel.inputs.bias import BiasFit
from georel.inputs.location_scale import LocationScale
from georel.inputs.quantile_fit import Stated
from georel.preparation.probes import first_year
from georel.problem.realisation import Inputs, plain
from georel.reliability import subset_simulation as subset

_LEVELS = 12
_FAR = 3.0
"""A value is far beyond a record if it is this many times rarer than one in the record's length."""
_Fit = BiasFit | LocationScale


def _record(fit: LocationScale) -> tuple[float, str]:
    """How many draws its record stands for, or its rarest return value, with that in words."""
    if isinstance(fit.origin, Stated):
        return float(fit.origin.levels[-1]), f"its {fit.origin.words(-1)}"
    assert fit.origin is not None
    if years := fit.origin.years:
        return years, f"its record of {years:.3g} years"
    return (count := len(fit.origin.readings.values)), f"its record of {count:,} readings"


def _beyond_record(inputs: Inputs, name: str, fit: LocationScale, points: Array, state: str) -> Iterator[str]:
    """A field fails by its average, which no reading shows, so only a variable is judged."""
    values = inputs.values(inputs.space.normals(points), points.shape[1], 0)[name]
    centre = float(fit.from_normal(np.zeros(())))
    value = float(np.clip(centre, *np.quantile(values, [0.25, 0.75])))  # three failures in four lie beyond it
    (length, record), score = _record(fit), float(fit.parameters.score(value))
    seen = fit.values.score(fit.fit.readings.values) if fit.fit else np.array([-np.inf, 0.0])
    if _FAR * length * ndtr(-abs(score)) < 1 and value != centre and not seen.min() <= score <= seen.max():
        yield (
            f"pf of '{state}' rests on the tail of '{name}': the design point lies far beyond {record}, so "
            "this extrapolation may depend on the choice of distribution."
        )


def _notes(event: Event, fits: dict[str, _Fit], state: str) -> Iterator[str]:
    """From the failures of a small subset simulation. It is the same for every seed and analysis."""
    index, count = event.names.index(state), 400 if event.model.vectorized else 100
    points = subset.simulate(first_year(event), index, (0, "tails", index), count, _LEVELS, True).points
    for name, fit in fits.items() if points.size else ():
        if isinstance(fit, LocationScale):
            yield from _beyond_record(event.inputs, name, fit, points, state)
            continue
        position = plain(fit.formula(event.inputs.nominal))
        residuals = np.log(fit.ratios) - fit.slope * fit.positions
        drawn = (
            np.log(fit.from_normal(event.inputs.space.normals(points)[name], position)) - fit.slope * position
        )
        for side, beyond in (("below", drawn < residuals.min()), ("above", drawn > residuals.max())):
            if beyond.mean() > 0.5:
                note = f"pf of '{state}' rests on the tail of '{name}': most failures need it further {side}"
                yield f"{note} its fit than any of its {fit.tests} tests fell."


def tail_warnings(event: Event, only: str | None = None) -> list[str]:
    """For every limit state, or `only` one."""
    problem = event.model.problem
    fits: dict[str, _Fit] = {name: own for name, own in problem.inputs.items() if isinstance(own, BiasFit)}
    fits |= {
        name: own
        for name, own in problem.inputs.items()
        if isinstance(own, LocationScale)
        and (own.fit or "return_values" in own.statement)
        and name in problem.setup.used
    }
    if event.dear or not fits:
        return [
            f"A pf much below 1 in {fit.tests + 1} may rest on the tail of '{name}', beyond all its tests."
            if isinstance(fit, BiasFit)
            else f"A small pf may rest on the tail of '{name}', far beyond {_record(fit)[1]}."
            for name, fit in fits.items()
        ]
    known, states = problem.memo.setdefault("tails", {}), [n for n in event.names if n == only] or event.names
    known |= {state: list(_notes(event, fits, state)) for state in states if state not in known}
    return [note for state in states for note in known[state]]
