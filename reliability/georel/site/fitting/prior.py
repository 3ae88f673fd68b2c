"""What is believed of a soil's cov and θ before its readings are seen.

The ranges for soft clay follow ISSMGE TC304 (2021) for the cov and Cami et al. (2020) for θ, both cited after
open packages that quote them. Each θ is lognormal. So is the cov, but for a share of
one in twenty that is four times as wide, by which many readings overrule a prior that they contradict.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from georel.contract import Array
from georel.errors import InputError, located
from georel.site.options import bounded
from georel.validation import known_keys

_NORMAL, _HEAVY = 1.6449, 1.8067  # the 95% points
_VAGUE_COV = (0.01, 2.0)

Range = tuple[float, float]


@dataclass(frozen=True)
class LogScale:
    """A positive parameter that lies between `low` and `high` nine times in ten."""

    low: float
    high: float
    heavy: bool = False

    @property
    def points(self) -> tuple[float, float, float]:
        """At 5%, 50% and 95%."""
        return self.low, float(np.sqrt(self.low * self.high)), self.high

    @property
    def _spread(self) -> float:
        return max(float(np.log(self.high / self.low)) / 2 / (_HEAVY if self.heavy else _NORMAL), 1e-3)

    def logs(self, reach: float, count: int) -> Array:
        """Evenly spaced logarithms, to `reach` standard deviations on either side."""
        return np.asarray(np.log(self.points[1]) + self._spread * np.linspace(-reach, reach, count))

    def log_density(self, logs: Array) -> Array:
        """Of the parameter's logarithm, but for a constant."""
        squares = ((logs - np.log(self.points[1])) / self._spread) ** 2
        wide = np.log(1 / 19 / 4) - squares / 32 if self.heavy else -np.inf
        return np.asarray(np.logaddexp(-squares / 2, wide))


@dataclass(frozen=True)
class Prior:
    """90% ranges. The trend's prior is flat."""

    cov: Range = (0.1, 0.5)
    vertical: Range = (0.4, 5.0)
    horizontal: Range = (10.0, 100.0)


def prior_from(given: object, strength: bool) -> Prior:
    """From a user's `prior`. What is left out is soft clay's, but any cov goes if it is no `strength`."""
    prior = Prior() if strength else Prior(cov=_VAGUE_COV)
    if given is None:
        return prior
    with located("prior"):
        scales = given.get("scale_of_fluctuation", {}) if isinstance(given, Mapping) else None
        if not isinstance(given, Mapping) or not isinstance(scales, Mapping):
            form = "{ cov = [0.1, 0.5], scale_of_fluctuation = { z = [0.4, 5.0] } }"
            raise InputError(f"give 90% ranges, as in {form}, not {given!r}.")
        known_keys(given, ("cov", "scale_of_fluctuation"))
        known_keys(scales, ("z", "x", "y"))
        ranges = {axis: _range(f"scale_of_fluctuation.{axis}", own) for axis, own in scales.items()}
        if len(across := {ranges[axis] for axis in "xy" if axis in ranges}) > 1:
            raise InputError("one horizontal θ is fitted, so x and y take the same range.")
        return replace(
            prior,
            cov=_range("cov", given["cov"]) if "cov" in given else prior.cov,
            vertical=ranges.get("z", prior.vertical),
            horizontal=across.pop() if across else prior.horizontal,
        )


def _range(name: str, given: object) -> Range:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(f"{name} must be a 90% range, as in [0.1, 0.5], not {given!r}.")
    low = bounded(f"The low end of {name}", given[0], 1e-9, 1e6)
    if name == "cov" and low >= 1:
        raise InputError(f"cov is a ratio, and its range starts at {low:g}. 10% is 0.1.")
    return low, bounded(f"The high end of {name}", given[1], low, 1e9)
