"""A rough look at the designs, which places more of them wherever the curve of risk needs it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from georel.design.root_finding import scan_points
from georel.problem.costs import Costs
from georel.reliability import subset_simulation as subset
from georel.reliability.cross_entropy import Proposal
from georel.reliability.exploration import explore, with_short_cuts
from georel.reliability.failure_modes import Mode
from georel.reliability.first_passage import FirstPassage
from georel.reliability.importance_sampling import Sampler
from georel.reliability.job import Job
from georel.reliability.year_survey import survey

Indices = tuple[int, ...]
_MOST = 48
_STEP = 0.4
"""The most that β may change between neighbours, wherever a design might be chosen."""
_FINE = 0.015
"""The share of the range between neighbours where the risk turns."""


@dataclass(frozen=True)
class Plan:
    """How to sample the failure of a set of limit states in one design, with its rough pf and risk."""

    modes: list[Mode]
    proposal: Proposal
    passage: FirstPassage
    pf: float
    risk: float


@dataclass(frozen=True)
class Design:
    value: float
    job: Job
    plans: Mapping[Indices, Plan]

    @property
    def risk(self) -> float:
        return sum(plan.risk for plan in self.plans.values())


def exact_passage(job: Job, index: int) -> FirstPassage:
    return FirstPassage.exact(job.event, index) or FirstPassage(index, 1, (1,))


@dataclass(frozen=True)
class Scanner:
    """`job_at` gives the job for a value of the design. They all share one space, posterior and budget."""

    costs: Costs
    job_at: Callable[[float], Job]

    def _plan(self, job: Job, value: float, indices: Indices, modes: list[Mode], proposal: Proposal) -> Plan:
        index = indices[0] if len(indices) == 1 else len(indices)
        exact, base, proposal.ordinary = exact_passage(job, index), proposal.base, 0.3
        short = with_short_cuts(job, exact, modes, proposal)
        for passage in (short if len(indices) == 1 else replace(short, scale=1.0), exact):
            sampler, proposal.base = Sampler(job, index, passage), base
            proposal.follow(sampler)
            count = 1024 if job.event.model.vectorized else 256
            batch = sampler.batch(proposal.mixture, job.key("scan"), count)
            if not sampler.contradicted:
                break
        batch.refuse_invalid(job.event)
        assert batch.years is not None
        first = batch.years.first.sum(axis=0) / batch.trials
        first /= max(first.sum(), 1.0)
        priced = indices in self.costs.failures
        risk = first @ self.costs.of_failure(indices, value, len(first))[:, 0] if priced else 0
        return Plan(modes, proposal, passage, float(first.sum()), float(risk))

    def design(self, value: float, thorough: bool = False) -> Design:
        job, found = self.job_at(value), []
        for index, year in enumerate(survey(job).weakest[: len(job.event.names)]):
            weakest, count = job.in_years(year), subset.population(job.event.one_year, 1000)
            pilot = (u := weakest.draw(job.key("pilot"), count), weakest.margins(u)) if thorough else None
            found.append(explore(job, index, year, pilot, 500 if thorough else 100))
        if len(found) > 1:
            scales = tuple(own.modes[0].design.slope if own.modes else 1.0 for own in found)
            job = job.on(replace(job.event, scales=scales))
        plans = {}
        for indices in dict.fromkeys([*self.costs.failures, tuple(range(len(found)))]):
            parts = [found[index].proposal(job) for index in indices]
            proposal = Proposal(job, [own for part in parts for own in part.base], min(p.beta for p in parts))
            modes = [mode for index in indices for mode in found[index].modes]
            plans[indices] = self._plan(job, value, indices, modes, proposal)
        return Design(value, job, plans)

    def best(self, designs: list[Design]) -> int:
        return int(np.argmin([self.costs.of_building(own.value) + own.risk for own in designs]))

    def _gaps(self, designs: list[Design]) -> list[float]:
        """The values that are wanted between neighbours, the most needed first."""
        best, values = self.best(designs), np.array([own.value for own in designs])
        needs = np.zeros(len(designs) - 1)
        for own in self.costs.failures:
            betas = -ndtri(np.clip([design.plans[own].pf for design in designs], 1e-15, 0.98))
            needs = np.maximum(needs, np.abs(np.diff(np.minimum(betas, min(betas[best], 5.5) + 1.5))) / _STEP)
        steps = np.abs(np.diff(np.log([max(design.risk, 1e-300) for design in designs])))
        near = slice(max(best - 1, 0), best + 1)
        needs[near] = np.maximum(needs[near], steps[near] / 0.8)
        # Where the risk turns, two neighbours may be alike and yet have far less of it between them.
        risks = np.array([design.risk for design in designs])
        for turn in np.flatnonzero((risks[1:-1] < risks[:-2]) & (risks[1:-1] < risks[2:])):
            if abs(turn + 1 - best) <= 1 or risks[turn + 1] > 0.01 * risks[best]:
                beside = slice(turn, turn + 2)
                needs[beside] = np.maximum(needs[beside], np.diff(values)[beside] / (_FINE * np.ptp(values)))
        needs[np.diff(values) < 0.005 * max(abs(values[best]), 1e-3 * np.ptp(values))] = 0
        order = [gap for gap in np.argsort(-needs, kind="stable") if needs[gap] > 1]
        return [float(values[gap : gap + 2].mean()) for gap in order]

    def designs(self, low: float, high: float) -> list[Design]:
        """In rising order. The one that seems best has had the thorough search."""
        found = [self.design(float(value)) for value in scan_points(low, high)]
        while len(found) < _MOST and (wanted := self._gaps(found)):
            found += [self.design(value) for value in wanted[: -(-(_MOST - len(found)) // 2)]]
            found.sort(key=lambda own: own.value)
        best = self.best(found)
        found[best] = self.design(found[best].value, thorough=True)
        return found
