"""Shapley effects: each input's fair share of the variance, however the inputs are correlated.

    Shᵢ = mean over orders of  E[Var(y | those before i)] − E[Var(y | those and i)]    (Owen 2014)

Each sample takes the inputs in a random order, and learns them one at a time (Song, Nelson and Staum 2016).
What is not yet known is drawn given what is, so every step shows how much variance that input removes. The
steps add up to the whole, at a cost that grows only with the number of inputs.

Given observations, that draw is made by the Metropolis-Hastings method. Inputs that are tied so closely that
it cannot move them are taken together.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from georel.contract import Array
from georel.events.event import Event
from georel.events.likelihood import Normals
from georel.fields.source import FORMS, POINTS, owner
from georel.fields.space import Key, Space, generator
from georel.reliability.jackknife import T_95, grouped, replicas, standard_error
from georel.reliability.job import Block, Job, blocks
from georel.sensitivity.outputs import CAPPED, Outputs, unusable, with_years
from georel.sensitivity.sobol import PRECISION
from georel.sensitivity.tails import NO_VARIANCE, UNSETTLED, probed, probes, tail_status
from georel.status import sentences

Players = dict[str, tuple[str, ...]]
_PROPOSALS = 48
_STUCK = 0.02
"""The largest share of draws that may stay where they began."""
_DEAR_SAMPLES = 256


@dataclass(frozen=True)
class Effects:
    shares: Array
    half: Array
    status: str
    message: str


def _players(event: Event, tied: bool) -> Players:
    """The inputs by label. It joins correlated ones that fluctuate unalike, and updated ones if `tied`."""
    space, found = event.inputs.space, Players()
    joined = {label: own for label, own in event.groups.items() if tied and own[0] in event.updated_inputs}
    for label, names in space.independent_sets.items():
        sources = [space.sources[name] for name in names]
        alike = all(
            (own.thetas, own.correlation) == (sources[0].thetas, sources[0].correlation)
            and not own.structures[1:]
            for own in sources
        )
        if not any(names[0] in own for own in joined.values()):
            found |= {name: (name,) for name in names} if alike else {label: names}
    order = list(space.sources)
    return dict(sorted((found | joined).items(), key=lambda item: order.index(item[1][0])))


def _given(space: Space, true: Normals, other: Normals, known: Mapping[str, Any]) -> dict[str, Array]:
    """`true` where an input is `known` in a sample, and elsewhere `other`, moved to agree with those."""
    mixed = {key: np.where(known[owner(key)], true[key], other[key]) for key in true}
    for group in space.groups:
        flags, covariance = np.array([known[name] for name in group.names]), group.factor @ group.factor.T
        if (flags == flags[0]).all():
            continue
        kinds, kind = np.unique(flags, axis=1, return_inverse=True)
        both = kinds.T[:, :, None] & kinds.T[:, None, :]
        pulls = covariance @ (np.linalg.inv(np.where(both, covariance, np.eye(len(flags)))) * both)
        for ending in ("", POINTS)[: 1 + (group.names[0] + POINTS in true)]:
            keys = [name + ending for name in group.names]
            gaps = np.array([true[key] - other[key] for key in keys])
            for row, key in enumerate(keys):
                mixed[key] = other[key] + np.einsum("j...n,nj->...n", gaps, pulls[kind.ravel(), row])
    return mixed


def _redrawn(job: Job, start: Normals, free: Mapping[str, Any], key: Key) -> tuple[dict[str, Array], Any]:
    """A draw from the posterior of the inputs that are `free` in each sample, given the rest of `start`.

    Proposals come from the prior. It also says which samples accepted none.
    """
    event, space, count = job.event, job.event.one_year, next(iter(start.values())).shape[-1]
    here = {
        name + form: start[name + form] for name in space.sources for form in FORMS if name + form in start
    }
    known = {name: ~free[name] if name in free else np.full(count, "/" not in name) for name in space.sources}
    logs, stuck = event.log_likelihood_of(here, count, True), np.ones(count, bool)
    for number in range(_PROPOSALS):
        # With no measurement, the first proposal that is accepted is already an independent draw.
        if not (picks := np.flatnonzero(stuck | bool(event.measurements))).size:
            break
        own, fresh = {k: v[..., picks] for k, v in here.items()}, space.draw((*key, number), len(picks))
        there = _given(space, own, space.normals(fresh), {name: known[name][picks] for name in known})
        offered = event.log_likelihood_of(there, len(picks), True)
        job.budget.spent += len(picks) * event.survived
        accept = offered > logs[picks] + np.log(generator((*key, number)).random(len(picks)))
        here = {k: v.copy() for k, v in here.items()} if number == 0 else here
        for name, values in here.items():
            values[..., picks[accept]] = there[name][..., accept]
        logs[picks[accept]], stuck[picks[accept]] = offered[accept], False
    return here, stuck


def _step(job: Job, players: Players, pair: list[Normals], known: Any, key: Key) -> tuple[Normals, float]:
    """The first of the `pair` where a player is `known`, the rest drawn given that, and the share stuck."""
    event, flags = job.event, dict.fromkeys(job.event.space.sources, known[0] & False)
    for names, own in zip(players.values(), known, strict=True):
        flags |= dict.fromkeys(with_years(event, names), own)
    normals = _given(event.space, pair[0], pair[1], flags)
    split = (names for names in event.groups.values() if names not in players.values())
    tied = [name for names in split for name in names if name in event.updated_inputs]
    if not tied or not (picks := np.flatnonzero(np.ptp([1 * flags[name] for name in tied], axis=0))).size:
        return normals, 0.0
    start = {key: value[..., picks] for key, value in pair[0].items()}
    drawn, stuck = _redrawn(job, start, {name: ~flags[name][picks] for name in tied}, key)
    for name in (key for key in drawn if owner(key) in tied):
        normals[name][..., picks] = drawn[name]
    return normals, float(stuck.mean())


def _steps(job: Job, players: Players, block: Block) -> tuple[Any, Iterator[tuple[Normals, float]]]:
    """Each sample's order of the players, and the inputs as it comes to know one more of them at a time."""
    key, count = job.key("shapley", block[0]), block[1]
    ranks = generator((*key, "order")).permuted(np.tile(np.arange(len(players))[:, None], count), axis=0)
    pair: list[Normals] = [job.event.space.normals(job.draw((*key, side), count)) for side in "AB"]
    return ranks, (_step(job, players, pair, ranks < step, (*key, step)) for step in range(len(players) + 1))


