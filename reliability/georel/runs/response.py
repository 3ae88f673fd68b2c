"""One output of a solver, as a Gaussian process of its inputs, with an error that the runs bear out.

The process is that of active learning. It is fitted on linear and on logarithmic scales, and the likelier is
kept. Its error is then widened until it holds the leave-one-out errors,

    eᵢ = [K⁻¹ y]ᵢ / [K⁻¹]ᵢᵢ,    σᵢ² = 1 / [K⁻¹]ᵢᵢ    (Dubrule 1983; Rasmussen and Williams 2006, §5.4.2)

in all and near each run (after Le Gratiet and Cannamela 2015), and by Student's t, since its settings are
only estimates. Runs that a trend fits exactly say nothing of what lies far from them, so a small error that
grows with the distance from the runs is always added.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from georel.contract import Array
from georel.fields.space import generator
from georel.reliability.active_learning.classifier import Classifier
from georel.reliability.active_learning.features import Pooling
from georel.reliability.active_learning.gaussian_process import GaussianProcess, misfit_of, usual_settings
from georel.runs.levels import Levels, few_levels
from georel.runs.paths import PATHS, Paths
from georel.runs.run import Columns, count_of, taken
from georel.runs.scaling import Scaling, has_logarithm

DRAWS = 2 * PATHS
_WIDEN = 1.4
_FAR = 0.1
"""The least error far from every run, as a share of the output's spread."""
_FITTED = 250
"""The settings are fitted to at most this many runs. All of them are then used."""
_VALUES = 2**18


def _scores(key: str, count: int) -> Array:
    """A column of evenly spaced quantiles of a standard normal, in an order of its own for each key."""
    return np.asarray(ndtri((generator((0, "scores", key)).permutation(count)[:, None] + 0.5) / count))


def _process(scaling: Scaling, rows: Array, values: Array, warp: float) -> tuple[float, GaussianProcess]:
    """With minus the log of its likelihood. `warp` is where the search for that setting starts."""
    some = np.sort(generator((0, "fitted runs")).permutation(len(values))[:_FITTED])
    given = scaling.terms, rows[:, some], values[some]
    found = GaussianProcess.given(*given, usual_settings(scaling.terms.zones, warp=warp))
    for afresh in (True, False):
        found = GaussianProcess.fit(*given, found, afresh)
    settings = found.kernel.settings
    return misfit_of(*given, settings)[0], GaussianProcess.given(scaling.terms, rows, values, settings)


