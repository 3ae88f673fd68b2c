"""Samples at which the solver might be run, and the events of the surrogate's draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from georel.contract import Array, Check
from georel.events.event import Event
from georel.events.likelihood import Observed
from georel.problem.observations import Survived
from georel.problem.surrogate import SurrogateModel, surrogate_of
from georel.runs.fit import Fit, margins_of
from georel.runs.readings import Reader
from georel.runs.run import Columns, count_of, taken

State = int | Observed
"""The structure in a year of its life, or as it stood in a survived event."""


def model_of(event: Event) -> SurrogateModel:
    model = surrogate_of(event.inputs.model.function)
    assert model is not None
    return model


def fit_of(event: Event) -> Fit:
    fit: Fit = model_of(event).shared.fit
    return fit


def survived(event: Event) -> list[Observed]:
    return [own for own in event.observed if isinstance(own.observation, Survived)]


def some_years(event: Event, most: int) -> list[int]:
    """Spread over the life, if the model reads the year."""
    last = event.timeline.years if event.timeline.dated else 1
    return list(dict.fromkeys(np.linspace(1, last, most).round().astype(int).tolist()))


def arguments_at(event: Event, state: State, u: Array | None, section: int | None) -> dict[str, Any]:
    """The model's, at one section or at all in turn. With no `u`, they are the nominal ones."""
    inputs = event.inputs
    held = event.held(state) if isinstance(state, int) else getattr(state.observation, "values", {})
    if u is None:
        regular = event.model.problem.setup
        return regular.arguments(regular.nominal_at(section or 0, held))
    normals = event.one_year.normals(u)
    then = normals if isinstance(state, int) else state.normals(normals)
    return inputs.arguments(inputs.values(then, u.shape[1], section, held))


def drawn_margins(event: Event, state: State, u: Array) -> Array:
    """As (limit state, draw, section, sample), where the first draw is the surrogate's mean."""
    parts, sections = [], event.inputs.sections
    for some in np.array_split(u, -(-u.shape[1] * sections // 4096) if u.shape[1] > 1 else 1, axis=1):
        if count := some.shape[1]:
            with np.errstate(all="ignore"):
                drawn = fit_of(event).drawn(model_of(event), arguments_at(event, state, some, None))
                rows = [margins_of(drawn[name]) for name in event.names]
            wide = np.array([np.broadcast_to(own, (len(own), sections * count)) for own in rows])
            parts.append(wide.reshape(*wide.shape[:2], sections, count))
    return np.concatenate(parts, axis=-1)


def _ranked(model: SurrogateModel, rank: int, /, **values: Any) -> dict[str, Any]:
    drawn = model.shared.fit.drawn(model, values).items()
    found = {name: np.partition(margins_of(own), rank, axis=0)[rank] for name, own in drawn}
    return {name: own[0] if len(own) == 1 else own for name, own in found.items()}


def possible(event: Event) -> Event:
    """Failure in all but the most hopeful draws, given survival in any but the least hopeful."""
    low, high = (replace(event.model, function=partial(_ranked, model_of(event), rank)) for rank in (1, -2))
    return replace(event, model=low, observed=tuple(replace(own, model=high) for own in event.observed))


def _side_by_side(model: SurrogateModel, count: int, /, **values: Any) -> dict[str, Any]:
    def one(own: Any, draw: int) -> Any:
        return own[draw, 0] if own.shape[1] == 1 else own[draw]

    return {
        f"{name}/{k}": Check(one(own.resistance, k), one(own.load, k))
        if isinstance(own, Check)
        else one(own, k)
        for name, own in model.shared.fit.drawn(model, values).items()
        for k in range(count)
    }


def with_draws(event: Event, count: int) -> Event:
    """The same event, in which each limit state is `count` of them: its mean, and then draws of it."""
    names = tuple(f"{name}/{draw}" for name in event.names for draw in range(count))
    model = replace(event.model, function=partial(_side_by_side, model_of(event), count), names=names)
    return replace(event, model=model, scales=())


@dataclass(frozen=True, eq=False)
class Candidates:
    """Samples `u`, each at its own section, or the nominal values if that is None.

    `stakes` say how much each matters, and `outputs` through which of the outputs.
    """

    event: Event
    reader: Reader
    state: State
    u: Array | None
    sections: Any
    stakes: Array
    outputs: tuple[str, ...] = ()

    @classmethod
    def one(cls, event: Event, reader: Reader, state: State, u: Array | None, section: int) -> "Candidates":
        return cls(event, reader, state, None if u is None else u[:, None], np.array([section]), np.ones(1))

    def __len__(self) -> int:
        return len(self.sections)

    def take(self, picks: Any) -> "Candidates":
        u = None if self.u is None else self.u[:, picks]
        return replace(self, u=u, sections=self.sections[picks], stakes=self.stakes[picks])

    @property
    def arguments(self) -> Mapping[str, Any]:
        """Of the first one."""
        return arguments_at(
            self.event, self.state, None if self.u is None else self.u[:, :1], int(self.sections[0])
        )

    @cached_property
    def columns(self) -> Columns:
        if len(self) == 1:
            return self.reader(model_of(self.event), self.arguments)
        every = self.reader(model_of(self.event), arguments_at(self.event, self.state, self.u, None))
        picks = self.sections * len(self) + np.arange(len(self))
        return taken(every, picks % count_of(every))
