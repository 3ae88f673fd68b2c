"""Slip circles by thin upright slices and a general optimiser. It shares no code with the models.

Water is a pressure on the surface and in the pores of the fill here, where the models use buoyancy.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import differential_evolution

WATER = 10.1


@dataclass(frozen=True)
class Slope:
    """x runs out from the toe and y up from it. With a `crest`, all above y = 0 is fill."""

    height: float
    ratio: float
    base: float
    su: Callable
    weight: Callable | float = 20.0
    crest: float | None = None
    friction: float = 0.0
    cohesion: float = 0.0
    water: float = 0.0
    surcharge: float = 0.0

    def surface(self, x):
        y = np.clip(-x / self.ratio, 0, self.height)
        far = np.inf if self.crest is None else (x + self.crest) / self.ratio + 2 * self.height
        return np.clip(far, 0, y)

    def overburden(self, y):
        """The weight of a column from the base up to y."""
        levels = np.linspace(-self.base, self.height, 4001)
        middles = (levels[1:] + levels[:-1]) / 2
        weights = self.weight(middles) if callable(self.weight) else self.weight + 0 * middles
        return np.interp(y, levels, np.append(0, np.cumsum(weights * np.diff(levels))))

    def factor(self, left, right, sag, slices=400, rows=None):
        """Bishop's F of the circles between two places on the surface, or 99 where one is impossible.

        With `rows`, it gives what `balance` describes instead.
        """
        y_left, y_right = self.surface(left), self.surface(right)
        tilt, chord = np.arctan2(y_left - y_right, right - left), np.hypot(y_left - y_right, right - left)
        half = sag * (np.pi / 2 - np.abs(tilt))
        radius = chord / 2 / np.sin(half)
        xc, yc = right - radius * np.sin(half - tilt), y_right + radius * np.cos(half - tilt)
        edges = np.linspace(-half - tilt, half - tilt, slices + 1)
        angle, width = (edges[1:] + edges[:-1]) / 2, radius * np.diff(np.sin(edges), axis=0)
        x, y = xc + radius * np.sin(angle), yc - radius * np.cos(angle)
        top, run = self.surface(x), self.ratio * self.height
        rim = np.clip(xc + radius * np.sin(edges), -np.inf if self.crest is None else -run - self.crest, -run)
        load = (self.overburden(top) - self.overburden(y)) * width + self.surcharge * np.diff(rim, axis=0)
        ponded = WATER * np.maximum(self.water - top, 0)
        load = load + ponded * width
        rise = np.diff(self.surface(xc + radius * np.sin(edges)), axis=0)
        driving = (load * (xc - x) + ponded * rise * (yc - top)).sum(axis=0) / radius
        fill = (y > 0) & (self.crest is not None)
        tan = fill * np.tan(np.radians(self.friction))
        shear = np.where(fill, self.cohesion, self.su(x, y)) * width
        shear = shear + (load - WATER * np.maximum(self.water - y, 0) * width) * tan
        if rows is not None:
            divisor = np.maximum(np.cos(angle) - np.sin(angle) * tan, 0.2 * np.cos(angle))
            lengths = np.zeros((len(rows) - 1, len(left)))
            cell = np.searchsorted(rows[1:-1], y), np.arange(len(left))
            np.add.at(lengths, cell, ~fill * width / divisor)
            return lengths, driving - (fill * shear / divisor).sum(axis=0)
        factor = np.full(np.shape(left), 1.5)
        for _ in range(40 if self.friction else 1):
            divisor = np.maximum(np.cos(angle) - np.sin(angle) * tan / factor, 0.2 * np.cos(angle))
            factor = np.clip((shear / divisor).sum(axis=0) / np.maximum(driving, 1e-9), 1e-3, 99)
        deep = y.min(axis=0) < self.height * (0.8 if self.crest is None else 0.5)
        deep &= driving > 1e-6
        return np.where((y <= top + 1e-9).all(axis=0) & (y.min(axis=0) >= -self.base) & deep, factor, 99.0)

    def least(self, slices=400):
        size, run, best = self.height + self.base, self.ratio * self.height, []
        entries = (-run - 3 * size - run, -run / 8)
        for exits in ((-0.8 * run, 0.0), (0.0, 3 * size)):
            found = differential_evolution(
                lambda p: np.where(
                    p[1] > p[0] + 0.1, self.factor(p[0], np.maximum(p[1], p[0] + 0.1), p[2], slices), 99
                ),
                [entries, exits, (0.01, 1.0)],
                rng=1,
                popsize=12,
                maxiter=60,
                tol=2e-4,
                polish=False,
                vectorized=True,
                updating="deferred",
            )
            best.append(found.fun)
        return min(best)

    def touching(self, levels, count=15):
        """`left`, `right` and `sag` of a lattice of circles whose lowest points lie at these levels."""
        run, shares = self.ratio * self.height, np.linspace(0, 1, count)
        level, along, size = (own.ravel() for own in np.meshgrid(levels, shares, shares))
        depth, face = self.height - level, run - self.ratio * np.maximum(level, 0)
        xc, radius = face * (0.15 + 0.8 * along) - run, depth * (1.001 + (0.6 + self.ratio) * size**1.5)
        ends = []
        for side in (-1, 1):  # bisect for the angle at which the arc meets the surface
            low, high = 0 * xc, np.pi / 2 + 0 * xc
            for _ in range(40):
                angle = (low + high) / 2
                under = level + radius * (1 - np.cos(angle)) < self.surface(
                    xc + side * radius * np.sin(angle)
                )
                low, high = np.where(under, angle, low), np.where(under, high, angle)
            ends.append(low)
        sag = (ends[0] + ends[1]) / (np.pi - np.abs(ends[0] - ends[1]))
        return xc - radius * np.sin(ends[0]), xc + radius * np.sin(ends[1]), sag

    def least_touching(self, levels, slices=600):
        return min(self.factor(*self.touching([level + 1e-9]), slices).min() for level in levels)

    def balance(self, circles, rows, slices=1500):
        """At F = 1: each circle's length of clay between the rising levels `rows`, and the force it needs."""
        lengths, needed = self.factor(*circles, slices, rows)
        return lengths[:, needed > 0], needed[needed > 0]
