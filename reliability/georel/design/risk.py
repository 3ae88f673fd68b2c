"""The design with the least expected cost, and the value of knowing each input before choosing it.

    C(d) = building(d) + Σₜ P(first failure in year t) failure(d) / (1 + r)ᵗ    (Rackwitz 2000)
    value of knowing x = min C(d) − E[min C(d | x)]    (Straub 2014)

Every design is run on the same importance samples, which makes the curve of cost smooth. A failure is paid
for once, and nothing is rebuilt. Only one number of the design is chosen.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from georel.contract import Array
from georel.design.cost_curve import Curve, Samples, curve_of, information_values, smooth
from georel.design.scan import Design, Indices, Plan, Scanner, exact_passage
from georel.events.event import Event
from georel.fields.space import swapped
from georel.inputs.distribution import Distribution
from georel.problem.costs import Costs
from georel.reliability.failure_modes import Mode, lifted, location
from georel.reliability.first_passage import FirstPassage
from georel.reliability.importance_sampling import Sampler, weights_at, wide
from georel.reliability.jackknife import T_95, grouped, replicas, standard_error
from georel.reliability.job import Block, Job, blocks
from georel.reliability.mixture import Component, Mixture

_MOST = 2**18
_CENTRES = 4 * 10**6
_Designs = Sequence[tuple[float, Event, Mapping[Indices, FirstPassage]]]


def _time_invariant(event: Event) -> list[str]:
    return [name for name in event.inputs.space.sources if name not in event.timeline.yearly]


def _judged_by_margin(event: Event, name: str) -> bool:
    """Whether no one value tells all about an input, as for a field or the error of its statistics."""
    return name in event.inputs.fields or event.inputs.space.sources[name].size > 1


def _one_field(name: str, centre: Array, event: Event, u: Array, lenient: bool) -> Array:
    """The margins as one field alone moves them, with all else at `centre`."""
    still = event.space.normals(np.repeat(centre[:, None], u.shape[1], axis=1))
    normals = swapped(still, event.space.normals(u), [name])
    return np.asarray(event.of_normals(normals, u.shape[1], lenient).min(axis=1))


def _known(job: Job, mode: Mode | None, u: Array) -> Array:
    """For each time-invariant input: its value, or for a field the margin that it gives in this mode."""
    job, inputs, rows = job.in_years(mode.year if mode else 1), job.event.inputs, []
    normals, yearly = inputs.space.normals(u), inputs.space.rows(job.event.timeline.yearly)
    centre = job.posterior.peak.point.copy() if job.posterior else np.zeros(len(u))
    centre[yearly] = location(job.event, mode)[yearly] if mode else 0.0
    for name in _time_invariant(job.event):
        if _judged_by_margin(job.event, name):
            shape = (len(job.event.names) + bool(job.event.scales),)
            margins = job.apply(partial(_one_field, name, centre), shape, 1, u, True)
            rows.append(margins[mode.limit_state if mode else -1])
        else:
            given, scores = inputs.given[name], normals[name][0, 0, 0]
            rows.append(given.from_normal(scores) if isinstance(given, Distribution) else scores)
    return np.reshape(rows, (len(rows), u.shape[1]))


def _block(
    job: Job, designs: _Designs, costs: Costs, mixture: Mixture, mode: Mode | None, block: Block
) -> tuple[Array, ...]:
    """Each sample's weight, risks, extra costs and what is known of it, then sums for pf and the checks."""
    (start, count), key, size = block, job.key("risk", block[0]), len(designs)
    weights = weights_at(job, mixture, u := mixture.draw(job.event.one_year, key, count))
    picks = np.flatnonzero(weights) if weights.any() else np.arange(1)
    risk, extra = np.zeros((size, count)), np.zeros((size, count if costs.random else 0))
    pfs, checks = np.zeros((size, len(designs[0][2]), count)), np.zeros((size, 2))
    for row, (value, event, passages) in enumerate(designs):
        inputs = event.inputs
        sampled = inputs.values(inputs.space.normals(u[:, picks]), len(picks), 0) if costs.random else None
        for number, (indices, passage) in enumerate(passages.items()):
            first, checked = passage.first(job.on(event), u[:, picks], key)
            pfs[row, number, picks] = first.sum(axis=0)
            checks[row] += checked @ weights[picks]
            if indices in costs.failures:
                paid = first * costs.of_failure(indices, value, passage.span, sampled)
                risk[row, picks] += paid.sum(axis=0)
        if sampled:
            extra[row, picks] = costs.of_building(value, sampled) - costs.of_building(value)
    return weights, risk, extra, _known(job, mode, u), grouped(pfs * weights, start), checks


