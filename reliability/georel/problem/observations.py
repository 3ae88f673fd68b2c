"""Evidence about the structure as it stands: a load that it survived, or a quantity that was measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from georel.errors import InputError, located
from georel.inputs.expressions import Expression, parse
from georel.validation import known_keys, number

MOST = 200
_MEASURED = ("measured", "value", "std")


@dataclass(frozen=True)
class Survived:
    """No limit state failed at any section, with the inputs in `values` at those values."""

    key: str
    values: Mapping[str, float]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.values)

    @property
    def words(self) -> str:
        return "survived " + (", ".join(f"{n} = {v:g}" for n, v in self.values.items()) or "as it stands")


@dataclass(frozen=True)
class Measured:
    """`formula` plus a normal error of `std` was `value`, in the section that holds `y`."""

    key: str
    formula: Expression
    value: float
    std: float
    y: float | None

    @property
    def names(self) -> tuple[str, ...]:
        return self.formula.names

    @property
    def words(self) -> str:
        where = "" if self.y is None else f" at y = {self.y:g}"
        return f"measured {' '.join(self.formula.text.split())} = {self.value:g} ± {self.std:g}{where}"


Observation = Survived | Measured


def _observation(key: str, table: Any) -> Observation:
    if not isinstance(table, Mapping) or ("survived" in table) == ("measured" in table):
        raise InputError("give either survived, or measured with its value and std.")
    known_keys(table, ("survived",) if "survived" in table else (*_MEASURED, "y"))
    if "survived" in table:
        if not isinstance(values := table["survived"], Mapping):
            raise InputError(f"survived must be a table of inputs, as in {{ load = 250.0 }}, not {values!r}.")
        return Survived(key, {str(name): number(f"survived.{name}", v) for name, v in values.items()})
    for name in _MEASURED:
        if name not in table:
            raise InputError(f"a measurement needs '{name}'. Add it.")
    if (std := number("std", table["std"])) <= 0:
        raise InputError(f"std is the measurement's error, and must be positive, not {std:g}.")
    y = number("y", table["y"]) if "y" in table else None
    return Measured(key, parse(table["measured"]), number("value", table["value"]), std, y)


def read_observations(tables: object) -> tuple[Observation, ...]:
    if not isinstance(tables, Sequence) or isinstance(tables, str):
        raise InputError('observations must be a list of tables, as in [{"survived": {"load": 250.0}}].')
    if len(tables) > MOST:
        raise InputError(
            f"observations: there are {len(tables):,}, and the limit is {MOST}. "
            "Condition a field on many readings through its data instead."
        )
    found = []
    for count, table in enumerate(tables, 1):
        with located(f"observations[{count}]"):
            found.append(_observation(f"observations[{count}]", table))
    return tuple(found)
