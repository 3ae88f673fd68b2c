"""From the settings that a user wrote to a cross-section, in which any number may be the name of an input."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from difflib import get_close_matches
from numbers import Real
from typing import Any, cast

import numpy as np

from georel.contract import Quantity
from softground import cross_section as cs
from softground.method_of_slices.solver import METHODS

MOST_POINTS, MOST_POINTS_IN_ALL, MOST_STRATA, MOST_LOADS = 300, 1000, 40, 40
MOST_RESOLUTION = 4
SHAPES = ("any", "circle")
_LARGEST = 1e7

_Key = tuple[Any, Quantity]
"""What it holds, as a method of `_Reader` or a table's class or a list of one, and what it means."""


def _key(kind: Any, unit: str, description: str, **limits: Any) -> _Key:
    return kind, Quantity(unit, description, **limits)


_DATUM = _key("line", "m", "level or line at which z is 0; needed if anything varies with z")
KEYS: dict[type, dict[str, _Key]] = {
    cs.CrossSection: {
        "surface": _key("points", "m", "the ground, as points of x and elevation"),
        "base": _key("line", "m", "level or line of firm ground"),
        "strata": _key([cs.Stratum], "", "from the top down"),
        "datum": _DATUM,
        "phreatic_line": _key("line", "m", "level or line below which pore pressure is hydrostatic"),
        "water_level": _key("line", "m", "level or line of free water"),
        "water_unit_weight": _key("number", "kN/m³", "unit weight of the water", at_least=0),
        "surcharges": _key([cs.Surcharge], "", "vertical loads on the ground"),
        "seismic_coefficient": _key("number", "-", "horizontal acceleration over g", at_least=0, at_most=1),
        "tension_crack": _key(cs.TensionCrack, "", "it ends a slip where that becomes so deep"),
        "reinforcement": _key([cs.Reinforcement], "", "level sheets that pull where a slip cuts them"),
        "method": _key("choice", "", "method of slices", choices=tuple(METHODS)),
        "shape": _key("choice", "", "of the slips that are searched", choices=SHAPES),
        "given_surface": _key(cs.GivenSurface, "", "one slip to check, in place of a search"),
        "min_depth": _key("number", "m", "least depth of a slip below the ground", at_least=0),
        "entry": _key("pair", "m", "range of x for the upper end of a slip"),
        "exit": _key("pair", "m", "range of x for its lower end"),
        "resolution": _key("whole", "-", "fineness of a field's cells", at_least=1, at_most=MOST_RESOLUTION),
    },
    cs.Stratum: {
        "name": _key("text", "", "for drawings and messages"),
        "unit_weight": _key("soil", "kN/m³", "total unit weight", above=0, at_most=100),
        "top": _key("line", "m", "level or line of the top"),
        "top_offset": _key("level", "m", "rise of the top"),
        "datum": _DATUM,
        "su": _key("soil", "kPa", "undrained shear strength", at_least=0),
        "su_gradient": _key("soil", "kPa/m", "gain in su with z"),
        "shansep": _key(cs.Shansep, "", "su from the effective stress"),
        "anisotropy": _key(cs.Anisotropy, "", "shares of the active strength"),
        "friction_angle": _key("soil", "°", "drained friction angle", at_least=0, at_most=70),
        "cohesion": _key("soil", "kPa", "drained cohesion", at_least=0),
        "ru": _key("soil", "-", "pore pressure over overburden", at_least=0, at_most=1),
        "placed": _key("number", "days", "day of placing new fill", at_least=0),
    },
    cs.Shansep: {
        "ratio": _key("soil", "-", "normally consolidated su over σ′v", above=0, at_most=2),
        "exponent": _key("soil", "-", "exponent of the OCR", at_least=0, at_most=1.5),
        "pop": _key("soil", "kPa", "preconsolidation stress less σ′v", at_least=0),
        "ocr": _key("soil", "-", "overconsolidation ratio", at_least=1),
    },
    cs.Anisotropy: {
        "direct": _key("soil", "-", "direct over active strength", above=0, at_most=3),
        "passive": _key("soil", "-", "passive over active strength", above=0, at_most=3),
    },
    cs.Surcharge: {
        "x": _key("pair", "m", "range of a surcharge"),
        "pressure": _key("level", "kPa", "surcharge", at_least=0),
    },
    cs.TensionCrack: {
        "depth": _key("number", "m", "depth of the tension crack", at_least=0),
        "water": _key("flag", "", "whether it is full of water"),
    },
    cs.Reinforcement: {
        "elevation": _key("number", "m", "elevation of reinforcement"),
        "x": _key("pair", "m", "range of reinforcement"),
        "force": _key("number", "kN/m", "force in reinforcement", at_least=0),
        "divided_by_fs": _key("flag", "", "whether it is a strength, or else lessens the driving force"),
    },
    cs.GivenSurface: {
        "centre": _key("pair", "m", "centre of the given circle"),
        "radius": _key("number", "m", "radius of the given circle", above=0),
        "points": _key("points", "m", "the given surface, as points of x and elevation"),
    },
}


