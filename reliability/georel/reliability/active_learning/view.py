"""An event's random inputs, laid out as the surrogate takes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from georel.contract import Array
from georel.events.event import Event
from georel.fields.source import CONTRAST, FORMS, POINTS
from georel.inputs.distribution import Distribution
from georel.inputs.kinds import RandomField
from georel.reliability.mixture import Mixture

YEARS, DESIGNS = "/year", "/design"
"""The names of the settings, which no input can have."""


@dataclass(frozen=True, eq=False)
class View:
    """Independent standard normals for the event's coordinates in one year, and then for its `settings`.

    A setting, such as the year, takes each of its values with the same chance. With measurements, the
    coordinates are those of the density `measured` that they leave. If that has several peaks, one more
    coordinate chooses between them.
    """

    event: Event
    settings: Mapping[str, Array]
    measured: Mixture | None = None

    @property
    def dimension(self) -> int:
        several = self.measured is not None and len(self.measured.components) > 1
        return self.event.one_year.dimension + len(self.settings) + several

    @property
    def sections(self) -> int:
        return self.event.sections

    @cached_property
    def _medians(self) -> Mapping[str, Array]:
        return self.event.one_year.normals(np.zeros((self.dimension, 1)))

    @cached_property
    def _names(self) -> list[str]:
        names = list(self.event.one_year.sources)
        return [name for name in names if name.partition("/")[0] in self.event.inputs.used] or names

    def points(self, v: Array) -> Array:
        """In the event's own space."""
        u = v[: self.event.one_year.dimension]
        if self.measured is None:
            return u
        peaks = self.measured.components
        chosen = np.searchsorted(np.cumsum([peak.weight for peak in peaks[:-1]]), ndtr(v[-1]))
        return np.asarray(np.choose(chosen, [peak.mean[:, None] + peak.shaped(u) for peak in peaks]))

    def levels(self, v: Array) -> dict[str, NDArray[np.intp]]:
        """Which of its values each setting has."""
        pairs = zip(self.settings.items(), v[self.event.one_year.dimension :], strict=False)
        return {name: np.minimum(ndtr(z) * len(v), len(v) - 1).astype(np.intp) for (name, v), z in pairs}

    def pinned(self, name: str, level: int) -> dict[int, float]:
        """The coordinate of a setting, and the value at which it gives this level."""
        row = self.event.one_year.dimension + list(self.settings).index(name)
        return {row: float(ndtri((level + 0.5) / len(self.settings[name])))}

    def normals(self, v: Array) -> dict[str, Array]:
        """Each input and setting as (point, section, sample)."""
        settings = {name: self.settings[name][level] for name, level in self.levels(v).items()}
        return self.arranged(self.event.one_year.normals(self.points(v)), settings, v.shape[1])

    def arranged(
        self, normals: Mapping[str, Array], settings: Mapping[str, Array | float], count: int
    ) -> dict[str, Array]:
        """The same from the inputs' normals. An observation with no draw of its own has the year's."""
        found = {}
        for name in self._names:
            own = name if name in normals else name.partition("/")[0]
            forms = (normals[own + form] for form in FORMS if own + form in normals)
            parts = [form.reshape(-1, *form.shape[2:]) for form in forms]
            found[name] = np.concatenate(parts) if len(parts) > 1 else parts[0]
        for name, values in self.settings.items():
            score = (settings.get(name, values[0]) - values.mean()) / values.std()
            found[name] = np.broadcast_to(score, (1, 1, count))
        return found

    def values(self, name: str, normals: Array) -> Array:
        """One input's normals in its own unit."""
        given = self.event.inputs.given.get(name.partition("/")[0])
        with np.errstate(all="ignore"):
            if isinstance(given, RandomField):
                return given.marginal.from_normal(normals, given.mean_at(self._depths(name)[:, None, None]))
            return given.from_normal(normals) if isinstance(given, Distribution) else normals

    def _depths(self, name: str) -> Array:
        (across, down), grid = self._medians[name].shape[:2], self.event.inputs.grid
        nodes = np.tile(grid["z"] if down > 1 else np.median(grid["z"], keepdims=True), across)
        depths = np.append(nodes, grid.points[: len(self._medians.get(name + POINTS, ())), 1])
        return np.tile(depths, 1 + (name + CONTRAST in self._medians))
