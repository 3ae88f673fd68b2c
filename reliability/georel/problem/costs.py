"""What a design costs to build and what its failure costs, as expressions of the inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from georel.contract import SYSTEM, Array
from georel.errors import InputError, suggest
from georel.inputs.expressions import Expression, parse
from georel.inputs.kinds import Derived
from georel.problem.definition import Problem
from georel.problem.timeline import YEAR


@dataclass(frozen=True)
class Costs:
    """`failures` holds a cost for the failure of any of each set of limit states, by their indices.

    `derived` are the inputs that must be worked out again for each value of `solve_for`, in order.
    """

    solve_for: str
    building: Expression
    failures: Mapping[tuple[int, ...], Expression]
    discount_rate: float
    nominal: Mapping[str, Any]
    derived: Mapping[str, Expression]
    random: tuple[str, ...]

    def _values(self, value: Any, sampled: Mapping[str, Any]) -> dict[str, Any]:
        values = {**self.nominal, **{n: sampled[n] for n in self.random if sampled}, self.solve_for: value}
        for name, formula in self.derived.items():
            values[name] = formula(values)
        return values

    def of_building(self, value: Any, sampled: Mapping[str, Any] | None = None) -> Array:
        """At nominal values, unless the random inputs are `sampled`."""
        return np.asarray(self.building(self._values(value, sampled or {})) + 0 * np.asarray(value))

    def of_failure(
        self, indices: tuple[int, ...], value: Any, years: int, sampled: Mapping[str, Any] | None = None
    ) -> Array:
        """As (year, sample), discounted from the end of that year."""
        values, year = self._values(value, sampled or {}), np.arange(1.0, years + 1)[:, None]
        return np.asarray(self.failures[indices]({YEAR: year, **values}) * (1 + self.discount_rate) ** -year)


def _checked_names(problem: Problem, key: str, formula: Expression, solve_for: str) -> set[str]:
    """The inputs behind a cost, which must be plain, time-invariant numbers."""
    setup, timeline = problem.setup, problem.timeline
    known = {**setup.signature.defaults, **problem.inputs}
    for name in formula.names:
        if name == YEAR and timeline.life:
            if key == "cost":
                raise InputError(f"cost is paid at the start, so it cannot use '{YEAR}'.")
        elif name not in known or isinstance(known[name], str | None):
            raise InputError(f"{key} uses '{name}', which is no number of the inputs. {suggest(name, known)}")
    behind = timeline.behind(set(formula.names) - {YEAR if timeline.life else ""}, [solve_for])
    for name in sorted(behind):
        if name in (*timeline.yearly, *setup.fields, *setup.layered, *setup.coordinates) or (
            name == YEAR and timeline.life
        ):
            raise InputError(f"{key} cannot depend on '{name}', which varies in space or from year to year.")
    return behind


def _by_limit_states(given: Any, names: Sequence[str]) -> dict[str, tuple[tuple[int, ...], Expression]]:
    every = tuple(range(len(names)))
    if not isinstance(given, Mapping):
        return {"failure_cost": (every, parse(given))}
    known = {name: (index,) for index, name in enumerate(names)} | ({SYSTEM: every} if len(names) > 1 else {})
    for name in given:
        if name not in known:
            raise InputError(f"failure_cost.{name}: there is no such limit state. {suggest(name, known)}")
    if SYSTEM not in given and (missing := [name for name in names if name not in given]):
        raise InputError(f"failure_cost has nothing for '{missing[0]}'. Give it a cost, even if that is 0.")
    return {f"failure_cost.{name}": (known[name], parse(cost)) for name, cost in given.items()}


def costs_of(problem: Problem, names: Sequence[str], options: Mapping[str, Any]) -> Costs:
    """From the options of `risk`, for the limit states `names`. No cost may be negative within the range."""
    solve_for, setup, rate = options["solve_for"], problem.setup, options.get("discount_rate") or 0.0
    if rate and not problem.timeline.life:
        raise InputError(
            "discount_rate needs a service_life, over which to discount. Give one, or remove it."
        )
    building, failures = parse(options["cost"]), _by_limit_states(options["failure_cost"], names)
    formulas = {"cost": building} | {key: formula for key, (_, formula) in failures.items()}
    behind = set().union(*(_checked_names(problem, key, own, solve_for) for key, own in formulas.items()))
    costs = Costs(
        solve_for,
        building,
        dict(failures.values()),
        rate,
        {name: value for name, value in setup.nominal_numbers.items() if name in behind},
        {n: own.formula for n, own in setup.given.items() if n in behind and isinstance(own, Derived)},
        tuple(name for name in setup.space.sources if name in behind),
    )
    low, high = options["between"]
    values = np.linspace(low, high, 201)
    tables = {
        key: costs.of_failure(own, values, problem.timeline.years) for key, (own, _) in failures.items()
    }
    for key, table in {"cost": costs.of_building(values), **tables}.items():
        if (bad := ~((table >= 0) & (table < np.inf)) & np.ones(len(values), bool)).any():
            what = "negative" if (table < 0).any() else "not a finite number"
            where = values[np.argwhere(bad)[0, -1]]
            raise InputError(f"{key} is {what} at {solve_for} = {where:g}. Mend it, or narrow between.")
    return costs
