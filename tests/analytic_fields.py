"""Fields with known values, for testing models without the engine."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from georel.contract import Extent, Field


def table(name):
    """The rows of a CSV file in tests/data, with numbers as floats and blanks as None."""
    with (Path(__file__).parent / "data" / name).open(encoding="utf-8") as file:
        return [
            {key: text if key == "test" else float(text) if text else None for key, text in row.items()}
            for row in csv.DictReader(file)
        ]


def _ends(span):
    return span if isinstance(span, tuple) else (0.0, 0.0) if span is None else (span, span)


@dataclass(frozen=True)
class Wavy(Field):
    """level + down·z + across·x + ripple·sin(wavenumber·z). It refuses reads outside `within`."""

    level: object
    down: float = 0.0
    across: float = 0.0
    ripple: float = 0.0
    wavenumber: float = 1.0
    within: Extent | None = None

    @property
    def axes(self):
        return frozenset("z" * bool(self.down or self.ripple) + "x" * bool(self.across))

    def at(self, z=None, x=None):
        return self.average(z, x)

    def average(self, z=None, x=None):
        (top, bottom), (left, right) = _ends(z), _ends(x)
        if self.within:
            assert np.min(top) >= 0 and np.max(bottom) <= self.within.depth, "read outside the depth"
            assert max(np.max(np.abs(left)), np.max(np.abs(right))) <= self.within.width / 2, "read outside"
        assert np.all(bottom >= top) and np.all(right >= left), "window upside down"
        middle = (top + bottom) / 2
        wave = np.sin(self.wavenumber * middle) * np.sinc(self.wavenumber * (bottom - top) / (2 * np.pi))
        return np.asarray(
            self.level + self.down * middle + self.across * (left + right) / 2 + self.ripple * wave
        )
