"""What each observation says about a sample: a measurement's residual, or the margins of a survived event.

The likelihood is L = exp(−½ Σ r²) where every survived margin is positive, and 0 elsewhere. A residual r is
the computed less the measured value, over the measurement's standard deviation (Straub 2011). Errors of
measurement are taken to be normal and independent. Each observation has its own draw of the yearly inputs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from georel.contract import Array, Field, Value
from georel.errors import InputError, located
from georel.events.margins import Margins
from georel.fields.space import copy_of
from georel.problem.observations import Measured, Observation, Survived
from georel.problem.realisation import Inputs

Normals = Mapping[str, Array]


def _normal_of(inputs: Inputs, name: str, normals: Normals, held: Mapping[str, float]) -> Value:
    """The standard normal at which it has the value that is `held`, given the inputs that it follows."""
    if own := inputs.conditionals.get(name):
        values = inputs.values(normals, normals[name].shape[-1], 0, held)
        return np.clip(np.nan_to_num(own.parameters(values).score(held[name])), -12, 12)
    scores = np.linspace(-12, 12, 2**14)
    return float(np.interp(held[name], inputs.given[name].from_normal(scores), scores))


@dataclass(frozen=True, eq=False)
class Observed:
    """An observation, with the model of the structure as it then stood.

    `yearly` names the inputs of which it has its own draw. `stated` names those that it gives,
    where others are correlated with them.
    """

    observation: Observation
    model: Margins
    yearly: tuple[str, ...]
    stated: frozenset[str]

    @classmethod
    def of(cls, observation: Observation, model: Margins) -> "Observed":
        inputs, timeline, stated = model.inputs, model.problem.timeline, set[str]()
        yearly = timeline.yearly if timeline.behind_observation(observation) & set(timeline.yearly) else ()
        values = observation.values if isinstance(observation, Survived) else {}
        for group in inputs.space.groups:
            if given := [name for name in group.names if name in values and name in yearly]:
                if inputs.fields.keys() & set(group.names):
                    raise InputError(
                        f"{observation.key}: '{given[0]}' is correlated with a yearly field, or is one. "
                        f"Give all of {', '.join(group.names)}."
                    )
                stated.update(given)
        return cls(observation, model, yearly, frozenset(stated))

    def normals(self, normals: Normals) -> Normals:
        """The inputs' normals at the time, given the yearly inputs that it states."""
        then = {**normals, **copy_of(normals, self.yearly, self.observation.key)}
        for group in self.model.inputs.space.groups:
            if known := [index for index, name in enumerate(group.names) if name in self.stated]:
                covariance = group.factor @ group.factor.T
                slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known]).T
                held = getattr(self.observation, "values", {})
                names = [group.names[index] for index in known]
                gaps = np.array([_normal_of(self.model.inputs, n, then, held) - then[n] for n in names])
                for name, slope in zip(group.names, slopes, strict=True):
                    then[name] = then[name] + np.tensordot(slope, gaps, 1)
        return then


def reading(observation: Measured, inputs: Inputs, values: Mapping[str, Any]) -> Any:
    """What a measurement would give with the inputs at these values."""
    values = {**inputs.signature.defaults, **values}
    with located(observation.key):
        for name in observation.formula.bare:
            if isinstance(values[name], Field) and values[name].axes:
                forms = f"at({name}, z) or average({name}, top, bottom)"
                raise InputError(f"'{name}' is a field. Read it as {forms}.")
        return observation.formula(values)


def residuals(observed: Sequence[Observed], normals: Normals, count: int) -> Array:
    """As (measurement, sample). Measurements at one section and time share their values of the inputs."""
    found, known = [], dict[Any, dict[str, Any]]()
    for own in observed:
        if isinstance(seen := own.observation, Measured):
            inputs = own.model.inputs
            section = int(np.abs(inputs.grid["y"] - (seen.y or 0.0)).argmin())
            held = {"y": seen.y} if "y" in inputs.coordinates and seen.y is not None else {}
            if (place := (section, held.get("y"), own.yearly and seen.key)) not in known:
                known[place] = inputs.values(own.normals(normals), count, section, held)
            found.append(
                np.broadcast_to((reading(seen, inputs, known[place]) - seen.value) / seen.std, count)
            )
    return np.reshape(found, (len(found), count))


def survivals(
    observed: Sequence[Observed], normals: Normals, count: int, section: int | None, lenient: bool
) -> Array:
    """The least margin of each limit state in each survived event, as rows. All of them were positive."""
    rows = [
        own.model(own.normals(normals), count, section, lenient, own.observation.values).min(axis=1)
        for own in observed
        if isinstance(own.observation, Survived)
    ]
    return np.vstack([np.empty((0, count)), *rows])
