"""A few calls that find the mistakes in a model which would otherwise give a wrong number."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from georel.contract import Array
from georel.errors import GeorelError, ModelError
from georel.events.event import Event
from georel.execution.executor import Executor
from georel.fields.source import owner
from georel.preparation.probes import first_year
from georel.problem.diagnostics import formulas
from georel.problem.intent import maxima_of
from georel.problem.signature import Formulas
from georel.reliability.job import Job

_SAMPLES = 8
_TOLERANCE = 1e-3
"""Of the margin's spread. A solver that iterates until all of its samples settle differs by less."""
_SHIFTS = np.array([-4.5, 4.5, -2.0, 2.0])


def _differing(event: Event, first: Array, second: Array, spread: Array) -> str:
    """The limit state whose margins differ most, with both of them, or nothing."""
    with np.errstate(invalid="ignore"):
        gap = np.nan_to_num(np.abs(first - second), nan=0.0, posinf=1e300)
    gap[np.isnan(first) != np.isnan(second)] = 1e300
    gap -= _TOLERANCE * spread[:, None, None] + 1e-6 * np.abs(np.nan_to_num(first, posinf=0, neginf=0))
    at = np.unravel_index(gap.argmax(), gap.shape)
    return f"'{event.names[at[0]]}' was {first[at]:.6g}, then {second[at]:.6g}" if gap[at] > 0 else ""


def _regrouped(job: Job, u: Array, usual: Array) -> Iterator[tuple[Array, Array]]:
    """The margins of the same samples: alone, and in reverse among extreme ones."""
    for index in (1, -1):
        yield usual[..., [index]], job.margins(u[:, [index]], True)
    with suppress(GeorelError):
        space = job.event.coordinates
        count, normals = u.shape[1], space.normals(np.hstack([u, -u, u[:, ::-1]]))
        for key, own in normals.items():
            signs = np.sign(u[space.owners[owner(key)].start])
            normals[key] = own + 4 * np.concatenate([signs, -signs, np.zeros(count)])
        yield usual, job.event.of_normals(normals, 3 * count, True)[..., : -count - 1 : -1]


def _check_repeatable(job: Job, u: Array, usual: Array) -> None:
    spread = np.array([np.std(own[np.isfinite(own)]) if np.isfinite(own).any() else 0.0 for own in usual])
    if found := _differing(job.event, usual, job.margins(u, True), spread):
        raise ModelError(
            f"The model gives the same inputs another margin when it is called again: {found}. If it draws "
            "random numbers, as np.random.normal() does, make that an input with a distribution. If it "
            "keeps anything from one call to the next, start afresh in each."
        )
    for first, second in _regrouped(job, u, usual) if job.event.model.vectorized else ():
        if found := _differing(job.event, first, second, spread):
            raise ModelError(
                f"The model gives a sample another margin when it is called with others: {found}. Look for "
                "a sum, mean, min, max or any over the samples, which are the last axis: write "
                "np.mean([a, b], axis=0) for np.mean([a, b]), and np.minimum(a, b) for np.min([a, b]). "
                "Make any random number that it draws an input."
            )


def _one_at_a_time(event: Event, names: list[str], u: Array, shifts: Array) -> Array:
    """The margins of the samples `u`, then with each input alone at other values: (margin, case, sample)."""
    count, usual = u.shape[1], event.space.normals(u)
    others = event.space.normals(event.space.draw((0, "trial", "others"), count))

    def varied(key: str) -> Array:
        own = [others[key] + shifts if owner(key) == name else usual[key] for name in names]
        return np.concatenate([usual[key], *own], axis=-1)

    normals: Mapping[str, Array] = {key: varied(key) for key in usual}
    years = event.at_section(0).each_year(normals, count * (len(names) + 1), True)
    return np.array(list(years)).reshape(-1, len(names) + 1, count)


