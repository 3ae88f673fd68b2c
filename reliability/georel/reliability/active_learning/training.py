"""The processes that are fitted to one limit state's calls, and how well they have predicted new ones."""

from dataclasses import dataclass, field

import numpy as np

from georel.contract import Array
from georel.reliability.active_learning.classifier import Classifier
from georel.reliability.active_learning.features import Features
from georel.reliability.active_learning.gaussian_process import GaussianProcess
from georel.reliability.active_learning.prediction import Surrogate

RECENT = 12
_SURPRISE = 3.0
_SLIGHT = 0.03
"""An error under this share of the margins' spread is no surprise, however sure the forecast was."""
_INFLATION = 4.0
_ENOUGH = 3
"""Valid margins that a process needs."""


@dataclass(frozen=True)
class Training:
    """`margin` learns from the calls that gave one. `validity` learns where calls give none, if any did.

    `errors` are the margin's errors at calls that it had not yet seen, in its own standard deviations.
    `surprises` marks those that also fell on the other side of the surface from a confident forecast.
    """

    margin: GaussianProcess | None = None
    validity: Classifier | None = None
    errors: Array = field(default_factory=lambda: np.empty(0))
    surprises: Array = field(default_factory=lambda: np.empty(0))

    @property
    def stray_invalid(self) -> int:
        return self.validity.stray if self.validity else 0

    @property
    def inflation(self) -> float:
        recent = np.minimum(np.abs(self.errors[-RECENT:]), 2 * _INFLATION)
        return float(np.clip(np.sqrt(np.mean(recent**2)), 1, _INFLATION)) if len(recent) else 1.0

    @property
    def recent_surprises(self) -> int:
        return int(self.surprises[-RECENT:].sum())

    def surrogates(self, survived: bool = False) -> list[Surrogate]:
        parts = ((self.margin, self.inflation), (self.validity, 1.0))
        return [Surrogate(process, inflation, survived) for process, inflation in parts if process]

    def after(self, features: Features, rows: Array, margins: Array, new: int, tested: bool) -> "Training":
        """With the last `new` of these calls learnt. They count as a test of the forecast if `tested`."""
        valid, errors, surprises = margins > -np.inf, self.errors, self.surprises
        sizes = np.abs(margins[np.isfinite(margins)])
        margins = np.minimum(margins, min(sizes.max(initial=0.0), 1e150) or 1.0).clip(-1e150)
        fresh = valid & (np.arange(len(margins)) >= len(margins) - new)
        if self.margin and tested and fresh.any():
            mean, deviation = self.margin.predict(rows[:, fresh])
            found = self.margin.warp(margins[fresh])
            allowed = np.maximum(_SURPRISE * self.inflation * deviation, _SLIGHT)
            crossed = ((found > 0) != (mean > 0)) & (np.abs(found - mean) > allowed)
            errors, surprises = np.append(errors, (found - mean) / deviation), np.append(surprises, crossed)
        # A search from the last settings can stay in a poor optimum, so now and then one starts anew.
        afresh = int(4 * np.log(len(margins))) > int(4 * np.log(max(len(margins) - new, 1)))
        margin = validity = None
        if valid.sum() >= _ENOUGH:
            margin = GaussianProcess.fit(features, rows[:, valid], margins[valid], self.margin, afresh)
        if not valid.all():
            validity = Classifier.of(features, rows, valid, margin, self.validity, afresh)
        return Training(margin, validity, errors, surprises)
