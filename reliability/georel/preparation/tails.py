"""Whether a probability rests on the tail of a fitted bias, beyond all the tests that it was fitted to."""

from collections.abc import Iterator

import numpy as np

from georel.events.event import Event
from georel.inputs.bias import BiasFit
from georel.preparation.probes import first_year
from georel.problem.realisation import plain
from georel.reliability import subset_simulation as subset

_LEVELS = 12


def _notes(event: Event, fits: dict[str, BiasFit], state: str) -> Iterator[str]:
    """From the failures of a small subset simulation. It is the same for every seed and analysis."""
    index, count = event.names.index(state), 400 if event.model.vectorized else 100
    points = subset.simulate(first_year(event), index, (0, "tails", index), count, _LEVELS, True).points
    for name, fit in fits.items() if points.size else ():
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
    fits = {name: own for name, own in problem.inputs.items() if isinstance(own, BiasFit)}
    if event.dear or not fits:
        return [
            f"A pf much below 1 in {fit.tests + 1} may rest on the tail of '{name}', beyond all its tests."
            for name, fit in fits.items()
        ]
    known, states = problem.memo.setdefault("tails", {}), [n for n in event.names if n == only] or event.names
    known |= {state: list(_notes(event, fits, state)) for state in states if state not in known}
    return [note for state in states for note in known[state]]
