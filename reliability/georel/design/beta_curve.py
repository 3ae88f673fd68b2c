"""β against the value of a design, from samples of it that are taken only where it is needed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from georel.status import FARTHEST

_STEP, _REACH = 0.3, 0.5
"""β is sampled this far to each side of a design, unless it is known within the second."""
_MOST = 5


@dataclass(frozen=True)
class Scale:
    """The positions on which β and the checks are nearly straight: the logarithms of positive values."""

    low: float
    high: float

    def position(self, value: Any) -> Any:
        return np.log(value) if self.low > 0 else value

    @property
    def span(self) -> float:
        return float(self.position(self.high) - self.position(self.low))

    def moved(self, value: float, by: float) -> float:
        """No further than the ends."""
        return float(np.clip(value * np.exp(by) if self.low > 0 else value + by, self.low, self.high))


@dataclass(frozen=True)
class BetaCurve:
    """`points` are rows of a value and its β. `guess` stands in for a slope that they do not show."""

    scale: Scale
    points: list[list[float]]
    guess: float

    def at(self, value: float) -> tuple[float, float]:
        """β and its slope against the position. It is straight beyond the points."""
        if len(self.points) < 2:
            return self.points[0][1] if self.points else np.nan, self.guess
        values, betas = np.array(sorted(self.points)).T
        places, place = self.scale.position(values), self.scale.position(value)
        cell = int(np.clip(np.searchsorted(places, place), 1, len(places) - 1))
        slope = float((betas[cell] - betas[cell - 1]) / (places[cell] - places[cell - 1]))
        if np.abs(betas[cell - 1 : cell + 1]).max() >= FARTHEST:  # β was clipped, so it is steeper still
            return float(np.interp(place, places, betas)), max(self.guess, slope, key=abs)
        curve = scipy.interpolate.PchipInterpolator(places, betas)
        if places[0] <= place <= places[-1] and curve(place, 1) != 0:
            return float(curve(place)), float(curve(place, 1))
        return float(betas[cell] + slope * (place - places[cell])), slope

    def _wanted(self, value: float) -> float | None:
        """Points that are close together would give a noisy slope, so none is wanted beside another."""
        scale, known = self.scale, np.array([own for own, _ in self.points])
        unit = min(1 / max(abs(self.at(value)[1]), 1e-12), scale.span / 2)
        gaps = (scale.position(known) - scale.position(value)) / unit
        sides = [side for side in (1, -1) if not ((side * gaps >= 0) & (side * gaps < _REACH)).any()]
        places = [scale.moved(value, side * _STEP * unit) for side in sides]
        if len(known) == 1:
            places += [scale.moved(known[0], side * _STEP * unit) for side in (1, -1)]
        for place in places:
            if not (np.abs(scale.position(known) - scale.position(place)) < _STEP * unit / 2).any():
                return place
        return None

    def sample_about(self, value: float, beta_at: Callable[[float], float]) -> None:
        """Add points until there is one on each side, or as far as the range goes."""
        for _ in range(_MOST):
            if (place := self._wanted(value)) is None:
                return
            self.points.append([place, beta_at(place)])