def _moves(event: Event, names: list[str], u: Array, shifts: Array) -> list[bool]:
    """Whether each input, taken alone to other values, changes any margin of the samples `u`."""
    try:
        values = _one_at_a_time(event, names, u, shifts)
    except GeorelError:  # it cannot bear these values, so they matter
        return [True] * len(names)
    same = (values[:, 1:] == values[:, :1]) | (np.isnan(values[:, 1:]) & np.isnan(values[:, :1]))
    return list(~same.all(axis=(0, 2)))


def _idle(event: Event, names: list[str]) -> list[str]:
    """Those of these random inputs that change no margin, near the middle or far out."""
    rounds = (1, 64, 64) if event.model.vectorized else (1, 12)
    for number, count in enumerate(min(count, max(event.block // 2, 8)) for count in rounds):
        spreads = np.resize([1.0] * 4 + [2.5] * 8, count)
        u, shifts = event.space.draw((0, "trial", number), count) * spreads, np.resize(_SHIFTS, count)
        size = int(np.clip(event.block // count - 1, 1, 64))
        batches = [names[start : start + size] for start in range(0, len(names), size)]
        moved = [flag for batch in batches for flag in _moves(event, batch, u, shifts * bool(number))]
        names = [name for name, flag in zip(names, moved, strict=True) if not flag]
    return names


def favourable_maxima(event: Event) -> list[str]:
    """Remarks on distributions of maxima whose high values only ever raise the margins."""
    names = [name for name in maxima_of(event.inputs) if name in event.inputs.used]
    if not names or event.dear:
        return []
    event, count = event.prior.in_years(*sorted({event.years[0], event.years[-1]})), 3
    u, found = event.space.draw((0, "trial", "maxima"), count) / 4, []
    for name in names:
        with suppress(GeorelError), np.errstate(invalid="ignore"):
            rise = np.diff(_one_at_a_time(event, [name], u, np.full(count, 4.5)), axis=1)
            if (rise >= 0).all() and rise.any():
                found.append(name)
    return [
        f"'{name}' is a distribution of maxima, whose lower tail is very short, but its low values are the "
        "ones that fail. For a minimum, such as low water, give that distribution to its negative."
        for name in found
    ]


def reads_year(event: Event) -> bool:
    """Whether the margins depend on the year. A model that takes any argument has to be tried."""
    timeline, event = event.timeline, event.prior.in_years(*event.years)
    if not timeline.dated or event.dear or not event.inputs.signature.takes_any:
        return timeline.dated
    u = 2.5 * event.space.draw((0, "trial", "years"), min(event.block, 64 if event.model.vectorized else 4))
    values = np.nan_to_num(Job(event, Executor(), 0).by_year(u, True))
    return bool((values != values[:, :1]).any())


def try_out(event: Event) -> list[str]:
    """Refuse a model that is random or mixes its samples, and return warnings about it."""
    if not event.inputs.space.dimension or event.dear:
        return []
    life = event.prior.in_years(*event.years)
    event, job = first_year(event).event, first_year(event.at_section(0))
    count = _SAMPLES if event.model.vectorized else 3
    u = event.space.section(0).project(event.space.draw((0, "trial"), count))
    usual = job.margins(u, True)
    calls = (own.calls_registered for _, own in formulas(event.inputs.given, event.inputs.model))
    if not isinstance(event.model.function, Formulas) or any(calls):
        _check_repeatable(job, u, usual)
    notes = [
        f"The margin of '{name}' was only ever 0 or 1 in a trial. Failure is a margin of 0 or less, so here "
        "0 is failure and 1 is safe. Better, return resistance less load."
        for name, own in zip(event.names, usual, strict=True)
        if np.isin(own, (0, 1)).all()
    ]
    idle = _idle(
        event, [name for name in event.space.sources if name in event.inputs.used - event.inputs.brought]
    )
    return notes + [
        f"The random input '{name}' changed no margin when it was varied by 4.5 standard deviations each "
        "way. If it should matter, check the model and its options."
        for name in (_idle(life, idle) if len(life.years) > 1 else idle)
    ]
