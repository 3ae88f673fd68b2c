"""One run of a solver, and the inputs of many as columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from georel.contract import Array

Columns = Mapping[str, Array]
"""A solver's inputs, each as (reading, sample). A number has one reading, and a field several.

An input that is text has a column of ones, named "input/text", which is missing where the text is another.
"""


@dataclass(frozen=True, eq=False)
class Run:
    """`outputs` are NaN where it failed, and absent where they are still to do. `name` is for messages."""

    name: str
    inputs: Columns
    outputs: Mapping[str, float]

    @property
    def key(self) -> tuple[Any, ...]:
        """The same for runs with the same inputs."""
        return tuple((name, (own + 0.0).tobytes()) for name, own in sorted(self.inputs.items()))


def count_of(columns: Columns) -> int:
    return max((own.shape[1] for own in columns.values()), default=1)


def joined(parts: Sequence[Columns]) -> dict[str, Array]:
    """One after the other. A number stands for a uniform field."""
    found, counts = {}, list(map(count_of, parts))
    for name in dict.fromkeys(name for part in parts for name in part):
        blocks = [part.get(name, np.zeros((1, 1))) for part in parts]
        size = max(map(len, blocks))
        found[name] = np.hstack([np.broadcast_to(b, (size, n)) for b, n in zip(blocks, counts, strict=True)])
    return found


def taken(columns: Columns, picks: Any) -> dict[str, Array]:
    """Some of the samples. A column of one value serves them all."""
    return {name: own.take(np.atleast_1d(picks), axis=1, mode="clip") for name, own in columns.items()}


def described(point: Columns) -> str:
    """One sample's inputs."""
    parts = (
        name.replace("/", " = ", 1)
        if "/" in name
        else f"{name} {'averaging' if len(own) > 1 else '='} {own.mean():.4g}"
        for name, own in point.items()
        if "/" not in name or own.any()
    )
    return ", ".join(parts)
