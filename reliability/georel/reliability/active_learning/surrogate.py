"""Gaussian processes in the place of a model, so that every method can run on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from georel.contract import Array
from georel.events.event import Event, surrogate
from georel.events.margins import Margins
from georel.problem.observations import Survived
from georel.problem.timeline import YEAR
from georel.reliability.active_learning.features import Features
from georel.reliability.active_learning.loop import Learning
from georel.reliability.active_learning.training import Training
from georel.reliability.active_learning.view import YEARS

_VALUES = 2**17


@dataclass(frozen=True, eq=False)
class _Learnt(Margins):
    """Each margin is the mean of its process, which is zero where the model's is. It is cheap to call."""

    features: Features = field(kw_only=True)
    training: Sequence[Training] = ()
    settings: Mapping[str, float] = field(default_factory=dict)
    dear = external = False
    vectorized = True

    def __call__(
        self,
        normals: Mapping[str, Array],
        count: int,
        section: int | None = None,
        lenient: bool = False,
        held: Mapping[str, Any] | None = None,
    ) -> Array:
        processes = [[own.process for own in state.surrogates()] for state in self.training]
        features, sections = self.features, self.inputs.sections if section is None else 1
        settings = {**self.settings, **({YEARS: held[YEAR]} if held and YEAR in held else {})}
        arranged = features.view.arranged(normals, settings, count)
        margins = np.empty((len(processes), sections, count))
        for start in range(0, count, step := max(_VALUES // sections // len(features.scale), 16)):
            block = {name: own[..., start : start + step] for name, own in arranged.items()}
            rows = features.of_normals(block, sections)
            means = [np.min([process.mean(rows) for process in own], axis=0) for own in processes]
            margins[..., start : start + step] = np.reshape(means, (len(processes), sections, -1))
        return margins


def learnt_event(event: Event, run: Learning, settings: Mapping[str, float]) -> Event:
    """The run's margins are those of the limit states, and then the same for each survived event."""
    model, size = event.model, len(event.names)
    keys = [own.observation.key for own in event.observed if isinstance(own.observation, Survived)]
    parts = (run.training[start : start + size] for start in range(0, len(run.training), size))
    first, *others = (
        _Learnt(model.problem, model.function, model.inputs, model.names, p, settings, features=run.features)
        for p in parts
    )
    return surrogate(event, first, dict(zip(keys, others, strict=True)))
