"""The one number for each limit state whose variance is shared out, and the groups of inputs that share it.

Over a life that number is the least margin of all the years, and a yearly input is one input, with all its
years' values. Given observations the inputs are those of the posterior. Inputs that one observation depends
on are then no longer independent, so they form a group, as correlated ones do.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from georel.contract import Array
from georel.events.event import Event
from georel.events.margins import with_system
from georel.inputs.bias import BiasFit
from georel.inputs.uncertainties import SampleError
from georel.reliability.job import Job
from georel.reliability.quasi_random import leading_rows
from georel.status import sentences

CAPPED = "An uncertain fit has no finite variance, so the margin is capped at its outer 0.5%."


def _has_no_variance(given: object) -> bool:
    """As the exponential of Student's t has none. A margin that carries such an input must be capped."""
    if isinstance(given, SampleError):
        return given.fit.long_tailed
    return isinstance(given, BiasFit) and given.statistical_uncertainty


def with_years(event: Event, names: Iterable[str]) -> tuple[str, ...]:
    """These inputs, and each later year's draw of those that are yearly."""
    copies = (name + year for name in names for year in ("", *(f"/year {year}" for year in event.years[1:])))
    return tuple(name for name in copies if name in event.space.sources)


def even_rows(event: Event, most: int) -> list[int]:
    """The leading coordinates that are still independent standard normals, and so can be spread evenly."""
    free = set(event.space.rows(with_years(event, event.inputs.space.sources.keys() - event.updated_inputs)))
    return [row for row in leading_rows(event.space, most) if row in free]


@dataclass(frozen=True)
class Outputs:
    """The least margin along the length and over the life, or whether it fails.

    The system's margin is the least of the limit states', each over its own spread `scales`, so that
    their units do not decide which governs.
    """

    scales: Array
    failure: bool = False
    caps: Array | None = None

    @classmethod
    def of(cls, job: Job, failure: bool = False, most: int = 4096) -> "Outputs":
        """Its pilot takes at `most` this many samples."""
        event, scales, caps = job.event, np.ones(len(job.event.names)), None
        heavy = any(map(_has_no_variance, event.inputs.given.values()))
        if not failure and (heavy or len(scales) > 1):
            count = min((4096 if heavy else 256) // (8 if event.dear else 1), 8 * event.block, most)
            pilot = job.margins(job.draw(job.key("scales"), count)).min(axis=1)
            with np.errstate(invalid="ignore"):
                lowest, low, high, highest = np.percentile(pilot, [0.5, 16, 84, 99.5], axis=1)
                scales = np.where(np.isfinite(high - low) & (high > low), (high - low) / 2, 1e-12)
            caps = np.array([lowest, highest])[:, :, None] if heavy else None
        return cls(scales, failure, caps)

    def note(self, event: Event) -> str:
        notes = []
        for label in (label for label, names in event.groups.items() if len(names) > 1):
            tied = f"The observations tie {label} together, so they form one group."
            if label in event.inputs.space.independent_sets:
                notes.append(f"The correlated inputs {label} form one group.")
            else:
                notes.append(f"{tied} shapley can tell them apart.")
        return sentences(*notes, CAPPED * (self.caps is not None))

    def reduce(self, values: Array) -> Array:
        """(limit state, section, sample) to (label, sample)."""
        least = values.min(axis=1)
        if self.failure:
            return with_system(least <= 0, np.any)
        if self.caps is not None:
            least = np.clip(least, self.caps[0], self.caps[1])
        return least if len(least) == 1 else np.vstack([least, (least / self.scales[:, None]).min(axis=0)])


def unusable(values: Array, failure: bool = False) -> str:
    """Why these outputs have no variance to share out, or nothing."""
    if not np.isfinite(values).all():
        return 'Some margins are infinite or invalid, so there is no variance. Try of = "failure".'
    if failure and (values.all() or not values.any()):
        which = "Every sample fails" if values.any() else "No sample fails"
        return f"{which}, so there is no variance to share. Raise samples, or read the importance from form."
    if not failure and np.ptp(values) <= 1e-13 * np.abs(values).max():
        return "The margin is constant, so there is no variance to share."
    return ""
