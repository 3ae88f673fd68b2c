"""A code's format: which factors act on what, in each of its combinations, and which of them are free.

resistance_factor × R(X_k / γ_M) ≥ E(γ_F ψ F_k)    (after EN 1990)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from georel.contract import Array
from georel.design.load_combinations import MOST_LOADS
from georel.errors import InputError, located
from georel.inputs.expressions import Expression, parse
from georel.problem.realisation import Inputs
from georel.validation import known_keys, number

RESISTANCE, MULTIPLY, DIVIDE, PSI = "resistance_factor", "multiply", "divide", "combination_factors"
_KINDS = (MULTIPLY, DIVIDE, RESISTANCE, PSI)
_MOST_POINTS = _MOST_COMBINATIONS = 12
_MOST_FACTORS, _MOST_FREE, _LARGEST = 200, 30, 1e6
Factor = float | Sequence[float] | Mapping[str, Any] | str


def _listed(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _amount(name: str, value: Any, kind: str) -> float | list[float]:
    """A number that is held, or a range that is solved for."""
    ends = [number(name, end) for end in (value if _listed(value) else [value])]
    if _listed(value) and (len(ends) != 2 or ends[0] >= ends[1]):
        raise InputError(f"{name} must be a number, or two rising ones as in [1.0, 2.5], not {value!r:.80}.")
    if ends[0] < 0 or (ends[0] < 1 / _LARGEST and kind in (DIVIDE, RESISTANCE)):
        raise InputError(f"{name} must be positive, not {ends[0]:g}.")
    if ends[-1] > (most := 1 if kind == PSI else _LARGEST):
        raise InputError(f"{name} may be at most {most:,.0f}, not {ends[-1]:g}.")
    return ends if _listed(value) else ends[0]


def checked_factor(name: str, value: Any, kind: str = RESISTANCE) -> Factor:
    """One amount, or a table of them `at` some values of the expression `against`."""
    if not isinstance(value, Mapping):
        return _amount(name, value, kind)
    with located(name):
        known_keys(value, keys := ("against", "at", "values"))
        against, at, values = (value.get(key) for key in keys)
        if not (against and _listed(at) and _listed(values)):
            raise InputError(
                'write it as { against = "depth / width", at = [0, 2], values = [0.6, [0.2, 0.6]] }.'
            )
        assert at is not None and values is not None
        if not 2 <= len(at) == len(values) <= _MOST_POINTS:
            raise InputError(f"at and values must have the same length, from 2 to {_MOST_POINTS}.")
        if (np.diff(at := [number("at", own) for own in at]) <= 0).any():
            raise InputError("at must rise.")
        return {
            "against": parse(against).text,
            "at": at,
            "values": [_amount("values", v, kind) for v in values],
        }


def checked_factors(name: str, table: object) -> dict[str, Factor]:
    """By input. `name` ends in their kind. One input may name another, to share its factor."""
    kind = name.rpartition(".")[2]
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table of inputs and their factors, as in {{ su = 1.4 }}.")
    if len(table) > (most := MOST_LOADS if kind == PSI else _MOST_FACTORS):
        raise InputError(f"{name} may hold at most {most} inputs, not {len(table):,}.")
    found: dict[str, Factor] = {}
    for key, value in table.items():
        if not key:
            raise InputError(f"{name} has a factor with no input's name.")
        if isinstance(value, str) and isinstance(table.get(value, ""), str):
            raise InputError(
                f"{name}.{key} must be a number, a range or another input in that table, not '{value}'."
            )
        found[str(key)] = value if isinstance(value, str) else checked_factor(f"{name}.{key}", value, kind)
    return found


def checked_combinations(name: str, given: object) -> dict[str, dict[str, Any]]:
    tables = given if isinstance(given, Mapping) else {}
    if not 0 < len(tables) <= _MOST_COMBINATIONS or not all(
        isinstance(own, Mapping) for own in tables.values()
    ):
        example = "{ C1 = { multiply = { dead = 1.35 } }, C2 = { divide = { su = 1.4 } } }"
        raise InputError(
            f"{name} must be up to {_MOST_COMBINATIONS} named tables of factors, as in {example}."
        )
    found: dict[str, dict[str, Any]] = {}
    for label, table in tables.items():
        known_keys(table, _KINDS, f"{name}.{label}")
        found[str(label)] = {
            kind: (checked_factor if kind == RESISTANCE else checked_factors)(f"{name}.{label}.{kind}", own)
            for kind, own in table.items()
        }
    return found


class Term(NamedTuple):
    """One entry of the format. Its amounts are the `rows` of the factors, one for each value in `at`."""

    kind: str
    input: str
    rows: list[int]
    against: Expression | None
    at: Sequence[float]

    def position(self, inputs: Inputs) -> float:
        """The nominal value of `against`."""
        assert self.against is not None
        bare = {name: inputs.nominal_numbers[name] for name in self.against.bare}
        if not np.isfinite(
            place := np.asarray(self.against({**inputs.signature.defaults, **inputs.nominal}, bare)).item()
        ):
            raise InputError(f"against = '{self.against.text}' is not a finite number.")
        return float(place)

    def value(self, factors: Array, inputs: Inputs) -> float:
        amounts = factors[self.rows]
        return float(np.interp(self.position(inputs), self.at, amounts) if self.against else amounts[0])


@dataclass(frozen=True)
class CodeFormat:
    """`bounds` is (factor, end), with equal ends for one that is held. A lone combination has no name."""

    names: list[str]
    bounds: Array
    combinations: Mapping[str, list[Term]]

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "CodeFormat":
        """A combination's own factors take the place of those that all of them share."""
        rows: dict[str, Any] = {}
        owners: dict[str, tuple[str, str, str]] = {}
        combinations, shared = {}, _entries({**options, RESISTANCE: options.get(RESISTANCE) or 1.0})
        for label, table in (options.get("combinations") or {"": {}}).items():
            own, terms = _entries(table), []
            for name, (kind, key, given) in (shared | own).items():
                scope, owner = label * (name in own), key
                if isinstance(given, str):
                    owner, name = given, _name(kind, given)
                    scope, given = label * (name in own), (shared | own)[name][2]
                curve: Any = given if isinstance(given, Mapping) else {"at": [], "values": [given]}
                name = f"{scope}.{name}" if scope else name
                names = [f"{name} at {at:.8g}" for at in curve["at"]] or [name]
                if any(
                    owners.setdefault(each, (scope, kind, owner)) != (scope, kind, owner) for each in names
                ):
                    raise InputError(
                        f"Two factors would be called '{name}'. Rename an input or a combination."
                    )
                rows |= dict(zip(names, curve["values"], strict=True))
                against = parse(curve["against"]) if curve["at"] else None
                terms.append(Term(kind, key, list(map(list(rows).index, names)), against, curve["at"]))
            combinations[label] = terms
        code = cls(list(rows), np.array([np.resize(own, 2) for own in rows.values()], float), combinations)
        if len(code.free) > _MOST_FREE:
            raise InputError(f"At most {_MOST_FREE} factors can be solved for, not {len(code.free)}.")
        return code

    @cached_property
    def free(self) -> list[int]:
        return [row for row, (low, high) in enumerate(self.bounds) if low < high]

    @cached_property
    def terms(self) -> list[Term]:
        return [term for terms in self.combinations.values() for term in terms]

    @cached_property
    def _offsets(self) -> Array:
        return np.asarray(self.bounds[self.free, 0] < 0.01, float)

    @cached_property
    def ends(self) -> Array:
        """Of the free factors' coordinates, as (end, factor): ln γ, or ln(1 + γ) if γ may be near 0."""
        return np.log(self.bounds[self.free].T + self._offsets)

    def factors(self, coordinates: Array) -> Array:
        """All of them, held and free."""
        factors = self.bounds[:, 0].copy()
        factors[self.free] = np.exp(coordinates) - self._offsets
        return factors


def _name(kind: str, key: str) -> str:
    return RESISTANCE if kind == RESISTANCE else f"psi_{key}" if kind == PSI else key


def _entries(table: Mapping[str, Any]) -> dict[str, tuple[str, str, Factor]]:
    """The kind, the input and the amount, by the factor's name."""
    found: dict[str, tuple[str, str, Factor]] = {}
    for kind in (kind for kind in _KINDS if table.get(kind) is not None):
        for key, given in ({"": table[kind]} if kind == RESISTANCE else table[kind]).items():
            if (name := _name(kind, key)) in found:
                raise InputError(f"'{name}' has two factors, in {found[name][0]} and in {kind}. Keep one.")
            found[name] = kind, key, given
    return found
