"""How a number is written into a program's input, by whatever way a template turns it into text."""

import math
from collections.abc import Iterator, ValuesView
from typing import Any

_WIDTH = 20
"""Fortran programs such as CalculiX read no more characters of a number than this, and drop the rest."""


class Number(float):
    """As text, it has as many of its digits as fit. A format that asks for others gets those."""

    def __repr__(self) -> str:
        shorter = (repr(float(f"{self:.{digits}g}")) for digits in (17, 16, 15, 14, 13))
        return next(text for text in shorter if len(text) <= _WIDTH)


def writable(value: Any) -> Any:
    """With each float in it a `Number`. NaN or infinity leaves no input file to write."""
    if isinstance(value, float):
        if not math.isfinite(value):
            raise ArithmeticError(f"a value in it is {value}")
        return value if isinstance(value, Number) else Number(value)
    if isinstance(value, complex):
        raise ArithmeticError("a value in it is the root of a negative number")
    if isinstance(value, dict):
        return {key: writable(item) for key, item in value.items()}
    if type(value) is tuple:
        return tuple(map(writable, value))
    if isinstance(value, list | Iterator | ValuesView):
        return list(map(writable, value))
    return value
