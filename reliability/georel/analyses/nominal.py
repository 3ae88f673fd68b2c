"""The model at nominal values."""

from dataclasses import replace

import numpy as np
import xarray as xr

from georel.analyses.labels import LIMIT_STATE, Variables, dataset, outcome
from georel.analyses.running import analysis
from georel.events.event import Event
from georel.events.margins import Margins
from georel.preparation.compilation import model_warnings
from georel.problem.definition import Problem
from georel.reliability.estimate import Estimate
from georel.status import sentences


def explanations(problem: Problem) -> dict[str, str]:
    """By limit state, what the model says of its nominal result."""
    inputs = problem.setup
    if inputs.model.explain is None:
        return {}
    found = inputs.model.explain({**inputs.signature.defaults, **inputs.arguments(inputs.nominal)})
    return {name: str(words) for name, words in found.items() if words}


@analysis
def evaluate(problem: Problem) -> xr.Dataset:
    """Each limit state's `margin` at nominal values, with the `resistance` and `load` of a `Check`.

    `factor_of_safety` is resistance over load. Where sections differ, as near a borehole, each limit state
    shows its weakest, and likewise its weakest year. Observations do not move nominal values.

    The system shows the limit state with the least factor. One that has no factor is shown
    only if it fails, or if none has one.
    """
    event = Event.of(Margins.of(problem))
    (margin, resistance, load), years = event.nominal()
    warnings = [] if problem.setup.model.prepare else model_warnings(event)
    if np.isnan(margin).any() and problem.on_invalid == "error":
        raise Margins.invalid(event.names[int(np.isnan(margin).argmax())], "")
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where(load > 0, resistance / load, np.where((load <= 0) & (margin > 0), np.inf, np.nan))
    order = np.where(np.isnan(factor), np.where(margin > 0, np.inf, -np.inf), factor)
    governing = int(np.argmin(margin if np.isnan(factor).all() else order))
    rows = [*range(len(margin)), governing][: len(event.labels)]
    states, before = [], "Nominal values are those before the observations." * bool(event.observed)
    said = {} if np.isnan(margin).any() else explanations(problem)
    for name, invalid, year in zip(event.names, np.isnan(margin).tolist(), years, strict=True):
        why = "The model cannot be evaluated at nominal values." * invalid
        message = sentences(
            why, f"This is its weakest year, {year}." * problem.timeline.dated, before, said.get(name, "")
        )
        states.append(Estimate(evaluations=1, status="failed" if invalid else "ok", message=message))
    states.append(replace(states[governing], message=f"{event.names[governing]} governs."))
    table = {"margin": margin, "resistance": resistance, "load": load, "factor_of_safety": factor}
    variables: Variables = {name: (LIMIT_STATE, values[rows]) for name, values in table.items()}
    variables[LIMIT_STATE] = LIMIT_STATE, list(event.labels)
    return dataset(problem, variables | outcome(states[: len(rows)]), warnings)
