"""Each input that varies with depth, as its nominal values down the centre line, for a model to review."""

import numpy as np

from georel.contract import Field, Profile
from georel.inputs.kinds import STEP, RandomField
from georel.problem.realisation import Inputs


def _profile(inputs: Inputs, name: str, field: Field) -> Profile:
    given, z = inputs.given[name], inputs.grid.regular["z"]
    if (
        isinstance(given, RandomField)
        and given.profile
        and not given.measurements
        and name not in inputs.conditionals
    ):
        z = np.union1d(0.0, given.profile[0].clip(0))  # a table is known below the domain too
        return Profile(z, np.zeros(len(z)) + given.marginal.nominal_value(given.mean_at(z)))
    meeting = np.array([np.mean(depth) for depth in field.boundaries])
    bottom = z[-1] if len(z) > 1 else meeting.max(initial=0.0)
    z = np.unique(np.concatenate([z, meeting - STEP, meeting, field.corners]).clip(0, bottom))
    return Profile(z, field.at(z[:, None])[:, 0])


def nominal_profiles(inputs: Inputs) -> dict[str, Profile]:
    """Of the model's own arguments."""
    fields = {name: inputs.nominal.get(name) for name in inputs.signature.names}
    return {
        name: _profile(inputs, name, own)
        for name, own in fields.items()
        if isinstance(own, Field) and "z" in own.axes
    }