@dataclass(frozen=True, eq=False)
class Response:
    """`values` are those of the runs that gave one. `validity` is positive where a run gives one."""

    runs: Columns
    scaling: Scaling
    process: GaussianProcess
    values: Array
    validity: Classifier | None

    @classmethod
    def of(cls, runs: Columns, values: Array, pooling: Mapping[str, Pooling]) -> "Response":
        """A run that failed has NaN. At least one has not."""
        valid, fits = ~np.isnan(values), []
        largest = min(np.abs(values[np.isfinite(values)]).max(initial=0.0), 1e150) or 1.0
        good = values[valid].clip(-largest, largest)
        for logarithmic in dict.fromkeys([False, any(map(has_logarithm, runs.values()))]):
            rows = (scaling := Scaling.of(runs, pooling, logarithmic))(runs)
            rows = np.broadcast_to(rows, (len(rows), len(values)))
            fits.append(
                (*_process(scaling, rows[:, valid], good, -2.5 if logarithmic else 4.0), scaling, rows)
            )
        _, process, scaling, rows = min(fits, key=lambda fit: fit[0])
        validity = None if valid.all() else Classifier.of(scaling.terms, rows, valid, process, None, True)
        return cls(runs, scaling, process, good, validity)

    @property
    def constant(self) -> bool:
        return not np.ptp(self.values)

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each run's warped error when it is predicted from the others, and its standard deviation."""
        precision = (self.process.whiten**2).sum(axis=0)
        return self.process.pull / precision, precision**-0.5

    @cached_property
    def inflation(self) -> float:
        errors, deviations = self.left_out
        freedom = max(len(errors) - min(self.scaling.terms.zones, len(errors) // 2) - 1, 2)
        seen = max(float(np.sqrt(np.mean((errors / deviations) ** 2))), 1.0)
        return 0.0 if self.constant else _WIDEN * seen * float(stdtrit(freedom, 0.975) / ndtri(0.975))

    @property
    def cross_validated(self) -> Array:
        """Each run's prediction from the others, and the ends of its 95% interval."""
        (errors, deviations), warp = self.left_out, self.process.warp
        return warp.inverse(
            warp(self.values) - errors + np.outer([0, -1.96, 1.96], self.inflation * deviations)
        )

    def _factors(self, rows: Array) -> list[Array]:
        """On each of the `_parts`, by sample. Near runs that were badly predicted, the first is larger."""
        squares = np.divide(*self.left_out) ** 2
        weights = (self.process.kernel.distances(self.process.known, rows) ** 2 + 1e-12) ** -2
        nearby = squares @ weights / weights.sum(axis=0) / max(squares.mean(), 1.0)
        return [
            self.inflation * np.sqrt(np.maximum(nearby, 1)),
            np.full(len(nearby), _FAR * (not self.constant)),
        ]

    @cached_property
    def _parts(self) -> list[GaussianProcess]:
        """The processes whose errors add up to its own."""
        terms = self.scaling.terms
        own = usual_settings(
            terms.zones, curved=0.0, roughness=-np.log(2.0 * terms.zones), trend=-22.0, scatter=-16.0
        )
        far = GaussianProcess.given(terms, self.process.known, self.values, own)
        return [self.process, far]

    @cached_property
    def _paths(self) -> list[Paths]:
        rng = generator((0, "paths", self.values.tobytes().hex()))
        return [Paths.of(process, rng) for process in self._parts]

    @cached_property
    def _levels(self) -> list[Levels]:
        return list(few_levels(self.runs, lambda columns: self.process.mean(self.scaling(columns))))

    def _in_blocks(self, work: Callable[[Columns], Array], columns: Columns, width: int) -> Array:
        count, step = count_of(columns), max(_VALUES // (len(self.values) + width), 16)
        if count <= step:
            return work(columns)
        blocks = (np.arange(start, min(start + step, count)) for start in range(0, count, step))
        return np.concatenate([work(taken(columns, own)) for own in blocks], axis=-1)

    def _mean(self, columns: Columns) -> Array:
        found = self.process.warp.inverse(self.process.mean(rows := self.scaling(columns)))
        return np.where(self.validity.mean(rows) > 0, found, np.nan) if self.validity else found

    def mean(self, columns: Columns) -> Array:
        """NaN where a run is expected to fail."""
        return self._in_blocks(self._mean, columns, 0)

    def _draws(self, columns: Columns) -> Array:
        rows, errors = self.scaling(columns), np.zeros((PATHS, count_of(columns)))
        for factor, paths in zip(self._factors(rows), self._paths, strict=True):
            errors += factor * paths(rows)
        for own in (own for own in self._levels if own.name in columns):
            errors += _scores(own.name, PATHS) * own.deviation(columns)
        found = self.process.warp.inverse(
            self.process.mean(rows) + np.vstack([0 * errors[0], errors, -errors])
        )
        if self.validity:
            mean, deviation = self.validity.predict(rows)
            found[mean + np.vstack([0.0, _scores("", DRAWS)]) * deviation <= 0] = np.nan
        return found

    def draws(self, columns: Columns) -> Array:
        """As (draw, sample): the mean, and then functions that the runs cannot tell from it."""
        return self._in_blocks(self._draws, columns, 200)

    def covariances(self, columns: Columns) -> list[Array]:
        """Of its error between these samples, and of any doubt about which give a value."""
        rows = self.scaling(columns)
        pairs = zip(self._factors(rows), self._parts, strict=True)
        own = np.sum(
            [np.outer(factor, factor) * process.covariance(rows) for factor, process in pairs], axis=0
        )
        return [own] * (not self.constant) + ([self.validity.covariance(rows)] if self.validity else [])
