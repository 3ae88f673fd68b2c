"""Inputs that follow other inputs or the position: what is refused, and what is worth a word."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from georel.errors import InputError, first_few
from georel.fields.layers import LayeredField
from georel.fields.reading import GridField
from georel.inputs.correlations import Correlations
from georel.inputs.distribution import stated
from georel.inputs.expressions import COMPARISONS
from georel.inputs.kinds import following, formula_of
from georel.problem.realisation import Inputs
from georel.problem.timeline import YEAR, Timeline


def _parents(inputs: Inputs) -> dict[str, tuple[str, ...]]:
    """For each input with an expression for a parameter, the inputs that it names."""
    return {name: own.formula.names for name, own in inputs.conditionals.items() if not own.fitted}


def _varying(inputs: Inputs, timeline: Timeline, names: tuple[str, ...]) -> set[str]:
    return timeline.behind(names) & {*inputs.space.sources, *inputs.coordinates, *[YEAR] * timeline.dated}


def _refuse_gaps(name: str, value: Any) -> None:
    """An average sums a field from the surface down, so one bad node would spoil every reading."""
    for layer in value.layers if isinstance(value, LayeredField) else ():
        _refuse_gaps(name, layer)
    if isinstance(value, GridField) and len(bad := np.argwhere(~np.isfinite(value.values))):
        lines = zip((value.x, value.z), bad[0], strict=False)
        place = ", ".join(f"{own.axis} = {own.nodes[i]:.3g}" for own, i in lines if own.axis in value.axes)
        raise InputError(
            f"inputs.{name} has no value at {place}, with the other inputs at their nominal values. It must "
            "have one in the whole domain: bound its expression, as with max."
        )


def check_expressions(inputs: Inputs, timeline: Timeline, rhos: Correlations) -> None:
    for name, parents in _parents(inputs).items():
        if (key := inputs.conditionals[name].pairs) and (varying := _varying(inputs, timeline, parents)):
            raise InputError(
                f"inputs.{name}: {key} may follow constants only, and '{min(varying)}' varies. Give a mean "
                "and a spread, or a location and a scale, as the expressions."
            )
        try:
            inputs.marginal(name)
        except InputError:  # one that grows with the years, as scour does, may start with no spread
            if not (timeline.dated and YEAR in timeline.behind(parents)) or np.isnan(
                inputs.nominal_numbers[name]
            ):
                raise
            inputs.marginal(name, {YEAR: timeline.years})
    for name in (*following(inputs.given, "xz"), *inputs.conditionals):
        _refuse_gaps(name, inputs.nominal[name])
    for pair in (pair for pair, rho in rhos.items() if rho):
        for name, other in (pair, pair[::-1]):
            if other in timeline.behind([name]):
                raise InputError(
                    f"correlations between {pair[0]!r} and {pair[1]!r}: the parameters of '{name}' already "
                    f"follow '{other}', so their link would count twice. Keep one of the two."
                )


def dependence_remarks(inputs: Inputs, timeline: Timeline, rhos: Correlations) -> Iterator[str]:
    for name, parents in _parents(inputs).items():
        yearly = timeline.behind(parents).intersection(timeline.yearly)
        if yearly and timeline.years > 1 and not stated(inputs.conditionals[name].yearly):
            yield (
                f"'{name}' follows '{min(yearly)}', which is yearly, but its own scatter is drawn once for "
                f"all {timeline.years} years. Give it yearly = true, or yearly = false if that is meant."
            )
        if _varying(inputs, timeline, parents) and any(name in pair and rho for pair, rho in rhos.items()):
            yield f"The correlation of '{name}' is that of its own scatter, given {first_few(parents, 3)}."
    placed = {axis: set(following(inputs.given, axis)) for axis in inputs.coordinates - {"y"}}
    for name, formula in ((name, formula_of(own)) for name, own in inputs.given.items()):
        for _, operands in formula.operations(COMPARISONS) if formula and placed else ():
            names = tuple(own for part in operands for own in part.names)
            moving = len(_varying(inputs, timeline, names)) > 1
            if moving and any(own.intersection(part.bare) for own in placed.values() for part in operands):
                yield (
                    f"'{name}' steps at a place that moves, which a grid follows only to within its spacing. "
                    "Layers follow such a boundary exactly."
                )
                break


def sensitivity_note(inputs: Inputs) -> str:
    """What a share means, where an input's parameters follow other random inputs."""
    behind: dict[str, set[str]] = {}
    for name, given in inputs.given.items():
        names = formula.names if (formula := formula_of(given)) else ()
        behind[name] = {
            own for other in names for own in (other, *behind[other]) if own in inputs.space.sources
        }
    parents = {name: sorted(behind[name] - inputs.brought) for name in _parents(inputs)}
    notes = [
        f"The share of '{name}' is that of its own scatter, given {first_few(own, 3)}: what it takes from "
        f"{'that input' if len(own) == 1 else 'those'} counts in {'its' if len(own) == 1 else 'their'} share."
        for name, own in parents.items()
        if own
    ]
    return " ".join(notes[:3]) + f" The same holds for {len(notes) - 3} more." * (len(notes) > 3)