@dataclass(frozen=True)
class Input:
    """A number that is given by its input's name."""

    name: str


def bound(part: Any, values: Mapping[str, Any]) -> Any:
    """Any part of a section, with these values in place of its inputs."""
    if isinstance(part, Input):
        return values[part.name]
    if isinstance(part, tuple):
        return tuple(own if type(own) is float else bound(own, values) for own in part)
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{key: bound(own, values) for key, own in vars(part).items()})
    return part


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) < 60 else f"{text[:56]} ..."


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _check_strength(where: str, given: Mapping[str, Any]) -> None:
    kinds = [key for key in ("su", "shansep", "friction_angle") if key in given]
    if len(kinds) != 1:
        found = f"has both {' and '.join(kinds)}" if kinds else "has no strength"
        raise ValueError(f"{where} {found}. Give su or shansep if it is undrained, or friction_angle if not.")
    belongs = {"cohesion": ["friction_angle"], "su_gradient": ["su"], "anisotropy": ["su", "shansep"]}
    for key, owners in (belongs | {"ru": ["friction_angle", "shansep"]}).items():
        if key in given and kinds[0] not in owners and (isinstance(given[key], str) or given[key] != 0):
            raise ValueError(
                f"{where}.{key} goes with {' or '.join(owners)}, and has no meaning with {kinds[0]}."
            )


def _check_combination(kind: type, where: str, given: Mapping[str, Any]) -> None:
    if kind is cs.Stratum:
        _check_strength(where, given)
    if kind is cs.Shansep and {"pop", "ocr"} <= given.keys():
        raise ValueError(f"{where}: give pop or ocr, not both.")
    if kind is cs.GivenSurface and given.keys() not in ({"centre", "radius"}, {"points"}):
        raise ValueError(f"{where}: give centre and radius, or else points.")