def _stuck(job: Job, players: Players) -> float:
    return max(share for _, share in _steps(job, players, (0, min(job.event.block, 512)))[1])


def _block(job: Job, outputs: Outputs, players: Players, block: Block) -> tuple[Array, Array]:
    """Sums as (group, label, player), and two independent outputs of each sample."""
    ranks, steps = _steps(job, players, block)
    values = np.array([outputs.reduce(job.event.of_normals(normals, block[1])) for normals, _ in steps])
    job.budget.spent += len(values) * block[1] * len(job.event.years)
    with np.errstate(invalid="ignore", over="ignore"):
        gains = -np.diff((values - values[-1]) ** 2, axis=0)
        gains = np.take_along_axis(gains, ranks[:, None], axis=0).swapaxes(0, 1)
        return grouped(gains, block[0]), values[[0, -1]]


def _effects(sums: Array, values: Array, far: Array, note: str) -> Effects:
    if why := unusable(values) or unusable(np.append(sums, [0, 1])):
        nothing = np.full(sums.shape[1], np.nan)
        return Effects(nothing, nothing, "failed", why.replace('Try of = "failure"', "Bound the inputs"))
    totals = replicas(sums)
    with np.errstate(invalid="ignore"):
        shares = totals / totals.sum(axis=1, keepdims=True)
    half, status = T_95 * standard_error(shares), tail_status(values, far)
    doubt = {"suspect": sentences(NO_VARIANCE, "Bound the input."), "imprecise": UNSETTLED, "ok": ""}[status]
    if status == "ok" and not half.max() <= PRECISION:
        status, doubt = "imprecise", f"The intervals reach ±{half.max():.2g}: raise samples."
    return Effects(shares[0], half, status, sentences(doubt, note))


def shapley_effects(job: Job, samples: int | None) -> tuple[list[str], list[Effects]]:
    """The players, and their effects by label. With no `samples`, they double until those are precise."""
    event, outputs = job.event, Outputs.of(job)
    span, players = len(event.years), _players(event, False)
    if event.observed and ((event.dear and event.survived) or job.map(_stuck, [players])[0] > _STUCK):
        players = _players(event, True)
    most = int(np.clip(2**10 * event.block // (len(players) + 1) // span, 2**11, 2**19))
    most = samples or (_DEAR_SAMPLES if event.dear else most)
    aim = PRECISION if span > 1 or event.observed else PRECISION / 2
    notes = [
        f"{label} are correlated but fluctuate differently, so they are one player."
        if label in _players(event, False)
        else f"The observations tie {label} too closely to tell them apart, so they are one player."
        for label, names in players.items()
        if len(names) > 1
    ]
    note, far = sentences(*notes, CAPPED * (outputs.caps is not None)), probed(job, outputs, probes(job))
    sums, values, done, wanted = np.zeros(()), list[Array](), 0, samples or min(2**13, most)
    while True:
        items = blocks(wanted - done, min(job.piece(wanted), 4096), done)
        for own, pair in job.map(_block, items, outputs, players):
            sums = sums + own
            values.append(pair)
        pairs = np.concatenate(values, axis=2)
        found = [_effects(sums[:, i], pairs[:, i], far[i], note) for i in range(len(event.labels))]
        settled = (f.status == "failed" or (f.status == "ok" and f.half.max() <= aim) for f in found)
        if wanted >= most or all(settled):
            return list(players), found
        done, wanted = wanted, min(2 * wanted, most)
