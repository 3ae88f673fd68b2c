"""Checks on single arguments, shared by every public function."""

import math
from collections.abc import Collection, Iterable, Sequence
from numbers import Real

from georel.errors import InputError, suggest


def number(name: str, value: object) -> float:
    """`value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if isinstance(value, int) and value.bit_length() > 1023:
        raise InputError(f"{name} is too large for a number.")
    if not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}.")
    return float(value)


def positive(name: str, value: object) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be positive, not {result:g}.")
    return result


def fraction(name: str, value: object) -> float:
    """A number strictly between 0 and 1."""
    result = number(name, value)
    if not 0 < result < 1:
        hint = f" Did you mean {result / 100:g}?" if 1 < result < 100 else ""
        raise InputError(f"{name} must lie between 0 and 1, not {result:g}.{hint}")
    return result


def whole(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """A whole number. 1e6 counts as one."""
    result = number(name, value)
    if result != int(result) or result < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {result:g}.")
    if result > most:
        raise InputError(f"{name} may be at most {most:,.0f}, not {result:,.12g}.")
    return value if isinstance(value, int) else int(result)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def known_keys(keys: Iterable[object], known: Collection[str], where: str = "") -> None:
    for key in (str(key) for key in keys if key not in known):
        raise InputError(f"{where and f'{where}: '}unknown key '{key}'. {suggest(key, known)}")


def choice(name: str, value: object, known: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), known)}")
    return value