@dataclass
class Settings:
    """A `section` that holds `Input`s, what each of the `inputs` means, and by name the kinds of its places.

    A "soil" may vary in any direction, a "level" along x and y, and a "number" along y alone.
    """

    section: cs.CrossSection = field(init=False)
    inputs: dict[str, Quantity] = field(default_factory=dict)
    kinds: dict[str, set[str]] = field(default_factory=dict)
    _points: int = 0
    _stratum: str = ""

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "Settings":
        """A ValueError names what is wrong."""
        self = cls()
        self.section = self._table(cs.CrossSection, "model", given)
        names = [own.name for own in self.section.strata]
        for number, own in enumerate(self.section.strata, 1):
            where = f"model.strata[{number}]"
            if names.index(own.name) < number - 1:
                raise ValueError(f"{where}: two strata are named '{own.name}'. Rename one.")
            if number > 1 and own.top is None:
                raise ValueError(
                    f"{where}.top is missing. Every stratum but the first needs a level or a line."
                )
            if number == 1 and own.top is None and own.top_offset != 0:
                raise ValueError(f"{where}.top_offset: the first stratum reaches up to the surface.")
        if not names:
            raise ValueError("model.strata: give at least one, as [[model.strata]].")
        return self

    def _table(self, kind: type, where: str, given: object) -> Any:
        keys = KEYS[kind]
        if not isinstance(given, Mapping):
            raise ValueError(f"{where} must be a table of {', '.join(keys)}, not {_shown(given)}.")
        given = {key: value for key, value in given.items() if value is not None}
        for key in (str(key) for key in given if key not in keys):
            near = get_close_matches(key, keys, 1)
            hint = f"Did you mean '{near[0]}'?" if near else f"The keys are {', '.join(keys)}."
            if kind is cs.Stratum and key in KEYS[cs.CrossSection]:
                hint = "Move it above the first [[model.strata]]."
            raise ValueError(f"{where}.{key}: unknown key. {hint}")
        if kind is cs.Stratum:
            given.setdefault("name", f"stratum {where.partition('[')[2][:-1]}")
            self._stratum = f" of {given['name']}"
        for own in fields(kind):
            if own.default is MISSING and own.name not in given:
                raise ValueError(f"{where}.{own.name} is missing. Add it: {keys[own.name][1].description}.")
        _check_combination(kind, where, given)
        found = kind(**{key: self._value(*keys[key], f"{where}.{key}", own) for key, own in given.items()})
        self._stratum = "" if kind is cs.Stratum else self._stratum
        return found

    def _value(self, kind: Any, meaning: Quantity, where: str, given: Any) -> Any:
        if isinstance(kind, type):
            return self._table(kind, where, given)
        if isinstance(kind, list):
            most = MOST_STRATA if kind[0] is cs.Stratum else MOST_LOADS
            if not _is_list(given):
                raise ValueError(f"{where} must be a list of tables: write [[{where}]], or [{{ ... }}].")
            if len(given) > most:
                raise ValueError(f"{where} has {len(given):,} entries, and the limit is {most}.")
            return tuple(self._table(kind[0], f"{where}[{i}]", own) for i, own in enumerate(given, 1))
        if kind == "points" or (kind == "line" and _is_list(given)):
            return self._line(meaning, where, given)
        if kind == "pair":
            return self._pair(meaning, where, given)
        plain: dict[str, tuple[Callable[[], bool], str]] = {
            "flag": (lambda: isinstance(given, bool), "true or false"),
            "text": (lambda: isinstance(given, str) and 0 < len(given.strip()) <= 100, "a short text"),
            "choice": (lambda: str(given) in meaning.choices, f"one of {', '.join(meaning.choices)}"),
            "whole": (
                lambda: type(given) is int and 1 <= given <= MOST_RESOLUTION,
                "a whole number from 1 to 4",
            ),
        }
        if kind not in plain:
            return self._number("level" if kind == "line" else kind, meaning, where, given)
        if not plain[kind][0]():
            raise ValueError(f"{where} must be {plain[kind][1]}, not {_shown(given)}.")
        return given

    def _number(self, kind: str, meaning: Quantity, where: str, given: object) -> float | Input:
        if isinstance(given, str) and given.strip():
            if given.strip().lstrip("+-").replace(".", "").replace(",", "").isdigit():
                raise ValueError(f"{where} is the text '{given}'. Write a number with a point and no quotes.")
            description = meaning.description.partition(";")[0] + self._stratum
            self.inputs.setdefault(given, replace(meaning, description=description))
            self.kinds.setdefault(given, set()).add(kind)
            return Input(given)
        if isinstance(given, bool) or not isinstance(given, Real):
            hint = " Give a distribution or a field under [inputs], and its name here." * (
                not _is_list(given)
            )
            raise ValueError(f"{where} must be a number or the name of an input, not {_shown(given)}.{hint}")
        if not -_LARGEST <= cast(float, given) <= _LARGEST:
            raise ValueError(f"{where} must lie within ±{_LARGEST:g}, not {_shown(given)}.")
        if broken := meaning.broken_by(value := float(given)):
            raise ValueError(f"{where} must be {broken}, not {value:g}.")
        return value

    def _pair(self, meaning: Quantity, where: str, given: Any) -> tuple[Any, ...]:
        if not _is_list(given) or len(given) != 2:
            raise ValueError(f"{where} must be two numbers, as in [0.0, 5.0], not {_shown(given)}.")
        return tuple(self._number("number", meaning, where, own) for own in given)

    def _line(self, meaning: Quantity, where: str, given: Any) -> Sequence[Any]:
        if not _is_list(given) or len(given) < 2 or not all(map(_is_list, given)):
            raise ValueError(
                f"{where} must be two points or more, as in [[0, 5], [10, 0]], not {_shown(given)}."
            )
        self._points += len(given)
        if len(given) > MOST_POINTS or self._points > MOST_POINTS_IN_ALL:
            raise ValueError(
                f"{where} has {len(given):,} points. The limit is {MOST_POINTS} in a line, and "
                f"{MOST_POINTS_IN_ALL:,} in all. Leave out those that lie nearly in line."
            )
        meaning = replace(meaning, description=f"a coordinate of {where.rpartition('.')[2]}")
        points = tuple(self._pair(meaning, f"{where}[{i}]", own) for i, own in enumerate(given, 1))
        xs = [x for x, _ in points if isinstance(x, float)]
        return points[::-1] if len(set(xs)) > 1 and xs == sorted(xs, reverse=True) else points
