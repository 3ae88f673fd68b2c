"""What a problem says of time: the years ahead, the inputs drawn afresh in each, and what has been seen."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from georel.contract import Signature
from georel.errors import InputError, located, suggest
from georel.inputs.distribution import Distribution
from georel.inputs.expressions import COMPARISONS
from georel.inputs.kinds import Domain, formula_of, marginal_of
from georel.problem.diagnostics import formulas
from georel.problem.observations import Measured, Observation, Survived, read_observations
from georel.problem.realisation import Inputs
from georel.validation import whole

YEAR = "year"
LONGEST = 1000


@dataclass(frozen=True)
class Timeline:
    """`life` is in years, or None. `needs` holds, for each input, those that it is computed from.

    `dated` says that the engine supplies `year`, since the model or an input reads it.
    """

    life: int | None
    yearly: tuple[str, ...]
    observations: tuple[Observation, ...]
    needs: Mapping[str, tuple[str, ...]]
    taken: tuple[str, ...]
    dated: bool

    @property
    def years(self) -> int:
        return self.life or 1

    @property
    def varies(self) -> bool:
        """Whether one year can differ from another."""
        return self.dated or bool(self.yearly)

    @cached_property
    def invariant(self) -> list[str]:
        """The inputs that are the same in every year."""
        varying = self.following((YEAR, *self.yearly))
        return [name for name in self.needs if name not in varying]

    def ranges(self, inputs: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
        """The least and greatest value at which the years, or a survived event, hold each numeric input."""
        numbers = [name for name, own in inputs.items() if not isinstance(own, str | bool | None)]
        held = [own.values for own in self.observations if isinstance(own, Survived)]
        held += [{YEAR: self.years}] * self.dated
        values = {name: [own[name] for own in held if name in own] for name in numbers}
        return {name: (min(own), max(own)) for name, own in values.items() if own}

    def behind(self, names: Iterable[str], held: Collection[str] = ()) -> set[str]:
        """These inputs and all that they are computed from, short of those that are `held` at a value."""
        found, pending = set[str](), list(names)
        while pending:
            if (name := pending.pop()) not in found and name not in held:
                found.add(name)
                pending += self.needs.get(name, ())
        return found

    def following(self, names: Collection[str]) -> set[str]:
        """These inputs and all that are computed from them."""
        return {*names, *(name for name in self.needs if not self.behind([name]).isdisjoint(names))}

    def behind_observation(self, observation: Observation) -> set[str]:
        if isinstance(observation, Measured):
            return self.behind(observation.names)
        return self.behind(self.taken, observation.values)

    def refuse_solving(self, name: str) -> None:
        """What was seen is of the structure as it stood, so it may not move with a trial design."""
        for observation in self.observations:
            if name in self.behind_observation(observation):
                fix = (
                    f"Write the value that it had in place of '{name}', or solve for another input."
                    if isinstance(observation, Measured)
                    else f"Add the value that it had to survived, as in {name} = ..."
                )
                raise InputError(
                    f"solve_for: {observation.key} depends on '{name}', so each trial value would rewrite "
                    f"what was seen. {fix}"
                )


def timeline_of(
    life: object,
    observations: object,
    inputs: Mapping[str, Any],
    needs: Mapping[str, tuple[str, ...]],
    signature: Signature,
) -> Timeline:
    marginals = {name: marginal_of(given) for name, given in inputs.items()}
    yearly = tuple(name for name, own in marginals.items() if isinstance(own, Distribution) and own.yearly)
    read = any(YEAR in names for names in (signature.names, *needs.values()))
    years = None if life is None else whole("service_life", life)
    if years is None and yearly:
        raise InputError(
            f"inputs.{yearly[0]} is yearly, but there is no service_life. Give one in years, as in "
            "service_life = 50, or remove yearly."
        )
    if years is None and read and YEAR not in (*inputs, *signature.defaults):
        raise InputError(
            f"'{YEAR}' is used, but there is no service_life. Give one, or an input of that name."
        )
    if years is not None and years > LONGEST:
        raise InputError(f"service_life is in years, and may be at most {LONGEST:,}, not {years:,}.")
    if years is not None and YEAR in inputs:
        raise InputError(f"inputs.{YEAR}: with a service_life, this name counts its years. Choose another.")
    dated = years is not None and (read or signature.takes_any)
    taken = (*inputs, *[YEAR] * dated) if signature.takes_any else signature.names
    return Timeline(years, yearly, read_observations(observations), needs, taken, dated)


def _check_survived(timeline: Timeline, observation: Observation) -> None:
    for name in observation.names:
        others = set(observation.names) - {name}
        if name not in timeline.behind(timeline.taken, others):
            raise InputError(
                f"the model does not depend on '{name}'{' once the others are given' * bool(others)}. "
                "Give the inputs that carry the load."
            )


def _check_measured(timeline: Timeline, observation: Measured, setup: Inputs, domain: Domain) -> None:
    behind, along = timeline.behind_observation(observation), by_section(setup)
    if timeline.life and YEAR in behind:
        raise InputError(f"it depends on '{YEAR}'. Write the year of the measurement as a number in it.")
    if behind.isdisjoint(setup.space.sources):
        raise InputError("it depends on no random input, so it can tell nothing.")
    if observation.y is None and behind & along:
        raise InputError(
            f"'{min(behind & along)}' varies along the structure. Say where it was measured, as in y = 12.0."
        )
    if observation.y is not None and not 0 <= observation.y <= (domain.length or -1):
        raise InputError(f"y = {observation.y:g} is not within the domain's length.")


def by_section(setup: Inputs) -> set[str]:
    """The inputs that differ from section to section."""
    sources, mixing = setup.space.sources, setup.space.mixing
    names = {name for name in sources if any("y" in sources[other].thetas for other, _ in mixing[name])}
    names |= setup.coordinates & {"y"}
    for name, given in setup.given.items():
        if (formula := formula_of(given)) and names.intersection(formula.names):
            names.add(name)
    return names if setup.sections > 1 else set()


def check_timeline(
    timeline: Timeline, setup: Inputs, rhos: Mapping[tuple[str, str], float], domain: Domain
) -> None:
    inputs = {**setup.signature.defaults, **setup.given}
    for (a, b), rho in rhos.items():
        if rho and (a in timeline.yearly) != (b in timeline.yearly):
            raise InputError(
                f"correlations between {a!r} and {b!r}: one is yearly, so it is drawn afresh, and the other "
                "stays. Make both yearly, or derive the one from the other and a yearly factor."
            )
    for observation in timeline.observations:
        with located(observation.key):
            for name in observation.names:
                if name not in inputs and not (name == YEAR and timeline.life):
                    raise InputError(f"'{name}' is no input. {suggest(name, inputs)}")
                if isinstance(inputs.get(name, 0), str | bool | None):
                    raise InputError(f"'{name}' is not a number.")
            if isinstance(observation, Measured):
                _check_measured(timeline, observation, setup, domain)
            else:
                _check_survived(timeline, observation)


def steps_in_time(setup: Inputs, timeline: Timeline) -> str:
    """A doubt for the methods that cannot afford to look into every year, if an expression tests the year."""
    timed = timeline.following([YEAR]) if timeline.dated and timeline.years > 1 else set()
    for place, formula in formulas(setup.given, setup.model):
        for _, operands in formula.operations(COMPARISONS) if timed else ():
            if any(timed.intersection(own.names) for own in operands):
                return f"{place} steps with the {YEAR}, and with so few calls a few bad years may be missed."
    return ""