def _given_each(job: Job, plan: Plan) -> list[Component]:
    """For each input, where the rest must go to bring failure while that input stays ordinary.

    Knowing it, one would choose the design that has about the same β as the best has now.
    """
    space, found, centres = job.event.one_year, [], wide(job, 0.0)
    modes = sorted(plan.modes, key=lambda mode: mode.design.equivalent)
    modes = [mode for mode in modes if mode.design.equivalent**2 < modes[0].design.equivalent ** 2 + 5]
    for mode in modes[:: -(-len(modes) // 8) or 1]:
        slope, centre = lifted(job.event, mode.section, mode.design.normal), centres[mode.basin]
        normal = mode.peak.component if mode.peak else centre
        for name in _time_invariant(job.event):
            along = np.zeros(len(slope))
            if _judged_by_margin(job.event, name):
                along[space.owners[name]] = slope[space.owners[name]]
            else:
                for other, weight in space.mixing[name]:
                    along[space.owners[other].start] = weight
            moved, own = normal.shaped(normal.shaped(np.column_stack([slope, along]))).T
            rest = moved - own * (along @ moved) / (along @ own) if along @ own > 0 else moved
            if 0.005 < (slope @ rest) / (slope @ moved) < 0.98:
                mean = centre.mean + max(mode.design.beta, 0.0) * rest / np.sqrt(slope @ rest)
                mean[plan.passage.row] *= not plan.passage.side
                found.append(replace(normal, weight=1.0, mean=mean))
    return found


def _mixture(designs: list[Design], best: int, plan: Plan) -> Mixture:
    """Over the failures of every design that might be chosen. `plan` is the best one's greatest risk."""
    job, proposal = designs[best].job, plan.proposal
    most = 4 * max(_CENTRES // job.event.one_year.dimension // 16, 8)

    def components(some: Sequence[Design]) -> list[Component]:
        found = []
        for design, own in ((each, plan) for each in some for plan in each.plans.values()):
            total = sum(c.weight for c in own.proposal.base) or 1.0
            share = (own.risk / (design.risk or 1.0) + 0.05) / total
            found += [replace(c, weight=c.weight * share) for c in own.proposal.base if c.weight > 1e-3]
        return found[:: -(-len(found) // most) or 1]

    if proposal.base:
        proposal.adapt(Sampler(job, plan.passage.index, plan.passage), 0.02)
    risk = designs[best].risk
    likely = [d for d in designs if d.risk > 1e-5 * risk and min(p.pf for p in d.plans.values()) < 0.3]
    return Mixture.blend(
        (0.15, proposal.fitted),
        (0.2, components(designs[max(best - 1, 0) : best + 2])),
        (0.2, components(likely[:: -(-len(likely) // 8) or 1])),
        (0.3, _given_each(job, plan)),
        (0.2, job.posterior.mixture.components if job.posterior else wide(job, 0.0)),
    )


@dataclass(frozen=True)
class Choice:
    """`pfs` has replicas by design for each set of limit states. `information` is by time-invariant input."""

    values: Array
    curve: Curve
    pfs: Mapping[Indices, Array]
    information: Array

    def excess(self, tolerance: float) -> float:
        """The sampling error over what is wanted, which is `tolerance` times half a percent of the cost."""
        curve, (saved, error, _) = self.curve, self.information.T
        risk = smooth(self.values, curve.risk, curve.value[0])
        scale = max(abs(curve.value[0]), 0.01 * np.ptp(self.values))
        ratios = [
            T_95 * standard_error(curve.least) / max(0.005 * curve.least[0], 1e-300),
            T_95 * standard_error(curve.value) / (0.007 * scale),
            *error / np.maximum(0.05 * saved, 0.01 * max(risk[0], 1e-3 * curve.least[0], 1e-300)),
        ]
        return float(np.max(ratios)) / tolerance


def choose(scanner: Scanner, low: float, high: float) -> Choice:
    designs, costs = scanner.designs(low, high), scanner.costs
    best, values = scanner.best(designs), np.array([own.value for own in designs])
    job, plan = designs[best].job, max(designs[best].plans.values(), key=lambda own: own.risk)
    mixture = _mixture(designs, best, plan)
    mode = min(plan.modes, key=lambda own: own.design.equivalent, default=None)
    parts, done, wanted = [], 0, 8192 if job.event.model.vectorized else 1024
    passages = [{indices: own.passage for indices, own in design.plans.items()} for design in designs]
    while True:
        rows = [(design.value, design.job.event, own) for design, own in zip(designs, passages, strict=True)]
        size, before = min(job.in_years(1).piece(wanted), 2048, 2**19 // plan.passage.span), job.evaluations
        parts += job.map(_block, blocks(wanted, size, done), rows, costs, mixture, mode)
        weights, risk, extra, known = (np.concatenate([part[i] for part in parts], axis=-1) for i in range(4))
        pfs, checks = (np.sum([part[i] for part in parts], axis=0) for i in (4, 5))
        if (wrong := np.flatnonzero(checks[:, 0] > 0.005 * np.maximum(checks[:, 1], checks[best, 1]))).size:
            for row in wrong:
                passages[row] = {
                    i: own.mended() or exact_passage(job, own.index) for i, own in passages[row].items()
                }
            parts, done = [], 0
            continue
        samples = Samples(values, weights, risk, extra if extra.size else 0 * risk[:, :1], known)
        curve, total = curve_of(samples, costs.of_building), replicas(grouped(weights, 0))[:, None]
        by_label = {own: np.minimum(replicas(pfs[:, :, i]) / total, 1.0) for i, own in enumerate(passages[0])}
        choice = Choice(values, curve, by_label, information_values(samples, curve, costs.of_building))
        done, each, excess = done + wanted, (job.evaluations - before) / wanted, choice.excess(1.0)
        wanted = int(min(np.clip(1.1 * excess**2 - 1, 0.5, 3) * done, _MOST - done, job.remaining / each))
        if excess <= 1 or wanted < done / 8:
            return choice
