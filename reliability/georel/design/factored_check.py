"""A code's check of one design: the model at factored nominal values, in every combination of the code.

The check of a resistance and a load is ln(resistance_factor × R / E), and that of a margin the margin itself.
A design meets the code if none of them is negative.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from georel.contract import Array
from georel.design.characteristic import characteristic, mapped
from georel.design.code_format import DIVIDE, PSI, RESISTANCE, CodeFormat, Term
from georel.design.friction_angles import friction_angles
from georel.errors import InputError, suggest
from georel.events.event import Event
from georel.events.margins import Margins
from georel.problem.definition import Problem

SATURATED = 14.0
"""No check of a resistance and a load is further from 0."""
VarianceReductions = Mapping[str, list[float]]
"""By field, Γ for each limit state that is checked."""


def _on_tangent(factor: float, radians: float, angle: Any) -> Any:
    return np.arctan(np.tan(angle * radians) * factor) / radians


@dataclass(frozen=True)
class FactoredCheck:
    """Of the limit `states` of `problem`, and of any other design of it."""

    problem: Problem
    code: CodeFormat
    states: list[int]
    stated_angles: list[str] | None

    def __post_init__(self) -> None:
        setup = self.problem.setup
        known = {name: own for name, own in setup.nominal_numbers.items() if name not in setup.brought}
        for term in self.code.terms:
            along = term.against.names if term.against else ()
            for name in filter(None, (term.input, *along)):
                if name not in known:
                    raise InputError(f"{term.kind}: '{name}' is not an input. {suggest(name, known)}")
                if isinstance(known[name], bool) or not isinstance(known[name], Real):
                    raise InputError(f"{term.kind}: '{name}' is not a number.")
        for terms in self.code.combinations.values():
            if len(loads := [term.input for term in terms if term.kind == PSI]) == 1:
                raise InputError(
                    f"{PSI} must name every variable load, since each leads in turn, not only '{loads[0]}'."
                )
        _ = self.angles

    @cached_property
    def angles(self) -> dict[str, float]:
        factored = dict.fromkeys(term.input for term in self.code.terms if term.kind not in (RESISTANCE, PSI))
        divided = {term.input for term in self.code.terms if term.kind == DIVIDE}
        return friction_angles(self.problem, factored, divided, self.stated_angles)

    @cached_property
    def _event(self) -> Event:
        return Event.of(Margins.of(self.problem))

    @cached_property
    def is_ratio(self) -> bool:
        """Whether the limit states are of a resistance and a load."""
        return bool(np.isfinite(self._event.model.nominal()[1, self.states]).all())

    @cached_property
    def years(self) -> tuple[int, ...]:
        """Those in which it is checked. A slow model is checked in the weakest, as it is given."""
        years = self._event.in_years(*self._event.years).years
        slow = self.problem.dear or self.problem.setup.model.prepare
        if not (slow and years[1:]):
            return years
        return tuple(sorted({self._event.nominal()[1][state] for state in self.states}))

    @cached_property
    def _combinations(self) -> list[tuple[str, str, list[Term]]]:
        """Each with its name and its leading load."""
        found = []
        for label, terms in self.code.combinations.items():
            for leading in [term.input for term in terms if term.kind == PSI] or [""]:
                found.append((label, leading, [t for t in terms if t.kind != PSI or t.input != leading]))
        return found

    @cached_property
    def labels(self) -> list[str]:
        """Of the checks, as far as they differ."""
        names = [self._event.names[state] * (len(self.states) > 1) for state in self.states]
        return [
            ", ".join(filter(None, (name, label, leading and f"{leading} leading")))
            for label, leading, _ in self._combinations
            for name in names
        ]

    @property
    def warnings(self) -> list[str]:
        """Factors that are unlikely to be what was meant."""
        setup, timeline, notes = self.problem.setup, self.problem.timeline, []
        for terms in self.code.combinations.values():
            factored = [term.input for term in terms if term.kind != RESISTANCE]
            for term in terms:
                least, most = self.code.bounds[term.rows].min(), self.code.bounds[term.rows].max()
                if term.kind == RESISTANCE and least > 1:
                    notes.append(
                        f"resistance_factor multiplies the resistance, so {least:g} raises it. For a code "
                        f"that divides by {least:g}, give {1 / least:.4g}."
                    )
                elif term.kind == DIVIDE and most < 1:
                    notes.append(f"Dividing '{term.input}' by {most:g} raises it. To lower it, use multiply.")
                elif term.input and term.input not in timeline.behind(timeline.taken):
                    notes.append(f"The model does not depend on '{term.input}', so its factor has no effect.")
                gradient = f"{term.input}_gradient"
                if (
                    most != 1
                    and setup.nominal_numbers.get(gradient)
                    and gradient not in timeline.following(factored)
                ):
                    notes.append(
                        f"'{gradient}' has no factor. To share that of {term.input}, add "
                        f'{gradient} = "{term.input}".'
                    )
        return list(dict.fromkeys(notes))

    def _sides(
        self, problem: Problem, scales: Mapping[str, float], reductions: Mapping[str, float], function: Any
    ) -> Array:
        """As (year and section, limit state, and margin, resistance and load)."""
        setup = problem.setup

        def factored(name: str, section: int, value: Any) -> Any:
            value = characteristic(setup, name, section, reductions[name]) if name in reductions else value
            if name not in scales:
                return value
            if name in self.angles:
                return mapped(value, partial(_on_tangent, scales[name], self.angles[name]))
            return mapped(value, partial(np.multiply, scales[name]))

        defaults = {
            name: factored(name, 0, setup.signature.defaults[name])
            for name in scales.keys() - setup.given.keys()
        }
        model = Margins(problem, function or setup.model.function, setup, self._event.names)
        return np.concatenate(
            [model.by_section(defaults | self._event.held(y), factored) for y in self.years]
        )

    def __call__(
        self, problem: Problem, factors: Array, reductions: VarianceReductions, function: Any = None
    ) -> Array:
        """In the order of `labels`, in the weakest year and section. One that has no margin is not met.

        Any `function` is called in place of the model's own.
        """
        checks = []
        for _, _, terms in self._combinations:
            scales: dict[str, float] = {}
            for term in terms:
                amount = term.value(factors, problem.setup)
                amount = 1 / amount if term.kind == DIVIDE else amount
                scales[term.input] = scales.get(term.input, 1.0) * amount
            phi, tables = scales.pop(""), dict[tuple[float, ...], Array]()
            for place, state in enumerate(self.states):
                own = {name: by_state[place] for name, by_state in reductions.items()}
                if (key := tuple(own.values())) not in tables:
                    tables[key] = self._sides(problem, scales, own, function)
                checks.append(min(self._check(state, phi, *row) for row in tables[key][:, state]))
        return np.array(checks)

    def _check(self, state: int, phi: float, margin: float, resistance: float, load: float) -> float:
        if np.isnan(margin):
            return -SATURATED
        if np.isnan(resistance):
            if phi != 1:
                raise InputError(
                    f"resistance_factor needs a resistance and a load, but '{self._event.names[state]}' is "
                    "only a margin. Give both, or put the factor on an input."
                )
            return float(np.clip(margin, -1e150, 1e150))
        resistance, load = np.clip([phi * resistance, load], -1e150, 1e150)
        share = (resistance - load) / (abs(resistance) + abs(load) or 1.0)
        return float(2 * np.arctanh(np.clip(share, -(limit := np.tanh(SATURATED / 2)), limit)))
