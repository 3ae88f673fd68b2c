"""The model at nominal values."""

from dataclasses import replace

import numpy as np
import xarray as xr

from georel.analyses.labels import LIMIT_STATE, Variables, dataset, outcome
from georel.analyses.running import analysis
from georel.contract import Explanation
from georel.events.event import Event
from georel.events.margins import Margins
from georel.preparation.compilation import model_warnings
from georel.problem.definition import Problem
from georel.reliability.estimate import Estimate
from georel.runs.verdict import NominalError
from georel.status import sentences


def explanations(problem: Problem) -> dict[str, Explanation]:
    """By limit state, what the model says of its nominal result, in its weakest section and year."""
    inputs = problem.setup
    if inputs.model.explain is None:
        return {}
    if "explanations" not in problem.memo:
        values = inputs.nominal
        if inputs.nominal_sections > 1 or problem.timeline.dated:
            event = Event.of(model := Margins.of(problem))
            held = event.held(event.nominal()[1][0])
            sections = [inputs.nominal_at(section, held) for section in range(inputs.nominal_sections)]
            values = min(sections, key=lambda own: model.of_values(own)[0])
        found = inputs.model.explain({**inputs.signature.defaults, **inputs.arguments(values)})
        problem.memo["explanations"] = {
            name: own if isinstance(own, Explanation) else Explanation(str(own or ""))
            for name, own in found.items()
        }
    return dict(problem.memo["explanations"])


def explained(problem: Problem) -> dict[str, str]:
    """Their words alone."""
    found = {name: sentences(own.doubt, own.words) for name, own in explanations(problem).items()}
    return {name: words for name, words in found.items() if words}


@analysis
def evaluate(problem: Problem) -> xr.Dataset:
    """Each limit state's `margin` at nominal values, with the `resistance` and `load` of a `Check`.

    `factor_of_safety` is resistance over load. Where sections differ, as near a borehole, each limit state
    shows its weakest, and likewise its weakest year. Observations do not move nominal values.

    The system shows the limit state with the least factor. One that has no factor is shown
    only if it fails, or if none has one. A slope's slices are in the variables along `slice`.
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
        own, weakest = (
            said.get(name, Explanation()),
            f"This is its weakest year, {year}." * problem.timeline.dated,
        )
        status = "failed" if invalid else "suspect" if own.doubt else "ok"
        states.append(
            Estimate(
                evaluations=1, status=status, message=sentences(why, own.doubt, weakest, before, own.words)
            )
        )
        if problem.surrogate_model:
            states[-1] = NominalError.of(event, name, year).added_to(states[-1])
    states.append(replace(states[governing], message=f"{event.names[governing]} governs."))
    table = {"margin": margin, "resistance": resistance, "load": load, "factor_of_safety": factor}
    variables: Variables = {name: (LIMIT_STATE, values[rows]) for name, values in table.items()}
    variables[LIMIT_STATE] = LIMIT_STATE, list(event.labels)
    for slices in [own.slices for own in said.values() if own.slices][:1]:
        variables |= {f"slice_{name}": ("slice", values) for name, (_, values) in slices.columns.items()}
    return dataset(problem, variables | outcome(states[: len(rows)]), warnings)
